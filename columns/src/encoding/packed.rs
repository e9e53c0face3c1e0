//! A column that gives single values without being decoded. It takes a fraction of an array's memory.

use arrow::buffer::NullBuffer;

use super::alphabet::Alphabet;
use super::integers::{self, PackedIntegers};
use super::wire::Reader;
use super::{INTEGERS, STRINGS, compression};
use crate::error::{Error, Result};

pub struct Packed {
    pub nulls: Option<NullBuffer>,
    pub values: PackedValues,
}

pub enum PackedValues {
    Integers(PackedIntegers),
    Strings(PackedStrings),
}

pub struct PackedStrings {
    /// Each row's entry, if there is a dictionary.
    codes: Option<PackedIntegers>,
    entries: usize,
    bounds: Bounds,
    /// `None` if `bytes` are the values themselves.
    alphabet: Option<Alphabet>,
    bytes: Box<[u8]>,
}

enum Bounds {
    Every(usize),
    Offsets(Box<[u32]>),
}

impl Packed {
    /// `None` unless the column is stored in a way that allows this.
    pub fn read(column: &[u8]) -> Result<Option<Self>> {
        let mut input = Reader(column);
        let (rows, tag) = (input.size()?, input.byte()?);
        if tag != INTEGERS && tag != STRINGS {
            return Ok(None);
        }
        let nulls = input.nulls(rows)?;
        let values = match tag {
            INTEGERS => PackedIntegers::read(&mut input, rows)?.map(PackedValues::Integers),
            _ => PackedStrings::read(input, rows)?.map(PackedValues::Strings),
        };
        Ok(values.map(|values| Self { nulls, values }))
    }

    pub fn memory_size(&self) -> usize {
        let values = match &self.values {
            PackedValues::Integers(integers) => integers.memory_size(),
            PackedValues::Strings(PackedStrings { codes, bounds, bytes, .. }) => {
                let offsets = if let Bounds::Offsets(offsets) = bounds { size_of_val(&**offsets) } else { 0 };
                codes.as_ref().map_or(0, PackedIntegers::memory_size) + offsets + bytes.len()
            }
        };
        size_of::<Self>() + values + self.nulls.as_ref().map_or(0, |nulls| nulls.len() / 8)
    }
}

impl PackedStrings {
    fn read(mut input: Reader, rows: usize) -> Result<Option<Self>> {
        let (entries, codes) = match input.size()? {
            0 => (rows, None),
            entries => match PackedIntegers::read(&mut input, rows)? {
                Some(codes) => (entries, Some(codes)),
                None => return Ok(None),
            },
        };
        let (lengths, compressed) = (integers::decode::<u32>(&mut input, entries)?, input.0);
        let (length, alphabet, bytes): (_, _, Box<[u8]>) = match compression::open_for_seeking(&mut input)? {
            Some((length, alphabet)) => (length, alphabet, input.0.into()),
            None => compression::read(&mut Reader(compressed)).map(|plain| (plain.len(), None, plain.into()))?,
        };
        if lengths.iter().map(|&length| u64::from(length)).sum::<u64>() != length as u64 || length > u32::MAX as usize {
            return Err(Error::malformed("string lengths"));
        }
        let bounds = if lengths.iter().all(|length| *length == lengths[0]) {
            Bounds::Every(length / entries.max(1))
        } else {
            let ends = lengths.iter().scan(0, |end, length| Some(*end + length).inspect(|next| *end = *next));
            Bounds::Offsets([0].into_iter().chain(ends).collect())
        };
        Ok(Some(Self { codes, entries, bounds, alphabet, bytes }))
    }

    /// Appends the value to `out`.
    #[inline]
    pub fn append(&self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let entry = self.codes.as_ref().map_or(row, |codes| codes.get(row) as usize);
        let range = match &self.bounds {
            _ if entry >= self.entries => return Err(Error::malformed("dictionary code")),
            Bounds::Every(length) => entry * length..(entry + 1) * length,
            Bounds::Offsets(offsets) => offsets[entry] as usize..offsets[entry + 1] as usize,
        };
        match &self.alphabet {
            Some(alphabet) => out.extend(alphabet.unpack(&self.bytes, range)),
            None => out.extend_from_slice(&self.bytes[range]),
        }
        Ok(())
    }
}
