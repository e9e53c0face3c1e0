//! A set of integers as a bitmap, or as a Bloom filter if they lie far apart.

use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use merged_index_columns::arrays::{Lane, Lanes};
use merged_index_columns::with_lanes;

use crate::integers::{Bounds, Integers};
use crate::masks::{mask_in_bitmap, mask_of};
use crate::number_map::scrambled;

/// A bitmap may have this many bits, or this many for each value.
const BITMAP_BITS: (u64, u64) = (1 << 23, 64);
const BLOOM_BITS_EACH: usize = 16;

#[derive(Debug)]
pub struct KeySet {
    bounds: Bounds,
    /// A bitmap ends with a clear bit, which stands for all values out of bounds.
    words: ScalarBuffer<u64>,
    is_exact: bool,
}

impl KeySet {
    /// NULL is in no set.
    pub fn new(keys: &Integers) -> Self {
        let bounds = keys.lanes.bounds();
        let span = bounds.1.abs_diff(bounds.0);
        let is_exact = span < BITMAP_BITS.0.max(BITMAP_BITS.1 * keys.len() as u64).min(i32::MAX as u64);
        let count = if is_exact { span as usize + 2 } else { (keys.len() * BLOOM_BITS_EACH).next_power_of_two() };
        let mut words = vec![0u64; count.div_ceil(64)];
        let is_valid = |(row, _): &(usize, i64)| keys.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
        with_lanes!(&keys.lanes, values => {
            for (_, value) in values.iter().map(|value| value.get()).enumerate().filter(is_valid) {
                let offset = value.abs_diff(bounds.0);
                let (word, bits) = if is_exact { (offset as usize / 64, 1 << (offset % 64)) } else { bloom(value, words.len()) };
                words[word] |= bits;
            }
        });
        Self { bounds, words: words.into(), is_exact }
    }

    /// If not, some other values pass for members.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    pub fn memory_size(&self) -> usize {
        8 * self.words.len()
    }

    /// Its bit for a NULL means nothing.
    pub fn may_have(&self, values: &Integers) -> BooleanBuffer {
        let (words, low, end) = (&self.words[..], self.bounds.0, self.bounds.1.abs_diff(self.bounds.0).wrapping_add(1));
        let bitmap = self.words.inner().typed_data::<u32>();
        with_lanes!(&values.lanes, own => match self.is_exact {
            true if values.lanes.width().max(Lanes::width_for(self.bounds)) <= 4 => {
                mask_in_bitmap(own, bitmap, |value| (value.get().wrapping_sub(low) as u32).min(end as u32))
            }
            true => mask_in_bitmap(own, bitmap, |value| (value.get().wrapping_sub(low) as u64).min(end) as u32),
            false => mask_of(own, |value| {
                let (word, bits) = bloom(value.get(), words.len());
                words[word] & bits == bits
            }),
        })
    }

    pub fn may_have_between(&self, low: i64, high: i64) -> bool {
        let (low, high) = (low.max(self.bounds.0), high.min(self.bounds.1));
        if low > high || !self.is_exact {
            return low <= high;
        }
        let [first, last] = [low, high].map(|value| value.abs_diff(self.bounds.0) as usize);
        (first / 64..=last / 64).any(|word| {
            let from_first = if word == first / 64 { u64::MAX << (first % 64) } else { u64::MAX };
            let to_last = if word == last / 64 { u64::MAX >> (63 - last % 64) } else { u64::MAX };
            self.words[word] & from_first & to_last != 0
        })
    }

    /// No member lies outside.
    pub fn bounds(&self) -> (i64, i64) {
        self.bounds
    }
}

/// A word, and three of its bits.
#[inline(always)]
fn bloom(value: i64, words: usize) -> (usize, u64) {
    let hash = scrambled(value as u64);
    ((hash >> 18) as usize & (words - 1), 1 << (hash % 64) | 1 << ((hash >> 6) % 64) | 1 << ((hash >> 12) % 64))
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn a_set_has_all_its_members_and_an_exact_one_no_others() {
        let mut random = StdRng::seed_from_u64(1);
        for round in 0..300 {
            let (middle, spread) = ([0, i64::MIN, i64::MAX][round % 3], i64::MAX >> random.random_range(0..62));
            let mut draw = || middle.saturating_add(random.random_range(-spread..=spread));
            let (members, others): (Vec<i64>, Vec<i64>) = (0..100).map(|_| (draw(), draw())).unzip();
            let [own, other] = [&members, &others].map(|values| Integers::new(values.clone().into(), None));
            let set = KeySet::new(&own);
            assert_eq!(set.may_have(&own).count_set_bits(), members.len());
            for (&value, is_found) in others.iter().zip(&set.may_have(&other)) {
                assert!(is_found == members.contains(&value) || is_found && !set.is_exact());
                let high = value.saturating_add(70);
                let has_one = members.iter().any(|member| (value..=high).contains(member));
                assert!(set.may_have_between(value, high) == has_one || !has_one && !set.is_exact());
            }
        }
    }
}
