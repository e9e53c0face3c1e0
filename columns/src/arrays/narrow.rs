//! Columns in the narrow forms in which queries cache and read them.
//!
//! Numbers, dates and decimals are signed integers of as few bytes as their block needs. Strings that repeat are
//! a dictionary array, in which NULL is an entry and not a code. Any column may also be of its own type.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, DictionaryArray, PrimitiveArray, new_null_array};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::compute::{concat, take};
use arrow::datatypes::{DataType, Int8Type, Int16Type, Int32Type};

use super::{Lanes, bytes_at, holds_integers, is_bytes};
use crate::error::{Error, Result};

/// A dictionary of more entries is not searched for the values that are added to it.
const SEARCHED_ENTRIES: usize = 256;

pub fn has_narrow_form(kind: &DataType) -> bool {
    holds_integers(kind) || is_bytes(kind)
}

/// It finds no dictionary for strings.
pub fn narrowed(array: ArrayRef) -> ArrayRef {
    Lanes::of(&array).map(|lanes| lanes.tightened().into_array(array.nulls().cloned())).unwrap_or(array)
}

pub fn widened(array: &ArrayRef, kind: &DataType) -> Result<ArrayRef> {
    if array.data_type() == kind {
        return Ok(array.clone());
    }
    match array.as_any_dictionary_opt() {
        Some(coded) => Ok(take(coded.values(), coded.keys(), None)?),
        None => Lanes::of(array).ok_or_else(|| Error::malformed("column"))?.to_array(kind, array.nulls().cloned()),
    }
}

/// The codes and the entries, if the array is a dictionary.
pub fn codes_of(array: &dyn Array) -> Option<(Lanes, &ArrayRef)> {
    let coded = array.as_any_dictionary_opt()?;
    Some((Lanes::of(coded.keys())?, coded.values()))
}

/// Gives the rows in `nulls` the code of a new entry, which is NULL.
pub fn with_null_entry(codes: &Lanes, entries: &ArrayRef, nulls: &NullBuffer) -> Result<(Lanes, ArrayRef)> {
    let (mut codes, null) = (codes.to_buffer::<i32>().to_vec(), entries.len() as i32);
    (!nulls.inner()).set_indices().for_each(|row| codes[row] = null);
    let entries = concat(&[entries, &new_null_array(entries.data_type(), 1)])?;
    Ok((Lanes::from(codes).with_width(Lanes::width_for((0, null.into()))), entries))
}

pub fn coded_array(codes: Lanes, entries: ArrayRef) -> Result<ArrayRef> {
    macro_rules! array {
        ($key:ty, $codes:expr) => {
            // SAFETY: each code is the number of an entry.
            Arc::new(unsafe { DictionaryArray::<$key>::new_unchecked(PrimitiveArray::new($codes, None), entries) })
        };
    }
    let (least, greatest) = codes.bounds();
    if least < 0 || greatest as usize >= entries.len().max(usize::from(codes.is_empty())) {
        return Err(Error::malformed("dictionary code"));
    }
    Ok(match codes {
        Lanes::I8(codes) => array!(Int8Type, codes),
        Lanes::I16(codes) => array!(Int16Type, codes),
        codes => array!(Int32Type, codes.to_buffer()),
    })
}

/// Two parts of one column, as arrays of one type. If the larger is a dictionary, they are codes for the entries
/// that come third.
pub(super) fn in_one_form(larger: &ArrayRef, smaller: &ArrayRef) -> Result<([ArrayRef; 2], Option<ArrayRef>)> {
    if let Some((codes, entries)) = codes_of(larger) {
        let (added, entries) = codes_among(entries, &widened(smaller, entries.data_type())?)?;
        let width = codes.width().max(Lanes::width_for((0, entries.len() as i64)));
        return Ok(([codes, added].map(|codes| codes.with_width(width).into_array(None)), Some(entries)));
    }
    let parts = match (Lanes::of(larger), Lanes::of(smaller)) {
        (Some(first), Some(second)) => {
            let width = first.width().max(Lanes::width_for(second.bounds()));
            [(first, larger), (second, smaller)]
                .map(|(lanes, of)| lanes.with_width(width).into_array(of.nulls().cloned()))
        }
        (None, _) => [larger.clone(), widened(smaller, larger.data_type())?],
        (_, None) => [widened(larger, smaller.data_type())?, smaller.clone()],
    };
    Ok((parts, None))
}

/// A code for each of `values`, and `entries` with those that they lacked.
fn codes_among(entries: &ArrayRef, values: &ArrayRef) -> Result<(Lanes, ArrayRef)> {
    fn value(array: &ArrayRef, row: usize) -> Option<&[u8]> {
        array.is_valid(row).then(|| bytes_at(array, row))
    }
    let searched = if entries.len() <= SEARCHED_ENTRIES { entries.len() } else { 0 };
    let mut known: HashMap<_, _, foldhash::fast::RandomState> =
        (0..searched).map(|entry| (value(entries, entry), entry as i32)).collect();
    let mut added = Vec::new();
    let code = |row: usize| {
        *known.entry(value(values, row)).or_insert_with(|| {
            added.push(row as i32);
            (entries.len() + added.len() - 1) as i32
        })
    };
    let codes = Lanes::from((0..values.len()).map(code).collect::<Vec<_>>());
    if added.is_empty() {
        return Ok((codes, entries.clone()));
    }
    let added = take(values, &PrimitiveArray::<Int32Type>::new(ScalarBuffer::from(added), None), None)?;
    Ok((codes, concat(&[entries, &added])?))
}
