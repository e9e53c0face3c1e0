//! A stable sort of rows by a byte string. Past its memory it sorts and spills pieces on all cores,
//! and any range of its result can be merged apart from the rest.

mod keyed;
mod memory;
mod merge;
mod piece;

use std::collections::VecDeque;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use merged_index_columns::Result;
use merged_index_columns::arrays::compact;

pub(crate) use keyed::Keyed;
pub use memory::{Reservation, SortMemory};
pub(crate) use merge::Merge;
use piece::{Piece, SpillFile};

use crate::blocking::{Task, cores};

/// Below this, handing a sort to another thread takes longer than the sort.
const SMALL_SORT_BYTES: usize = 64 << 10;
/// The size of a spilled batch. A merge holds two of each piece.
const BATCH_BYTES: Range<usize> = 64 << 10..512 << 10;
/// Batches are sized so that this many pieces can be merged at once, if memory allows.
const USUAL_FAN_IN: usize = 128;
const MAX_BATCH_ROWS: usize = 8192;
/// No key starts with the last byte.
const ALL_KEYS: Range<&[u8]> = &[]..&[u8::MAX];

/// A sort's result.
pub(crate) struct Sorted {
    pieces: Vec<Arc<Piece>>,
    batch_rows: usize,
}

impl Sorted {
    pub fn all(&self) -> Merge {
        self.covering(ALL_KEYS)
    }

    /// All the rows whose keys are in `keys`, and perhaps some on either side.
    pub fn covering(&self, keys: Range<&[u8]>) -> Merge {
        Merge::new(&self.pieces, keys, self.batch_rows)
    }

    /// Keys from all over, each with the number of rows that it stands for.
    pub fn sample(&self) -> impl Iterator<Item = &(Vec<u8>, usize)> {
        self.pieces.iter().flat_map(|piece| &piece.fences)
    }
}

#[derive(Default)]
pub(crate) struct Sorter {
    /// Each with its size.
    batches: Vec<(Keyed, usize)>,
    buffered_bytes: usize,
    total_bytes: usize,
    total_rows: usize,
    file: Option<Arc<SpillFile>>,
    /// Oldest first.
    pieces: Vec<Arc<Piece>>,
    /// The pieces after those, each with the memory that it holds.
    spilling: VecDeque<(Task<Piece>, usize)>,
}

impl Sorter {
    pub fn push(&mut self, mut batch: Keyed) -> Result<()> {
        if batch.len() == 0 {
            return Ok(());
        }
        batch.columns = batch.columns.iter().map(compact).collect::<Result<_>>()?;
        let bytes = batch.bytes();
        self.buffered_bytes += bytes;
        self.total_bytes += bytes;
        self.total_rows += batch.len();
        self.batches.push((batch, bytes));
        Ok(())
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
        self.file.is_some()
    }

    /// The memory that its result would hold.
    pub fn bytes_once_sorted(&self) -> usize {
        if self.has_spilled() { 0 } else { self.total_bytes }
    }

    /// The rows as they came, of a sorter that has not spilled.
    pub fn into_unsorted(self) -> Vec<Keyed> {
        self.batches.into_iter().map(|(batch, _)| batch).collect()
    }

    pub async fn finish(mut self, folder: &Path, memory: &SortMemory) -> Result<Sorted> {
        let batch_rows = self.rows_in(4 * BATCH_BYTES.end);
        let Some(file) = self.file.clone() else {
            let is_small = self.total_bytes < SMALL_SORT_BYTES;
            let sort = move || {
                Ok(Sorted { pieces: vec![Arc::new(Piece::sorted(self.into_unsorted(), batch_rows))], batch_rows })
            };
            return if is_small { sort() } else { Task::blocking(sort).await };
        };
        self.start_spilling(folder, memory, cores())?;
        while self.await_spill().await? {}
        let (piece_rows, fan_in) =
            (self.rows_in(batch_bytes(memory)), (memory.limit / (2 * cores() * batch_bytes(memory))).max(8));
        let mut pieces = self.pieces;
        while pieces.len() > fan_in {
            let merge = |group: Vec<Arc<Piece>>| {
                let file = file.clone();
                Task::blocking(move || Piece::spilled(file, Merge::new(&group, ALL_KEYS, piece_rows)).map(Arc::new))
            };
            let groups: Vec<_> = pieces.chunks(fan_in).map(<[_]>::to_vec).collect();
            pieces = stream::iter(groups).map(merge).buffered(cores()).try_collect().await?;
        }
        Ok(Sorted { pieces, batch_rows })
    }

    fn rows_in(&self, bytes: usize) -> usize {
        (bytes / (self.total_bytes / self.total_rows.max(1) + 1)).clamp(1, MAX_BATCH_ROWS)
    }

    fn held_bytes(&self) -> usize {
        self.buffered_bytes + self.spilling.iter().map(|(_, bytes)| bytes).sum::<usize>()
    }

    /// Cuts the rows in memory into `parts` pieces or fewer.
    fn start_spilling(&mut self, folder: &Path, memory: &SortMemory, parts: usize) -> Result<()> {
        let file = match &self.file {
            Some(file) => file.clone(),
            None => self.file.insert(SpillFile::new(folder)?).clone(),
        };
        let (share, batch_rows) =
            (std::mem::take(&mut self.buffered_bytes).div_ceil(parts), self.rows_in(batch_bytes(memory)));
        let (mut batches, mut bytes, mut rest) = (Vec::new(), 0, self.batches.drain(..).peekable());
        while let Some((batch, size)) = rest.next() {
            batches.push(batch);
            bytes += size;
            if bytes >= share || rest.peek().is_none() {
                let (file, batches) = (file.clone(), std::mem::take(&mut batches));
                let spill = move || Piece::sorted(batches, batch_rows).spill(file);
                self.spilling.push_back((Task::blocking(spill), std::mem::take(&mut bytes)));
            }
        }
        Ok(())
    }

    /// Returns false if no piece is under way.
    async fn await_spill(&mut self) -> Result<bool> {
        let Some((piece, _)) = self.spilling.pop_front() else { return Ok(false) };
        self.pieces.push(Arc::new(piece.await?));
        Ok(true)
    }
}

fn batch_bytes(memory: &SortMemory) -> usize {
    (memory.limit / (2 * cores() * USUAL_FAN_IN)).clamp(BATCH_BYTES.start, BATCH_BYTES.end)
}

/// Spills until `sorters` fit in `memory` together. Other pieces may still be on their way out then.
pub(crate) async fn spill_to_fit(sorters: &mut [&mut Sorter], folder: &Path, memory: &SortMemory) -> Result<()> {
    loop {
        let held: usize = sorters.iter().map(|sorter| sorter.held_bytes()).sum();
        if memory.allows(held) {
            return Ok(());
        }
        // One piece fills while each core sorts another. Smaller ones would make the merge dear.
        let piece_bytes = held / (cores().min(7) + 1) + 1;
        let is_idle = sorters.iter().all(|sorter| sorter.spilling.is_empty());
        if let Some(fullest) = sorters.iter_mut().max_by_key(|sorter| sorter.buffered_bytes) {
            let parts = (fullest.buffered_bytes + piece_bytes / 2) / piece_bytes;
            if parts > 0 || is_idle {
                fullest.start_spilling(folder, memory, parts.max(1))?;
            }
        }
        if let Some(busiest) = sorters.iter_mut().max_by_key(|sorter| sorter.spilling.len()) {
            busiest.await_spill().await?;
        }
    }
}
