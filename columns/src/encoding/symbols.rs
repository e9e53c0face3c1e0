//! Writes bytes as FSST codes. The library finds the symbols and reads the codes.
//!
//! Its own writer takes one symbol after another, and waits for each. This one has no branch on the data,
//! and works on four parts of the bytes at once.

use fsst::{Compressor, ESCAPE_CODE};

const LANES: usize = 4;
const SLOT_BITS: u32 = 14;
/// The hashes that are tried. About one in eight gives each long symbol a slot of its own.
const TRIES: u32 = 64;

/// A code, and how many bytes it stands for.
#[derive(Clone, Copy)]
struct Step(u16);

impl Step {
    const ESCAPE: Self = Self::new(ESCAPE_CODE, 1);

    const fn new(code: u8, length: usize) -> Self {
        Self((length as u16) << 8 | code as u16)
    }

    fn code(self) -> u8 {
        self.0 as u8
    }

    fn length(self) -> usize {
        usize::from(self.0 >> 8)
    }
}

#[derive(Clone, Copy)]
struct LongSymbol {
    bytes: u64,
    mask: u64,
    step: Step,
}

pub(super) struct Symbols {
    /// The count of symbols, their lengths, and their bytes.
    header: Vec<u8>,
    /// By the next two bytes, the longest symbol of one or two.
    short: Box<[Step; 1 << 16]>,
    /// By code. Those that are short or unused match nothing.
    long: [LongSymbol; 256],
    /// By a hash of the next three bytes, the code of a long symbol that may match.
    slots: Box<[u8; 1 << SLOT_BITS]>,
    multiplier: u32,
    /// The number, where the compiler cannot see it.
    one: u64,
}

#[inline]
fn slot_of(word: u64, multiplier: u32) -> usize {
    (((word as u32) << 8).wrapping_mul(multiplier) >> (32 - SLOT_BITS)) as usize
}

impl Symbols {
    pub fn trained_on(plain: &[u8]) -> Self {
        let trained = Compressor::train(&plain.chunks(512).collect());
        let (lengths, words) = (&trained.symbol_lengths()[..trained.n_symbols()], trained.symbol_table());
        let mut header = [&[lengths.len() as u8], lengths].concat();
        header.extend(words[..lengths.len()].iter().flat_map(|symbol| symbol.to_u64().to_le_bytes()));
        let of_length = |wanted: std::ops::Range<usize>| {
            let all = (0..=u8::MAX)
                .zip(lengths)
                .zip(words)
                .map(|((code, &length), word)| (code, usize::from(length), word.to_u64()));
            all.filter(move |(_, length, _)| wanted.contains(length))
        };

        let mut short = Box::new([Step::ESCAPE; 1 << 16]);
        for (code, length, word) in of_length(1..2).chain(of_length(2..3)) {
            let pairs = if length == 1 { 256 } else { 1 };
            short[word as usize..].iter_mut().step_by(256).take(pairs).for_each(|step| *step = Step::new(code, length));
        }
        let mut long = [LongSymbol { bytes: 1, mask: 0, step: Step::ESCAPE }; 256];
        for (code, length, bytes) in of_length(3..9) {
            long[usize::from(code)] =
                LongSymbol { bytes, mask: u64::MAX >> (64 - 8 * length), step: Step::new(code, length) };
        }
        // A symbol that loses its slot is only never used.
        let (mut slots, mut multiplier) = (Box::new([ESCAPE_CODE; 1 << SLOT_BITS]), 0x9E37_79B1u32);
        for _ in 0..TRIES {
            multiplier = multiplier.wrapping_mul(0x2C92_77B5);
            slots.fill(ESCAPE_CODE);
            let ousts_another = |&(code, _, word): &(u8, usize, u64)| {
                std::mem::replace(&mut slots[slot_of(word, multiplier)], code) != ESCAPE_CODE
            };
            if of_length(3..9).filter(ousts_another).count() == 0 {
                break;
            }
        }
        Self { header, short, long, slots, multiplier, one: std::hint::black_box(1) }
    }

    #[inline]
    fn step(&self, word: u64) -> Step {
        let long = &self.long[usize::from(self.slots[slot_of(word, self.multiplier)])];
        // A longer step is a greater number. Any plainer choice is compiled to a branch.
        let if_matched = long.step.0 & (((word & long.mask) ^ long.bytes).min(self.one) as u16).wrapping_sub(1);
        Step(if_matched.max(self.short[usize::from(word as u16)].0))
    }

    /// The symbols, then the codes.
    pub fn pack(&self, plain: &[u8]) -> Vec<u8> {
        let share = plain.len().div_ceil(LANES);
        let mut places: [usize; LANES] = std::array::from_fn(|lane| (lane * share).min(plain.len()));
        let ends = places.map(|start| (start + share).min(plain.len()));
        // For each step of each lane, its code and its first byte, which an escape needs.
        let mut steps: Vec<[[u8; 2]; LANES]> = Vec::with_capacity(share);
        let word_at = |place: usize| u64::from_le_bytes(plain[place..place + 8].try_into().unwrap_or_default());
        // No lane can pass its end in this many steps.
        while let Some(count @ 1..) = places.iter().zip(ends).map(|(place, end)| (end - place) / 8).min() {
            let (first, mut own) = (steps.len(), places);
            steps.resize(first + count, Default::default());
            for taken in &mut steps[first..] {
                for lane in 0..LANES {
                    let word = word_at(own[lane]);
                    let step = self.step(word);
                    (taken[lane], own[lane]) = ([step.code(), word as u8], own[lane] + step.length());
                }
            }
            places = own;
        }

        let mut packed = Vec::with_capacity(self.header.len() + LANES * steps.len() * 9 / 8);
        packed.extend(&self.header);
        for (lane, (place, end)) in places.into_iter().zip(ends).enumerate() {
            for stretch in steps.split_inclusive(|taken| taken[lane][0] == ESCAPE_CODE) {
                packed.extend(stretch.iter().map(|taken| taken[lane][0]));
                packed.extend(stretch.last().filter(|taken| taken[lane][0] == ESCAPE_CODE).map(|taken| taken[lane][1]));
            }
            self.pack_in_turn(&plain[place..end], &mut packed);
        }
        packed
    }

    fn pack_in_turn(&self, mut plain: &[u8], packed: &mut Vec<u8>) {
        while let Some(&first) = plain.first() {
            let padded = || std::array::from_fn(|place| plain.get(place).copied().unwrap_or_default());
            let word = u64::from_le_bytes(plain.first_chunk().copied().unwrap_or_else(padded));
            let step = Some(self.step(word)).filter(|step| step.length() <= plain.len()).unwrap_or(Step::ESCAPE);
            packed.push(step.code());
            packed.extend((step.code() == ESCAPE_CODE).then_some(first));
            plain = &plain[step.length()..];
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::super::compression::read_symbols;
    use super::super::wire::Reader;
    use super::*;

    #[test]
    fn any_bytes_come_back_and_pack_as_small_as_in_the_library() {
        let mut random = StdRng::seed_from_u64(1);
        let words: [&[u8]; 8] =
            [b"a", b"\0\0", b"\xFF\xFF\xFF", b"slyly ", b"furiously final ", b"of", b"\0", b"deposits\0"];
        let mut text = |count: usize, noise: f64| -> Vec<u8> {
            let word = |_| {
                if random.random_bool(noise) {
                    vec![random.random()]
                } else {
                    words.choose(&mut random).unwrap().to_vec()
                }
            };
            (0..count).flat_map(word).collect()
        };
        let sample = text(20_000, 0.01);
        let symbols = Symbols::trained_on(&sample);
        for (count, noise) in (0..60).chain([5000]).flat_map(|count| [(count, 0.0), (count, 0.3), (count, 1.0)]) {
            let plain = text(count, noise);
            assert_eq!(read_symbols(&mut Reader(&symbols.pack(&plain))).unwrap(), plain);
        }
        let theirs = Compressor::train(&sample.chunks(512).collect()).compress(&sample).len();
        assert!(symbols.pack(&sample).len() - symbols.header.len() < theirs + theirs / 100);
    }
}
