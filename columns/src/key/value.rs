//! One value as bytes that sort as the values do, with NULL last.
//!
//! Each value is self-delimiting, so values concatenate into keys and into the delta's rows.

use arrow::datatypes::DataType;

use crate::arrays::is_bytes;
use crate::error::{Error, Result};

pub(super) const PRESENT: u8 = 1;
pub const NULL: u8 = 2;
/// In a byte string, a zero byte is followed by one of these two.
pub(super) const END: u8 = 1;
pub(super) const LITERAL_ZERO: u8 = 0xFF;

#[derive(Clone, Copy)]
pub(super) enum Number {
    Signed,
    Unsigned,
    Float,
}

#[derive(Clone, Copy)]
pub(super) enum Coding {
    Number(Number, usize),
    Boolean,
    Bytes,
    /// Nested values, as Arrow IPC. They are never part of a key.
    Nested,
}

impl Coding {
    pub fn of(data_type: &DataType) -> Self {
        match data_type.primitive_width() {
            Some(width) if data_type.is_floating() => Self::Number(Number::Float, width),
            Some(width) if data_type.is_unsigned_integer() => Self::Number(Number::Unsigned, width),
            Some(width) => Self::Number(Number::Signed, width),
            None if *data_type == DataType::Boolean => Self::Boolean,
            None if is_bytes(data_type) => Self::Bytes,
            None => Self::Nested,
        }
    }

    /// Splits one value off `input` and returns its payload, or `None` for NULL.
    pub fn split<'a>(self, input: &mut &'a [u8]) -> Result<Option<&'a [u8]>> {
        let malformed = || Error::malformed("value");
        match input.split_off_first() {
            Some(&NULL) => return Ok(None),
            Some(&PRESENT) => {}
            _ => return Err(malformed()),
        }
        let (length, terminator) = match self {
            Self::Number(_, width) => (width, 0),
            Self::Boolean => (1, 0),
            Self::Bytes | Self::Nested => {
                let end = memchr::memchr_iter(0, input).find(|zero| input.get(zero + 1) == Some(&END));
                (end.ok_or_else(malformed)?, 2)
            }
        };
        let value = input.split_off(..length + terminator).ok_or_else(malformed)?;
        Ok(Some(&value[..length]))
    }
}

pub(super) fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

/// Takes one value of each type off the front of `input`, and returns their bytes.
pub fn skip_values<'a>(types: &[DataType], input: &mut &'a [u8]) -> Result<&'a [u8]> {
    let whole = *input;
    for data_type in types {
        Coding::of(data_type).split(input)?;
    }
    Ok(&whole[..whole.len() - input.len()])
}
