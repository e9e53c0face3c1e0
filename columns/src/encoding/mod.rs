//! One column of one block, as bytes. `docs/format.md` specifies them.

mod alphabet;
mod compression;
mod floats;
mod integers;
pub mod ipc;
mod packed;
mod strings;
mod symbols;
mod wire;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, new_null_array};
use arrow::datatypes::DataType;

use crate::arrays::{ByteValues, holds_integers};
use crate::error::{Error, Result};
pub use packed::{Packed, PackedValues};
use wire::{Reader, put_bits, put_size};

const ALL_NULL: u8 = 0;
const BOOLEANS: u8 = 1;
const INTEGERS: u8 = 2;
const SCALED_FLOATS: u8 = 3;
const STRINGS: u8 = 4;
const ARROW_IPC: u8 = 5;

/// Encodes one column through the blocks of a run, and keeps what it learns of its strings.
#[derive(Default)]
pub struct ColumnEncoder(compression::Training);

pub struct Encoded {
    pub bytes: Vec<u8>,
    /// If values repeat, a row for each different one.
    pub telling_rows: Option<Vec<u32>>,
}

impl ColumnEncoder {
    pub fn encode(&self, column: &ArrayRef) -> Result<Encoded> {
        encode(column, Some(&self.0))
    }
}

pub fn encode_column(column: &ArrayRef) -> Result<Vec<u8>> {
    Ok(ColumnEncoder::default().encode(column)?.bytes)
}

/// For what is read back once. No bytes are compressed.
pub fn encode_quickly(column: &ArrayRef) -> Result<Vec<u8>> {
    Ok(encode(column, None)?.bytes)
}

fn encode(column: &ArrayRef, training: Option<&compression::Training>) -> Result<Encoded> {
    let (mut out, mut telling_rows) = (Vec::new(), None);
    put_size(&mut out, column.len());
    if column.logical_null_count() == column.len() {
        out.push(ALL_NULL);
        return Ok(Encoded { bytes: out, telling_rows });
    }
    let tag_at = out.len();
    let nulls = column.nulls().filter(|nulls| nulls.null_count() > 0);
    out.extend([0, nulls.is_some().into()]);
    if let Some(nulls) = nulls {
        put_bits(&mut out, nulls.inner());
    }
    out[tag_at] = if let Some(booleans) = column.as_boolean_opt() {
        put_bits(&mut out, booleans.values());
        BOOLEANS
    } else if let Some(values) = ByteValues::new(column) {
        telling_rows = strings::encode(&values, column.len(), nulls, training, &mut out)?;
        STRINGS
    } else if integers::encode_array(column, &mut out) {
        INTEGERS
    } else if floats::encode(column, &mut out)? {
        SCALED_FLOATS
    } else {
        out.truncate(tag_at + 1);
        match training {
            Some(_) => compression::put_general(&ipc::write(column)?, &mut out)?,
            None => compression::put_stored(&ipc::write(column)?, &mut out),
        }
        ARROW_IPC
    };
    Ok(Encoded { bytes: out, telling_rows })
}

pub fn decode_column(bytes: &[u8], data_type: &DataType) -> Result<ArrayRef> {
    decode(bytes, data_type, false)
}

/// In its narrow form, if it has one.
pub fn decode_narrow(bytes: &[u8], data_type: &DataType) -> Result<ArrayRef> {
    decode(bytes, data_type, true)
}

fn decode(bytes: &[u8], data_type: &DataType, is_narrow: bool) -> Result<ArrayRef> {
    let mut input = Reader(bytes);
    let rows = input.size()?;
    let tag = input.byte()?;
    match tag {
        ALL_NULL => return Ok(new_null_array(data_type, rows)),
        ARROW_IPC => return ipc::read(&compression::read(&mut input)?, data_type),
        _ => {}
    }
    let nulls = input.nulls(rows)?;
    match tag {
        BOOLEANS => Ok(std::sync::Arc::new(BooleanArray::new(input.bits(rows)?, nulls))),
        INTEGERS if is_narrow && holds_integers(data_type) => {
            integers::decode_narrow(&mut input, data_type, rows, nulls)
        }
        INTEGERS => integers::decode_array(&mut input, data_type, rows, nulls),
        SCALED_FLOATS => floats::decode(&mut input, data_type, rows, nulls),
        STRINGS => strings::decode(&mut input, data_type, rows, nulls, is_narrow),
        _ => Err(Error::malformed("column encoding")),
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::arrays::widened;
    use crate::key::ColumnDecoder;
    use crate::samples::{KEY_TYPES, column};

    #[test]
    fn every_way_of_reading_gives_the_column_back() {
        let (mut random, mut tags) = (StdRng::seed_from_u64(1), [0; 6]);
        for kind in &KEY_TYPES {
            // It keeps what it learns, as through the blocks of a run.
            let encoder = ColumnEncoder::default();
            for rows in [1, 2, 127, 128, 129, 700, 2000].repeat(4) {
                let start = random.random_range(0..9);
                let values = column(&mut random, kind, start + rows).slice(start, rows);
                for bytes in [encoder.encode(&values).unwrap().bytes, encode_quickly(&values).unwrap()] {
                    tags[usize::from(bytes[8])] += 1;
                    assert_eq!(&decode_column(&bytes, kind).unwrap(), &values);
                    assert_eq!(&widened(&decode_narrow(&bytes, kind).unwrap(), kind).unwrap(), &values);
                    if let Some(packed) = Packed::read(&bytes).unwrap() {
                        let (first, mut decoder) = (random.random_range(0..rows), ColumnDecoder::new(kind));
                        decoder.unpack(&packed, first..rows).unwrap();
                        assert_eq!(&decoder.finish().unwrap(), &values.slice(first, rows - first));
                    }
                }
            }
        }
        assert!(!tags.contains(&0), "an encoding was never chosen: {tags:?}");
    }

    #[test]
    fn prices_are_stored_as_integers_and_a_negative_zero_is_not() {
        let tag = |values: Vec<f64>| {
            encode_column(&(std::sync::Arc::new(arrow::array::Float64Array::from(values)) as ArrayRef)).unwrap()[8]
        };
        assert_eq!(tag(vec![0.1, 19.99, -3.0]), SCALED_FLOATS);
        assert_eq!(tag(vec![0.1, -0.0]), ARROW_IPC);
    }

    #[test]
    fn a_column_that_is_cut_short_is_an_error() {
        let values: ArrayRef = std::sync::Arc::new(arrow::array::Int32Array::from(vec![Some(1), None, Some(300)]));
        let bytes = encode_column(&values).unwrap();
        for length in 0..bytes.len() {
            assert!(decode_column(&bytes[..length], &DataType::Int32).is_err(), "{length} bytes");
        }
    }
}
