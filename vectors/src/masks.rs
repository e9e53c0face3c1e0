//! A bit for each row: from tests of values, and to the numbers of the rows.

use datafusion::arrow::buffer::BooleanBuffer;
use merged_index_columns::arrays::{Lane, Lanes};
use merged_index_columns::{in_vectors, with_lanes};

const WORD: usize = 64;

/// The rows whose values pass.
#[inline(always)]
pub fn mask_of<T: Copy>(values: &[T], test: impl Fn(T) -> bool) -> BooleanBuffer {
    mask_of_pairs(values, values, |value, _| test(value))
}

/// The same for two columns, of which the second may be longer.
#[inline(always)]
pub(crate) fn mask_of_pairs<A: Copy, B: Copy>(left: &[A], right: &[B], test: impl Fn(A, B) -> bool) -> BooleanBuffer {
    let ((lefts, left_rest), (rights, right_rest)) =
        (left.as_chunks::<WORD>(), right[..left.len()].as_chunks::<WORD>());
    let mut words = vec![0; left.len().div_ceil(WORD)];
    in_vectors!({
        for (word, (left, right)) in words.iter_mut().zip(lefts.iter().zip(rights)) {
            let mut flags = [0; WORD];
            for row in 0..WORD {
                flags[row] = if test(left[row], right[row]) { u8::MAX } else { 0 };
            }
            *word = top_bits(&flags);
        }
    });
    for (bit, (&left, &right)) in left_rest.iter().zip(right_rest).enumerate() {
        words[lefts.len()] |= u64::from(test(left, right)) << bit;
    }
    BooleanBuffer::new(words.into(), 0, left.len())
}

/// The rows whose bit is set in `bitmap`, at the place that `place_of` gives. The loads have a loop of their own, so
/// that the rest runs in vectors.
#[inline(always)]
pub(crate) fn mask_in_bitmap<T: Copy + Default>(
    values: &[T],
    bitmap: &[u32],
    place_of: impl Fn(T) -> u32,
) -> BooleanBuffer {
    let Some(last) = bitmap.len().checked_sub(1) else { return BooleanBuffer::new_unset(values.len()) };
    let ((parts, rest), mut padded) = (values.as_chunks::<WORD>(), [T::default(); WORD]);
    padded[..rest.len()].copy_from_slice(rest);
    let mut words = vec![0; values.len().div_ceil(WORD)];
    in_vectors!({
        let (mut places, mut found, mut flags) = ([0; WORD], [0; WORD], [0; WORD]);
        for (number, word) in words.iter_mut().enumerate() {
            let part = parts.get(number).unwrap_or(&padded);
            for row in 0..WORD {
                places[row] = place_of(part[row]);
                found[row] = (places[row] / 32).min(last as u32);
            }
            for found in std::hint::black_box(&mut found) {
                // SAFETY: it is at most `last`.
                *found = unsafe { *bitmap.get_unchecked(*found as usize) };
            }
            let found = std::hint::black_box(&found);
            for row in 0..WORD {
                flags[row] = (found[row] >> (places[row] % 32) & 1).wrapping_neg() as u8;
            }
            *word = top_bits(&flags);
        }
    });
    BooleanBuffer::new(words.into(), 0, values.len())
}

#[inline(always)]
fn top_bits(flags: &[u8; WORD]) -> u64 {
    let mut word = 0;
    #[cfg(target_arch = "x86_64")]
    for (place, part) in flags.as_chunks::<16>().0.iter().enumerate() {
        use std::arch::x86_64::{_mm_loadu_si128, _mm_movemask_epi8};
        // SAFETY: every such processor has these instructions, and the part has the 16 bytes that are read.
        word |= (unsafe { _mm_movemask_epi8(_mm_loadu_si128(part.as_ptr().cast())) } as u64) << (16 * place);
    }
    #[cfg(not(target_arch = "x86_64"))]
    for (place, part) in flags.as_chunks::<8>().0.iter().enumerate() {
        let bits = u64::from_le_bytes(*part) & 0x0101_0101_0101_0101;
        word |= bits.wrapping_mul(0x0102_0408_1020_4080) >> 56 << (8 * place);
    }
    word
}

pub(crate) fn count_set(mask: &BooleanBuffer) -> usize {
    in_vectors!({
        let (words, mut count) = (mask.bit_chunks(), 0);
        for word in words.iter() {
            count += word.count_ones() as usize;
        }
        count + words.remainder_bits().count_ones() as usize
    })
}

/// The numbers of the rows that are set.
pub fn set_rows(mask: &BooleanBuffer) -> Vec<u32> {
    /// For each byte, the places of its bits.
    static PLACES: [[u8; 8]; 256] = {
        let (mut places, mut slot) = ([[0; 8]; 256], 0);
        while slot < 256 * 8 {
            let (byte, bit) = (slot / 8, slot % 8);
            if byte >> bit & 1 == 1 {
                places[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u8;
            }
            slot += 1;
        }
        places
    };
    let count = count_set(mask);
    let (mut rows, words) = (vec![0; count + 8], mask.bit_chunks());
    // Writes of one size have no branch to mispredict. The next overwrites the excess.
    in_vectors!({
        let (mut end, mut first) = (0, 0);
        for mut word in words.iter_padded() {
            if count * 10 > mask.len() {
                for (place, byte) in word.to_le_bytes().into_iter().enumerate() {
                    for (row, &bit) in rows[end..end + 8].iter_mut().zip(&PLACES[usize::from(byte)]) {
                        *row = first + 8 * place as u32 + u32::from(bit);
                    }
                    end += byte.count_ones() as usize;
                }
            } else {
                let mut next = end;
                end += word.count_ones() as usize;
                loop {
                    for row in &mut rows[next..next + 4] {
                        *row = first + word.trailing_zeros();
                        word &= word.wrapping_sub(1);
                    }
                    next += 4;
                    if word == 0 {
                        break;
                    }
                }
            }
            first += WORD as u32;
        }
    });
    rows.truncate(count);
    rows
}

/// A mask of `count` rows, with `rows` set.
pub(crate) fn mask_at(rows: &[u32], count: usize) -> BooleanBuffer {
    let mut words = vec![0u64; count.div_ceil(WORD)];
    rows.iter().for_each(|&row| words[row as usize / WORD] |= 1 << (row as usize % WORD));
    BooleanBuffer::new(words.into(), 0, count)
}

pub fn bits_at(bits: &BooleanBuffer, rows: &[u32]) -> BooleanBuffer {
    let (bytes, first) = (bits.values(), bits.offset());
    mask_of(rows, |row| bytes[(first + row as usize) / 8] >> ((first + row as usize) % 8) & 1 == 1)
}

/// The bit of each code.
pub(crate) fn bits_of_codes(bits: &BooleanBuffer, codes: &Lanes) -> BooleanBuffer {
    let count = count_set(bits);
    if count == 0 || count == bits.len() {
        return if count == 0 { BooleanBuffer::new_unset(codes.len()) } else { BooleanBuffer::new_set(codes.len()) };
    }
    let is_inverted = count * 2 > bits.len();
    if count.min(bits.len() - count) <= 3 {
        let few = set_rows(&if is_inverted { !bits } else { bits.clone() });
        let few: [i64; 3] = std::array::from_fn(|place| few[place % few.len()].into());
        let found = with_lanes!(codes, codes => among(codes, few));
        return if is_inverted { !&found } else { found };
    }
    let flags: Vec<bool> = bits.iter().collect();
    let (flags, last) = (&flags[..], flags.len() - 1);
    with_lanes!(codes, codes => mask_of(codes, |code| flags[(code.get() as usize).min(last)]))
}

fn among<T: Lane>(codes: &[T], few: [i64; 3]) -> BooleanBuffer {
    let [first, second, third] = few.map(T::of);
    mask_of(codes, |code| (code == first) | (code == second) | (code == third))
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn masks_of_any_length_offset_and_density_give_their_rows() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..500 {
            let (count, density) = (random.random_range(0..400), random.random::<f64>().powi(3));
            let flags: Vec<bool> = (0..count).map(|_| random.random_bool(density)).collect();
            let start = random.random_range(0..=count.min(70));
            let (mask, flags) = (mask_of(&flags, |flag| flag).slice(start, count - start), &flags[start..]);
            let rows: Vec<u32> = (0..flags.len() as u32).filter(|&row| flags[row as usize]).collect();
            assert_eq!(set_rows(&mask), rows);
            assert_eq!(mask_at(&rows, flags.len()), mask);
            let codes: Vec<i16> = flags.iter().map(|_| random.random_range(0..flags.len() as i16)).collect();
            let expected: BooleanBuffer = codes.iter().map(|&code| flags[code as usize]).collect();
            assert_eq!(bits_at(&mask, &codes.iter().map(|&code| code as u32).collect::<Vec<_>>()), expected);
            assert_eq!(bits_of_codes(&mask, &codes.into()), expected);
        }
    }
}
