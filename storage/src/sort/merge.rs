//! The rows of sorted pieces, in one order.

use std::ops::Range;
use std::sync::Arc;

use merged_index_columns::Result;

use super::keyed::Keyed;
use super::piece::{Piece, head_of};

struct PieceCursor {
    piece: Arc<Piece>,
    /// The numbers of the batches after `batch`.
    rest: Range<usize>,
    batch: Keyed,
    row: usize,
    /// The place of `batch` among those that the next output is gathered from, once it is there.
    place: Option<usize>,
}

impl PieceCursor {
    fn key(&self) -> &[u8] {
        self.batch.keys.value(self.row)
    }
}

pub(crate) struct Merge {
    /// Those that have yet to be opened, oldest first, with the batches to read.
    waiting: Vec<(Arc<Piece>, Range<usize>)>,
    /// Oldest first, which breaks ties and keeps the sort stable.
    cursors: Vec<PieceCursor>,
    /// The head of each source's key, and its number, with the least first.
    heap: Vec<(u128, usize)>,
    batch_rows: usize,
}

impl Merge {
    /// It has all the rows whose keys are in `keys`, and may have some on either side.
    pub(super) fn new(pieces: &[Arc<Piece>], keys: Range<&[u8]>, batch_rows: usize) -> Self {
        let batches = |piece: &Arc<Piece>| {
            let [first, end] =
                [keys.start, keys.end].map(|key| piece.fences.partition_point(|(own, _)| own[..] < *key));
            (piece.clone(), first.saturating_sub(1)..end)
        };
        let waiting = pieces.iter().map(batches).filter(|(_, batches)| !batches.is_empty()).collect();
        Self { waiting, cursors: Vec::new(), heap: Vec::new(), batch_rows }
    }

    fn next_batch(&mut self) -> Result<Option<Keyed>> {
        if let [(piece, batches)] = &mut self.waiting[..] {
            return batches.next().map(|number| piece.batch(number)).transpose();
        }
        if !self.waiting.is_empty() {
            self.open()?;
        }
        let (mut batches, mut picks) = (Vec::new(), Vec::with_capacity(self.batch_rows));
        while picks.len() < self.batch_rows
            && let Some(&(_, least)) = self.heap.first()
        {
            let cursor = &mut self.cursors[least];
            let place = *cursor.place.get_or_insert_with(|| {
                batches.push(cursor.batch.clone());
                batches.len() - 1
            });
            picks.push((place, cursor.row));
            cursor.row += 1;
            if cursor.row == cursor.batch.len()
                && let Some(number) = cursor.rest.next()
            {
                (cursor.batch, cursor.row, cursor.place) = (cursor.piece.batch(number)?, 0, None);
            }
            match cursor.row < cursor.batch.len() {
                true => self.heap[0].0 = head_of(cursor.key()),
                false => _ = self.heap.swap_remove(0),
            }
            self.sink(0);
        }
        self.cursors.iter_mut().for_each(|cursor| cursor.place = None);
        (!picks.is_empty()).then(|| Keyed::interleave(&batches, &picks)).transpose()
    }

    fn open(&mut self) -> Result<()> {
        for (piece, batches) in std::mem::take(&mut self.waiting) {
            let (batch, rest) = (piece.batch(batches.start)?, batches.start + 1..batches.end);
            self.heap.push((head_of(batch.keys.value(0)), self.cursors.len()));
            self.cursors.push(PieceCursor { piece, rest, batch, row: 0, place: None });
        }
        (0..self.heap.len()).rev().for_each(|place| self.sink(place));
        Ok(())
    }

    fn sink(&mut self, mut place: usize) {
        let (heap, cursors) = (&mut self.heap[..], &self.cursors);
        let is_before = |(a, first): (u128, usize), (b, second): (u128, usize)| match a == b {
            true => (cursors[first].key(), first) < (cursors[second].key(), second),
            false => a < b,
        };
        while let Some(&left) = heap.get(2 * place + 1) {
            let child =
                2 * place + 1 + usize::from(heap.get(2 * place + 2).is_some_and(|&right| is_before(right, left)));
            if !is_before(heap[child], heap[place]) {
                break;
            }
            heap.swap(place, child);
            place = child;
        }
    }
}

impl Iterator for Merge {
    type Item = Result<Keyed>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }
}
