//! Collects single values of one type into an array.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, NullBufferBuilder, new_empty_array, new_null_array};
use arrow::buffer::MutableBuffer;
use arrow::datatypes::DataType;

use super::value::{Coding, Number, invert};
use crate::arrays::{byte_array, bytes_at, compact, concat_arrays, number_array, number_bytes};
use crate::encoding::{Packed, PackedValues, ipc};
use crate::error::{Error, Result};

pub struct ColumnDecoder<'a> {
    data_type: &'a DataType,
    coding: Coding,
    numbers: MutableBuffer,
    /// Of strings, or one for each boolean.
    bytes: Vec<u8>,
    /// Of strings. The first is added with the first value.
    offsets: Vec<i64>,
    nested: Vec<ArrayRef>,
    nulls: NullBufferBuilder,
}

impl<'a> ColumnDecoder<'a> {
    pub fn new(data_type: &'a DataType) -> Self {
        Self {
            data_type,
            coding: Coding::of(data_type),
            numbers: MutableBuffer::new(0),
            bytes: Vec::new(),
            offsets: Vec::new(),
            nested: Vec::new(),
            nulls: NullBufferBuilder::new(0),
        }
    }

    /// Takes one encoded value off the front of `input`.
    pub fn read(&mut self, input: &mut &[u8]) -> Result<()> {
        let payload = self.coding.split(input)?;
        match (self.coding, payload) {
            (Coding::Number(_, width), None) => self.numbers.extend_zeros(width),
            (Coding::Number(number, _), Some(payload)) => {
                let start = self.numbers.len();
                self.numbers.extend_from_slice(payload);
                let value = &mut self.numbers[start..];
                match number {
                    Number::Unsigned => {}
                    Number::Float if value[0] < 0x80 => invert(value),
                    Number::Signed | Number::Float => value[0] ^= 0x80,
                }
                value.reverse();
            }
            (Coding::Boolean, payload) => self.bytes.push(payload.map_or(0, |payload| payload[0])),
            (Coding::Bytes, payload) => {
                self.put_bytes(|out| payload.map(|payload| unescape(payload, out)).is_some());
                return Ok(());
            }
            (Coding::Nested, None) => self.nested.push(new_null_array(self.data_type, 1)),
            (Coding::Nested, Some(payload)) => {
                self.bytes.clear();
                unescape(payload, &mut self.bytes);
                self.nested.push(ipc::read(&self.bytes, self.data_type)?);
            }
        }
        self.nulls.append(payload.is_some());
        Ok(())
    }

    pub fn reserve(&mut self, rows: usize) {
        const USUAL_STRING_BYTES: usize = 32;
        match self.coding {
            Coding::Number(_, width) => self.numbers.reserve(rows * width),
            Coding::Bytes => {
                self.offsets.reserve(rows + 1);
                self.bytes.reserve(rows * USUAL_STRING_BYTES);
            }
            Coding::Boolean | Coding::Nested => {}
        }
    }

    /// `packed` is of this type.
    pub fn unpack(&mut self, packed: &Packed, rows: Range<usize>) -> Result<()> {
        match (&packed.values, self.coding) {
            (PackedValues::Integers(values), Coding::Number(_, 16)) => {
                rows.clone().for_each(|row| self.numbers.push(values.get(row)))
            }
            (PackedValues::Integers(values), Coding::Number(_, 8)) => {
                rows.clone().for_each(|row| self.numbers.push(values.get(row) as i64))
            }
            (PackedValues::Integers(values), Coding::Number(_, 4)) => {
                rows.clone().for_each(|row| self.numbers.push(values.get(row) as i32))
            }
            (PackedValues::Integers(values), Coding::Number(_, width @ (1 | 2))) => {
                rows.clone().for_each(|row| self.numbers.extend_from_slice(&values.get(row).to_le_bytes()[..width]))
            }
            (PackedValues::Strings(values), Coding::Bytes) => {
                self.offsets.extend(self.offsets.is_empty().then_some(0));
                for row in rows.clone() {
                    if packed.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                        values.append(row, &mut self.bytes)?;
                    }
                    self.offsets.push(self.bytes.len() as i64);
                }
            }
            _ => return Err(Error::malformed("column encoding")),
        }
        match &packed.nulls {
            Some(nulls) => rows.for_each(|row| self.nulls.append(nulls.is_valid(row))),
            None => self.nulls.append_n_non_nulls(rows.len()),
        }
        Ok(())
    }

    /// `array` is of this type.
    pub fn copy(&mut self, array: &dyn Array, mut rows: Range<usize>) -> Result<()> {
        let (Coding::Number(_, width), None) = (self.coding, array.nulls()) else {
            return rows.try_for_each(|row| self.copy_one(array, row));
        };
        self.numbers.extend_from_slice(&number_bytes(array)[rows.start * width..rows.end * width]);
        self.nulls.append_n_non_nulls(rows.len());
        Ok(())
    }

    fn copy_one(&mut self, array: &dyn Array, row: usize) -> Result<()> {
        let is_valid = array.is_valid(row);
        match self.coding {
            Coding::Number(_, width) => self.numbers.extend_from_slice(&number_bytes(array)[row * width..][..width]),
            Coding::Boolean => self.bytes.push(array.as_boolean().value(row).into()),
            Coding::Bytes => {
                self.put_bytes(|out| is_valid.then(|| out.extend_from_slice(bytes_at(array, row))).is_some());
                return Ok(());
            }
            // A slice would keep its whole block alive.
            Coding::Nested => self.nested.push(compact(&array.slice(row, 1))?),
        }
        self.nulls.append(is_valid);
        Ok(())
    }

    /// For strings. `append` adds one value's bytes, or none and returns false for NULL.
    fn put_bytes(&mut self, append: impl FnOnce(&mut Vec<u8>) -> bool) {
        if self.offsets.is_empty() {
            self.offsets.push(0);
        }
        self.nulls.append(append(&mut self.bytes));
        self.offsets.push(self.bytes.len() as i64);
    }

    pub fn finish(mut self) -> Result<ArrayRef> {
        if self.nulls.is_empty() {
            return Ok(new_empty_array(self.data_type));
        }
        let nulls = self.nulls.finish();
        match self.coding {
            Coding::Number(..) => number_array(self.data_type, self.numbers.into(), nulls),
            Coding::Boolean => {
                Ok(Arc::new(BooleanArray::new(self.bytes.iter().map(|byte| *byte != 0).collect(), nulls)))
            }
            Coding::Bytes => byte_array(self.data_type, self.offsets, self.bytes.into(), nulls),
            Coding::Nested => concat_arrays(self.nested.iter()),
        }
    }
}

fn unescape(mut rest: &[u8], out: &mut Vec<u8>) {
    while let Some(zero) = memchr::memchr(0, rest) {
        out.extend_from_slice(&rest[..=zero]);
        rest = rest.get(zero + 2..).unwrap_or_default();
    }
    out.extend_from_slice(rest);
}

/// The first values of an encoded key, one for each of `types`, as one-row arrays.
pub fn decode_key(types: &[DataType], key: &[u8]) -> Result<Vec<ArrayRef>> {
    decode_keys(types, [key])
}

pub fn decode_keys<'a>(types: &[DataType], keys: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
    let mut decoders: Vec<_> = types.iter().map(ColumnDecoder::new).collect();
    for mut key in keys {
        decoders.iter_mut().try_for_each(|decoder| decoder.read(&mut key))?;
    }
    decoders.into_iter().map(ColumnDecoder::finish).collect()
}
