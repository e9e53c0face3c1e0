//! All the values of a parent's key, in memory, so that a load can test each row as it passes.

use std::collections::HashSet;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, max, min};
use arrow::datatypes::{DataType, Int64Type};
use foldhash::fast::RandomState;
use merged_index_columns::Result;
use merged_index_columns::arrays::used_bytes;
use merged_index_columns::key::encode_keys;

use crate::read::{KeyOf, Snapshot};

/// What a member of a set takes, beside its own bytes.
const ENTRY_BYTES: usize = 24;

pub(super) enum KeySet {
    Bits(Packing, Vec<u64>),
    Numbers(Packing, HashSet<u64, RandomState>),
    Bytes(HashSet<Box<[u8]>, RandomState>),
}

/// Makes one number of several integers: the least value of each, and how many values it spans.
pub(super) struct Packing(Vec<(i64, u64)>);

const OUTSIDE: u64 = u64::MAX;

impl KeySet {
    /// `None` if it would take more than `bytes`.
    pub async fn of(key: &KeyOf, snapshot: &Snapshot, bytes: usize) -> Result<Option<Self>> {
        let rows = snapshot.row_count(&key.table) as usize;
        let is_integer = |own: &DataType| own.is_integer() && *own != DataType::UInt64 || *own == DataType::Date32;
        let are_integers = key.types.iter().all(is_integer);
        let Some(mut room) = bytes.checked_sub(rows * if are_integers { ENTRY_BYTES / 2 } else { 2 * ENTRY_BYTES })
        else {
            return Ok(None);
        };
        let (mut all, mut batches) = (snapshot.all_rows(&key.table, key.inputs()), Vec::new());
        while let Some(rows) = all.next().await? {
            let (values, has_key) = key.values(&rows, snapshot)?;
            let Some(left) = room.checked_sub(values.iter().map(|own| used_bytes(own)).sum()) else { return Ok(None) };
            room = left;
            batches.push((values, has_key));
        }
        let packing = if are_integers { Packing::of(batches.iter().map(|(values, _)| &values[..]))? } else { None };
        let Some((packing, span)) = packing else {
            let mut set = HashSet::with_capacity_and_hasher(rows, RandomState::default());
            for (values, has_key) in batches {
                let keys = encode_keys(&values)?;
                set.extend(has_key.set_indices().map(|row| keys.value(row).into()));
            }
            return Ok(Some(Self::Bytes(set)));
        };
        let mut numbers = Vec::with_capacity(rows);
        for (values, has_key) in batches {
            let packed = packing.pack(&values)?;
            numbers.extend(has_key.set_indices().map(|row| packed[row]));
        }
        if span / 64 > rows as u64 + 1024 {
            return Ok(Some(Self::Numbers(packing, numbers.into_iter().collect())));
        }
        let mut bits = vec![0; span.div_ceil(64) as usize];
        numbers.into_iter().for_each(|number| bits[(number / 64) as usize] |= 1 << (number % 64));
        Ok(Some(Self::Bits(packing, bits)))
    }

    /// Which rows' keys it does not have. For a row with a NULL, it may say either.
    pub fn lacks(&self, values: &[ArrayRef]) -> Result<BooleanBuffer> {
        let rows = values[0].len();
        Ok(match self {
            Self::Bits(packing, bits) => {
                let packed = packing.pack(values)?;
                let word = |number: u64| bits.get((number / 64) as usize).copied().unwrap_or_default();
                BooleanBuffer::collect_bool(rows, |row| word(packed[row]) >> (packed[row] % 64) & 1 == 0)
            }
            Self::Numbers(packing, set) => {
                let packed = packing.pack(values)?;
                BooleanBuffer::collect_bool(rows, |row| !set.contains(&packed[row]))
            }
            Self::Bytes(set) => {
                let keys = encode_keys(values)?;
                BooleanBuffer::collect_bool(rows, |row| !set.contains(keys.value(row)))
            }
        })
    }
}

fn integers(values: &ArrayRef) -> Result<Int64Array> {
    Ok(cast(values, &DataType::Int64)?.as_primitive::<Int64Type>().clone())
}

impl Packing {
    /// With the count of the numbers that it can give. `None` if there is no key, or they would not fit.
    fn of<'a>(batches: impl Iterator<Item = &'a [ArrayRef]>) -> Result<Option<(Self, u64)>> {
        let mut bounds = Vec::new();
        for batch in batches {
            bounds.resize(batch.len(), (i64::MAX, i64::MIN));
            for (values, (least, greatest)) in batch.iter().zip(&mut bounds) {
                let values = integers(values)?;
                *least = min(&values).map_or(*least, |own| own.min(*least));
                *greatest = max(&values).map_or(*greatest, |own| own.max(*greatest));
            }
        }
        let span = |&(least, greatest): &(i64, i64)| Some((least, greatest.abs_diff(least).checked_add(1)?));
        let spans = bounds.iter().map(span).collect::<Option<Vec<_>>>().filter(|spans| !spans.is_empty());
        Ok(spans.and_then(|spans| {
            let count = spans.iter().try_fold(1u64, |count, (_, span)| count.checked_mul(*span))?;
            Some((Self(spans), count))
        }))
    }

    fn pack(&self, values: &[ArrayRef]) -> Result<Vec<u64>> {
        let mut numbers = vec![0u64; values[0].len()];
        for (values, &(least, span)) in values.iter().zip(&self.0) {
            for (number, value) in numbers.iter_mut().zip(integers(values)?.values()) {
                let digit = value.wrapping_sub(least) as u64;
                *number = if digit < span && *number != OUTSIDE { *number * span + digit } else { OUTSIDE };
            }
        }
        Ok(numbers)
    }
}
