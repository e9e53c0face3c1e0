//! One column of one block, as bytes. `docs/format.md` specifies them.

mod alphabet;
mod compression;
mod floats;
mod integers;
pub(crate) mod ipc;
mod packed;
mod strings;
mod symbols;
mod wire;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, new_null_array};
use arrow::datatypes::DataType;

use crate::arrays::{ByteValues, holds_integers};
use crate::error::{Error, Result};
pub(crate) use packed::{Packed, PackedValues};
use wire::{Reader, put_bits, put_size};

const ALL_NULL: u8 = 0;
const BOOLEANS: u8 = 1;
const INTEGERS: u8 = 2;
const SCALED_FLOATS: u8 = 3;
const STRINGS: u8 = 4;
const ARROW_IPC: u8 = 5;

/// Encodes one column through the blocks of a run, and keeps what it learns of its strings.
#[derive(Default)]
pub(crate) struct ColumnEncoder(compression::Training);

pub(crate) struct Encoded {
    pub bytes: Vec<u8>,
    /// If values repeat, a row for each different one.
    pub telling_rows: Option<Vec<u32>>,
}

impl ColumnEncoder {
    pub fn encode(&self, column: &ArrayRef) -> Result<Encoded> {
        encode(column, Some(&self.0))
    }
}

pub(crate) fn encode_column(column: &ArrayRef) -> Result<Vec<u8>> {
    Ok(ColumnEncoder::default().encode(column)?.bytes)
}

/// For what is read back once. No bytes are compressed.
pub(crate) fn encode_quickly(column: &ArrayRef) -> Result<Vec<u8>> {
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

pub(crate) fn decode_column(bytes: &[u8], data_type: &DataType) -> Result<ArrayRef> {
    decode(bytes, data_type, false)
}

/// In its narrow form, if it has one.
pub(crate) fn decode_narrow(bytes: &[u8], data_type: &DataType) -> Result<ArrayRef> {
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
