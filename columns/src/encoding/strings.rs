//! Strings and binary values: lengths and compressed bytes, behind a dictionary if values repeat.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::compute::{TakeOptions, take};
use arrow::datatypes::DataType;

use super::compression::Training;
use super::wire::{Reader, put_size};
use super::{compression, integers};
use crate::arrays::{ByteValues, Lanes, byte_array, coded_array, with_null_entry};
use crate::error::Result;
use crate::with_width;

/// Returns the first row of each entry, if there is a dictionary.
pub(super) fn encode(
    values: &ByteValues,
    rows: usize,
    nulls: Option<&NullBuffer>,
    training: Option<&Training>,
    out: &mut Vec<u8>,
) -> Result<Option<Vec<u32>>> {
    let is_valid = |row: usize| nulls.is_none_or(|nulls| nulls.is_valid(row));
    // A long search for repeats is not worth it where the last block had few, or for what is read back once.
    let is_hopeful = training.is_some_and(|training| !training.lacked_repeats.load(Relaxed));
    let found = dictionary(values, rows, is_valid, if is_hopeful { 1024 } else { 128 });
    training.iter().for_each(|training| training.lacked_repeats.store(found.is_none(), Relaxed));
    let Some((first_rows, codes)) = found else {
        put_size(out, 0);
        put_values((0..rows).map(|row| if is_valid(row) { values.get(row) } else { &[] }), training, out)?;
        return Ok(None);
    };
    put_size(out, first_rows.len());
    integers::encode(&codes, out);
    put_values(first_rows.iter().map(|&row| values.get(row as usize)), training, out)?;
    Ok(Some(first_rows))
}

pub(super) fn decode(
    input: &mut Reader,
    data_type: &DataType,
    rows: usize,
    nulls: Option<NullBuffer>,
    keeps_codes: bool,
) -> Result<ArrayRef> {
    let entries = input.size()?;
    if entries == 0 {
        return read_values(input, data_type, rows, nulls);
    }
    if keeps_codes {
        let width = Lanes::width_for((0, entries as i64));
        let codes = with_width!(width, T => Lanes::from(integers::decode::<T>(input, rows)?));
        let entries = read_values(input, data_type, entries, None)?;
        let (codes, entries) = match nulls {
            Some(nulls) => with_null_entry(&codes, &entries, &nulls)?,
            None => (codes, entries),
        };
        return coded_array(codes, entries);
    }
    let codes = UInt32Array::new(integers::decode::<u32>(input, rows)?.into(), nulls);
    let entries = read_values(input, data_type, entries, None)?;
    Ok(take(&entries, &codes, Some(TakeOptions { check_bounds: true }))?)
}

/// The first row of each distinct value and each row's number among them, if values occur twice on average.
/// It gives up if hardly any of the first `sample` repeat.
fn dictionary(
    values: &ByteValues,
    rows: usize,
    is_valid: impl Fn(usize) -> bool,
    sample: usize,
) -> Option<(Vec<u32>, Vec<u32>)> {
    const RECENT_BITS: u32 = 9;
    let mut numbers =
        HashMap::<_, _, foldhash::fast::RandomState>::with_capacity_and_hasher(sample.min(rows), Default::default());
    let (mut first_rows, mut codes) = (Vec::new(), vec![0; rows]);
    let mut code_of = |row: usize| {
        let code = *numbers.entry(values.get(row)).or_insert_with(|| {
            first_rows.push(row as u32);
            first_rows.len() as u32 - 1
        });
        let hardly_repeats = row < sample && first_rows.len() > sample * 31 / 32;
        (!hardly_repeats && first_rows.len() <= rows / 2).then_some(code)
    };
    let mut valid = codes.iter_mut().enumerate().filter(|(row, _)| is_valid(*row));
    let ByteValues::View(array) = values else {
        valid.try_for_each(|(row, code)| code_of(row).map(|own| *code = own))?;
        return Some((first_rows, codes));
    };
    // Equal views are equal values, and quicker to compare. No view has all its bits set.
    let (views, mut recent) = (&array.views()[..], [(u128::MAX, 0); 1 << RECENT_BITS]);
    for (row, code) in valid {
        let folded = (views[row] as u64 ^ (views[row] >> 64) as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let known = &mut recent[(folded >> (64 - RECENT_BITS)) as usize];
        if known.0 != views[row] {
            *known = (views[row], code_of(row)?);
        }
        *code = known.1;
    }
    Some((first_rows, codes))
}

fn put_values<'a>(
    values: impl Iterator<Item = &'a [u8]> + Clone,
    training: Option<&Training>,
    out: &mut Vec<u8>,
) -> Result<()> {
    let lengths: Vec<_> = values.clone().map(|value| value.len() as i64).collect();
    integers::encode(&lengths, out);
    let mut plain = Vec::with_capacity(lengths.iter().sum::<i64>() as usize);
    values.for_each(|value| plain.extend_from_slice(value));
    match training {
        Some(training) => compression::put_strings(&plain, lengths.len(), training, out)?,
        None => compression::put_stored(&plain, out),
    }
    Ok(())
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
