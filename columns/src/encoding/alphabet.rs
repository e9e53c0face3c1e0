//! Bytes from a small alphabet, in a few bits each. Identifiers, hashes and codes are such, and have
//! no repeats for a compressor to find. Any stretch can be read without the rest.

use std::ops::Range;

use super::wire::Reader;
use crate::error::{Error, Result};

const MAX_LETTERS: usize = 64;
/// This many codes fill a whole number of bytes.
const GROUP: usize = 8;
/// From this many bytes on, a table of pairs repays its making.
const PAIR_TABLE_MIN_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub(super) struct Alphabet {
    letters: [u8; MAX_LETTERS],
    count: usize,
    width: usize,
}

impl Alphabet {
    /// `None` if `plain` has too many different bytes.
    pub fn of(plain: &[u8]) -> Option<Self> {
        let mut is_used = [false; 256];
        plain.iter().for_each(|&byte| is_used[usize::from(byte)] = true);
        Self::new(&(0..=u8::MAX).filter(|&byte| is_used[usize::from(byte)]).collect::<Vec<_>>())
    }

    fn new(used: &[u8]) -> Option<Self> {
        let mut letters = [0; MAX_LETTERS];
        letters.get_mut(..used.len())?.copy_from_slice(used);
        Some(Self { letters, count: used.len(), width: used.len().max(2).next_power_of_two().ilog2() as usize })
    }

    /// Leaves `input` at the codes, which it checks are enough for `length` bytes.
    pub fn read(input: &mut Reader, length: usize) -> Result<Self> {
        let count = usize::from(input.byte()?);
        let alphabet = Self::new(input.bytes(count)?);
        alphabet
            .filter(|alphabet| alphabet.packed_size(length) <= input.0.len())
            .ok_or_else(|| Error::malformed("alphabet"))
    }

    pub fn packed_size(&self, length: usize) -> usize {
        length.div_ceil(GROUP).saturating_mul(self.width)
    }

    /// The alphabet, then the codes.
    pub fn pack(&self, plain: &[u8]) -> Vec<u8> {
        let mut code_of = [0u64; 256];
        (0..).zip(&self.letters[..self.count]).for_each(|(code, &letter)| code_of[usize::from(letter)] = code);
        let mut out = Vec::with_capacity(1 + self.count + self.packed_size(plain.len()));
        out.push(self.count as u8);
        out.extend(&self.letters[..self.count]);
        for group in plain.chunks(GROUP) {
            let codes = group.iter().rev().fold(0, |codes, &byte| codes << self.width | code_of[usize::from(byte)]);
            out.extend_from_slice(&codes.to_le_bytes()[..self.width]);
        }
        out
    }

    /// The bytes at `range`, one by one.
    pub fn unpack(&self, codes: &[u8], range: Range<usize>) -> impl Iterator<Item = u8> {
        range.map(move |place| {
            let bit = place * self.width;
            let pair = u16::from_le_bytes([codes[bit / 8], codes.get(bit / 8 + 1).copied().unwrap_or_default()]);
            self.letter(usize::from(pair >> (bit % 8)))
        })
    }

    pub fn unpack_all(&self, codes: &[u8], length: usize) -> Vec<u8> {
        if length < PAIR_TABLE_MIN_BYTES {
            return self.unpack(codes, 0..length).collect();
        }
        let mut pairs = [[0; 2]; MAX_LETTERS * MAX_LETTERS];
        for (code, pair) in pairs.iter_mut().enumerate().take(1 << (2 * self.width)) {
            *pair = [self.letter(code), self.letter(code >> self.width)];
        }
        let (pair_width, mask) = (2 * self.width, (1 << (2 * self.width)) - 1);
        let mut plain = vec![0; length];
        let mut done = 0;
        // A group is read as a whole word, so the last few are left to the slow way.
        for (group, word) in plain.as_chunks_mut::<GROUP>().0.iter_mut().zip(codes.windows(8).step_by(self.width)) {
            let mut word = u64::from_le_bytes(word.try_into().unwrap_or_default());
            for pair in group.as_chunks_mut::<2>().0 {
                *pair = pairs[(word & mask) as usize % pairs.len()];
                word >>= pair_width;
            }
            done += GROUP;
        }
        plain[done..].iter_mut().zip(self.unpack(codes, done..length)).for_each(|(slot, byte)| *slot = byte);
        plain
    }

    fn letter(&self, codes: usize) -> u8 {
        self.letters[codes & ((1 << self.width) - 1)]
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn every_width_and_length_comes_back_whole_and_in_part() {
        let mut random = StdRng::seed_from_u64(1);
        for letters in [1, 2, 3, 5, 16, 17, 62, 64] {
            for length in [1, 7, 8, 300, PAIR_TABLE_MIN_BYTES, PAIR_TABLE_MIN_BYTES + 13] {
                let plain: Vec<u8> = (0..length).map(|_| 255 - random.random_range(0..letters) * 4).collect();
                let packed = Alphabet::of(&plain).unwrap().pack(&plain);
                let mut input = Reader(&packed);
                let alphabet = Alphabet::read(&mut input, length).unwrap();
                assert_eq!(alphabet.unpack_all(input.0, length), plain);
                assert!(alphabet.unpack(input.0, length / 3..length).eq(plain[length / 3..].iter().copied()));
                assert!(Alphabet::read(&mut Reader(&packed), length + GROUP).is_err());
            }
        }
        assert!(Alphabet::of(&(0..=64).collect::<Vec<_>>()).is_none());
    }
}
