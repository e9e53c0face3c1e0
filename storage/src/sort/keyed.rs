//! A batch of rows, each with the bytes that it is sorted by.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, LargeBinaryArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter;
use merged_index_columns::Result;
use merged_index_columns::arrays::{interleave_arrays, used_bytes};

/// What sorting costs for each row, beside the row.
const ORDER_BYTES: usize = size_of::<(u64, u64, u32, u32)>() + size_of::<(u32, u32)>();

/// Rows with the bytes that order them.
#[derive(Clone)]
pub(crate) struct Keyed {
    pub keys: LargeBinaryArray,
    pub columns: Vec<ArrayRef>,
}

impl Keyed {
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// With what it takes to sort them.
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(|column| used_bytes(column)).sum::<usize>()
            + used_bytes(&self.keys)
            + ORDER_BYTES * self.len()
    }

    pub fn filter(self, kept: BooleanBuffer) -> Result<Self> {
        if kept.count_set_bits() == self.len() {
            return Ok(self);
        }
        let kept = BooleanArray::from(kept);
        let columns = self.columns.iter().map(|column| filter(column, &kept)).collect::<Result<_, _>>()?;
        Ok(Self { keys: filter(&self.keys, &kept)?.as_binary().clone(), columns })
    }

    /// The keys come last.
    pub(super) fn into_columns(mut self) -> Vec<ArrayRef> {
        self.columns.push(Arc::new(self.keys));
        self.columns
    }

    pub(super) fn interleave(batches: &[Self], picks: &[(usize, usize)]) -> Result<Self> {
        let (batch, row) = picks[0];
        if picks.iter().enumerate().all(|(place, pick)| *pick == (batch, row + place)) {
            let Self { keys, columns } = &batches[batch];
            return Ok(Self {
                keys: keys.slice(row, picks.len()),
                columns: columns.iter().map(|column| column.slice(row, picks.len())).collect(),
            });
        }
        let keys: Vec<ArrayRef> = batches.iter().map(|batch| Arc::new(batch.keys.clone()) as _).collect();
        let columns = (0..batches[0].columns.len())
            .map(|column| interleave_arrays(batches.iter().map(|batch| &batch.columns[column]), picks));
        Ok(Self {
            keys: interleave_arrays(keys.iter(), picks)?.as_binary().clone(),
            columns: columns.collect::<Result<_>>()?,
        })
    }
}
