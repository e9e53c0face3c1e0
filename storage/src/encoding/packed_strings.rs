//! A column of strings that gives single values without being decoded.

use arrow::buffer::NullBuffer;

use super::alphabet::Alphabet;
use super::wire::Reader;
use super::{STRINGS, compression, integers};
use crate::error::{Error, Result};

pub(crate) struct PackedStrings {
    nulls: Option<NullBuffer>,
    bounds: Bounds,
    /// `None` if `bytes` are the values themselves.
    alphabet: Option<Alphabet>,
    bytes: Box<[u8]>,
}

enum Bounds {
    Every(usize),
    Offsets(Box<[u32]>),
}

impl PackedStrings {
    /// `None` unless the column is of strings, stored in a way that allows this.
    pub fn read(column: &[u8]) -> Result<Option<Self>> {
        let mut input = Reader(column);
        let rows = input.size()?;
        if input.byte()? != STRINGS {
            return Ok(None);
        }
        let nulls = input.nulls(rows)?;
        if input.size()? > 0 {
            return Ok(None);
        }
        let lengths = integers::decode::<u32>(&mut input, rows)?;
        let Some((length, alphabet)) = compression::open_for_seeking(&mut input)? else { return Ok(None) };
        if lengths.iter().map(|&length| u64::from(length)).sum::<u64>() != length as u64 || length > u32::MAX as usize {
            return Err(Error::malformed("string lengths"));
        }
        let bounds = if lengths.iter().all(|length| *length == lengths[0]) {
            Bounds::Every(length / rows.max(1))
        } else {
            let ends = lengths.iter().scan(0, |end, length| Some(*end + length).inspect(|next| *end = *next));
            Bounds::Offsets([0].into_iter().chain(ends).collect())
        };
        Ok(Some(Self { nulls, bounds, alphabet, bytes: input.0.into() }))
    }

    /// Appends the value to `out`, and returns false if it is NULL.
    pub fn append(&self, row: usize, out: &mut Vec<u8>) -> bool {
        let range = match &self.bounds {
            Bounds::Every(length) => row * length..(row + 1) * length,
            Bounds::Offsets(offsets) => offsets[row] as usize..offsets[row + 1] as usize,
        };
        match &self.alphabet {
            Some(alphabet) => out.extend(alphabet.unpack(&self.bytes, range)),
            None => out.extend_from_slice(&self.bytes[range]),
        }
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    pub fn memory_size(&self) -> usize {
        let offsets = if let Bounds::Offsets(offsets) = &self.bounds { size_of_val(&**offsets) } else { 0 };
        size_of::<Self>() + self.bytes.len() + offsets + self.nulls.as_ref().map_or(0, |nulls| nulls.len() / 8)
    }
}
