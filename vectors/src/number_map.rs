//! A map from small or scattered numbers to others, in which zero stands for none.

use merged_index_columns::arrays::{Lane, mapped};

#[derive(Debug)]
pub(crate) enum NumberMap {
    /// Its last slot stays zero, for all keys beyond.
    Dense(Vec<u32>),
    /// With linear probing, and at most half full.
    Hashed { slots: Vec<(u64, u32)>, count: usize },
}

#[inline(always)]
pub(crate) fn scrambled(key: u64) -> u64 {
    let product = u128::from(key ^ 0x243F_6A88_85A3_08D3) * 0x9E37_79B9_7F4A_7C15;
    (product >> 64) as u64 ^ product as u64
}

impl NumberMap {
    /// For keys under `span`.
    pub fn dense(span: usize) -> Self {
        Self::Dense(vec![0; span + 1])
    }

    pub fn hashed(expected: usize) -> Self {
        Self::Hashed { slots: vec![(0, 0); Self::slots_for(expected)], count: 0 }
    }

    fn slots_for(count: usize) -> usize {
        (2 * count + 2).next_power_of_two()
    }

    pub fn memory_size(&self) -> usize {
        match self {
            Self::Dense(values) => size_of_val(&values[..]),
            Self::Hashed { slots, .. } => size_of_val(&slots[..]),
        }
    }

    pub fn get_all<T: Lane>(&self, keys: &[T]) -> Vec<u32> {
        match self {
            Self::Dense(values) => {
                let Some(last) = values.len().checked_sub(1) else { return vec![0; keys.len()] };
                mapped(keys, |key| values[(key.get() as usize).min(last)])
            }
            Self::Hashed { slots, .. } => mapped(keys, |key| slots[place_of(slots, key.get() as u64)].1),
        }
    }

    /// The caller must leave it other than zero.
    #[inline]
    pub fn slot(&mut self, key: u64) -> &mut u32 {
        let (slots, count) = match self {
            Self::Dense(values) => return &mut values[key as usize],
            Self::Hashed { slots, count } => (slots, count),
        };
        if *count * 2 + 2 > slots.len() {
            grow(slots);
        }
        let place = place_of(slots, key);
        *count += usize::from(slots[place].1 == 0);
        slots[place].0 = key;
        &mut slots[place].1
    }
}

#[cold]
fn grow(slots: &mut Vec<(u64, u32)>) {
    for (key, value) in std::mem::replace(slots, vec![(0, 0); 2 * slots.len()]).into_iter().filter(|slot| slot.1 != 0) {
        let place = place_of(slots, key);
        slots[place] = (key, value);
    }
}

/// Where the key is, or would go.
#[inline(always)]
fn place_of(slots: &[(u64, u32)], key: u64) -> usize {
    let last = slots.len() - 1;
    let mut place = scrambled(key) as usize & last;
    while (slots[place].0 != key) & (slots[place].1 != 0) {
        place = (place + 1) & last;
    }
    place
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use rand::prelude::*;

    use super::*;

    #[test]
    fn both_kinds_agree_with_a_hash_map_as_they_fill() {
        let mut random = StdRng::seed_from_u64(1);
        for (mut map, step) in [(NumberMap::dense(3000), 1), (NumberMap::hashed(0), 1), (NumberMap::hashed(9), 1 << 40)]
        {
            let mut expected = HashMap::new();
            for value in 1..2000 {
                let key = random.random_range(0..3000i64) * step;
                assert_eq!(std::mem::replace(map.slot(key as u64), value), expected.insert(key, value).unwrap_or(0));
            }
            let keys: Vec<i64> = (-5..3005).map(|key| key * step).chain([i64::MIN, i64::MAX]).collect();
            assert_eq!(map.get_all(&keys), Vec::from_iter(keys.iter().map(|key| *expected.get(key).unwrap_or(&0))));
        }
    }
}
