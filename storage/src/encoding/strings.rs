//! Strings and binary values: lengths and compressed bytes, behind a dictionary if values repeat.

use std::collections::HashMap;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::compute::{TakeOptions, take};
use arrow::datatypes::DataType;

use super::wire::{Reader, put_size};
use super::{compression, integers};
use crate::arrays::{ByteValues, byte_array};
use crate::error::Result;

pub(super) fn encode(values: &ByteValues, rows: usize, nulls: Option<&NullBuffer>, out: &mut Vec<u8>) -> Result<()> {
    let value = |row| nulls.is_none_or(|nulls| nulls.is_valid(row)).then(|| values.get(row));
    let values: Vec<_> = (0..rows).map(value).collect();
    match dictionary(&values) {
        Some((entries, codes)) => {
            put_size(out, entries.len());
            integers::encode(&codes, out);
            put_values(&entries, out)
        }
        None => {
            put_size(out, 0);
            put_values(&values.iter().map(|value| value.unwrap_or_default()).collect::<Vec<_>>(), out)
        }
    }
}

pub(super) fn decode(
    input: &mut Reader,
    data_type: &DataType,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let entries = input.size()?;
    if entries == 0 {
        return read_values(input, data_type, rows, nulls);
    }
    let codes = UInt32Array::new(integers::decode::<u32>(input, rows)?.into(), nulls);
    let entries = read_values(input, data_type, entries, None)?;
    Ok(take(&entries, &codes, Some(TakeOptions { check_bounds: true }))?)
}

/// The distinct values and each row's number among them, if values occur twice on average.
fn dictionary<'a>(values: &[Option<&'a [u8]>]) -> Option<(Vec<&'a [u8]>, Vec<u32>)> {
    const SAMPLE: usize = 1024;
    let mut numbers = HashMap::<_, _, foldhash::fast::RandomState>::default();
    let mut entries = Vec::new();
    let mut codes = Vec::with_capacity(values.len());
    for value in values {
        codes.push(value.map_or(0, |value| {
            *numbers.entry(value).or_insert_with(|| {
                entries.push(value);
                entries.len() as u32 - 1
            })
        }));
        let hardly_repeats = codes.len() == SAMPLE && entries.len() > SAMPLE * 31 / 32;
        if hardly_repeats || entries.len() > values.len() / 2 {
            return None;
        }
    }
    Some((entries, codes))
}

fn put_values(values: &[&[u8]], out: &mut Vec<u8>) -> Result<()> {
    integers::encode(&values.iter().map(|value| value.len() as i64).collect::<Vec<_>>(), out);
    compression::put_strings(values, out)
}

fn read_values(input: &mut Reader, data_type: &DataType, count: usize, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
    let mut offsets = Vec::with_capacity(count.min(1 << 20) + 1);
    let mut end = 0i64;
    offsets.push(end);
    offsets.extend(integers::decode::<i64>(input, count)?.into_iter().map(|length| {
        end = end.wrapping_add(length);
        end
    }));
    byte_array(data_type, offsets, Buffer::from_vec(compression::read(input)?), nulls)
}
