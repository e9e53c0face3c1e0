//! A stable sort of rows by a byte string, which spills to disk when told to.

mod spill;

use std::path::Path;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeBinaryArray};

use crate::arrays::{compact, interleave_arrays, used_bytes};
use crate::error::Result;
use spill::{Merge, SpillFile};

/// The most files that are merged at once.
const FAN_IN: usize = 24;
/// What sorting costs for each row, beside the row.
const ORDER_BYTES: usize = size_of::<(u64, u64, u32, u32)>();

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

    fn interleave(batches: &[Self], picks: &[(usize, usize)]) -> Result<Self> {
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

pub(crate) type Sorted = Box<dyn Iterator<Item = Result<Keyed>> + Send + Sync>;

#[derive(Default)]
pub(crate) struct Sorter {
    batches: Vec<Keyed>,
    buffered_bytes: usize,
    total_bytes: usize,
    total_rows: usize,
    /// Oldest first, each with the number of merges behind it.
    files: Vec<(SpillFile, u32)>,
}

impl Sorter {
    pub fn push(&mut self, mut batch: Keyed) -> Result<()> {
        if batch.len() == 0 {
            return Ok(());
        }
        batch.columns = batch.columns.iter().map(compact).collect::<Result<_>>()?;
        let bytes = batch.columns.iter().map(|column| used_bytes(column)).sum::<usize>()
            + used_bytes(&batch.keys)
            + ORDER_BYTES * batch.len();
        self.buffered_bytes += bytes;
        self.total_bytes += bytes;
        self.total_rows += batch.len();
        self.batches.push(batch);
        Ok(())
    }

    pub fn buffered_bytes(&self) -> usize {
        self.buffered_bytes
    }

    pub fn total_bytes(&self) -> usize {
        self.total_bytes
    }

    pub fn total_rows(&self) -> usize {
        self.total_rows
    }

    pub fn is_empty(&self) -> bool {
        self.total_rows == 0
    }

    pub fn has_spilled(&self) -> bool {
        !self.files.is_empty()
    }

    /// The rows as they came, of a sorter that has not spilled.
    pub fn into_unsorted(self) -> Vec<Keyed> {
        self.batches
    }

    /// Moves the rows in memory to an unnamed file in `folder`. `budget` sizes the pieces in which
    /// it is read back.
    pub fn spill(&mut self, folder: &Path, budget: usize) -> Result<()> {
        let batch_rows = self.batch_rows(budget);
        if !self.batches.is_empty() {
            let sorted = self.sort_buffered(batch_rows);
            self.files.push((SpillFile::write(folder, sorted)?, 0));
        }
        while let Some(first) = self
            .files
            .len()
            .checked_sub(FAN_IN)
            .filter(|&first| self.files[first].1 == self.files[first + FAN_IN - 1].1)
        {
            let merges = self.files[first].1 + 1;
            let merged = Merge::new(self.files.drain(first..).map(|(file, _)| file), batch_rows)?;
            self.files.push((SpillFile::write(folder, merged)?, merges));
        }
        Ok(())
    }

    pub fn finish(mut self, folder: &Path, budget: usize) -> Result<Sorted> {
        if !self.has_spilled() {
            return Ok(self.sort_buffered(self.batch_rows(budget)));
        }
        self.spill(folder, budget)?;
        let batch_rows = self.batch_rows(budget);
        Ok(Box::new(Merge::new(self.files.into_iter().map(|(file, _)| file), batch_rows)?))
    }

    /// A merge holds two batches of each file.
    fn batch_rows(&self, budget: usize) -> usize {
        let row_bytes = self.total_bytes / self.total_rows.max(1) + 1;
        ((budget / (4 * FAN_IN)).max(16 << 10) / row_bytes).clamp(1, 8192)
    }

    fn sort_buffered(&mut self, batch_rows: usize) -> Sorted {
        let batches = std::mem::take(&mut self.batches);
        self.buffered_bytes = 0;
        let mut order = Vec::with_capacity(batches.iter().map(Keyed::len).sum());
        for (number, batch) in batches.iter().enumerate() {
            order.extend(batch.keys.iter().flatten().enumerate().map(|(row, key)| {
                let mut head = [0; 16];
                head[..key.len().min(16)].copy_from_slice(&key[..key.len().min(16)]);
                let head = u128::from_be_bytes(head);
                ((head >> 64) as u64, head as u64, number as u32, row as u32)
            }));
        }
        let rest =
            |&(_, _, batch, row): &(u64, u64, u32, u32)| (batches[batch as usize].keys.value(row as usize), batch, row);
        order.sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then_with(|| rest(a).cmp(&rest(b))));
        let mut picks = order.into_iter().map(|(_, _, batch, row)| (batch as usize, row as usize));
        Box::new(std::iter::from_fn(move || {
            let picks: Vec<_> = picks.by_ref().take(batch_rows).collect();
            (!picks.is_empty()).then(|| Keyed::interleave(&batches, &picks))
        }))
    }
}
