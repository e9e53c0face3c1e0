//! The entries that a statement has for one member of one index, on their way into a run.
//!
//! Once they are many, each batch that is in order, and comes after the last such, goes straight into
//! files. Only the others are sorted, and only the files that those fall in are written again.

use std::sync::Arc;

use arrow::array::{Array, LargeBinaryArray};
use futures::stream;
use merged_index_columns::Result;
use merged_index_columns::key::{KeyRange, KeyRanges, skip_values};

use super::pages::EntryShape;
use super::primary_key::duplicate;
use crate::block::{Mark, Selection};
use crate::blocking::{Task, cores};
use crate::catalog::Index;
use crate::progress::Progress;
use crate::read::{Layer, Scan, Snapshot, Window};
use crate::rewrite::Rewrite;
use crate::rows::Rows;
use crate::run::{Purpose, Run, RunWriter};
use crate::sort::{Keyed, SortMemory, Sorted, Sorter, spill_to_fit};

/// Past this many ranges of unsorted keys, one range stands for them all.
const MAX_SPANS: usize = 4096;

pub(super) struct Entries {
    pub shape: EntryShape,
    pub sorter: Sorter,
    /// They cover the keys in the sorter.
    spans: Vec<KeyRange>,
    ascending: Option<Ascending>,
}

struct Ascending {
    selection: Arc<Selection>,
    writer: RunWriter,
    last: Vec<u8>,
    waiting: Vec<Rows>,
}

impl Entries {
    pub fn new(shape: EntryShape) -> Self {
        Self { shape, sorter: Sorter::default(), spans: Vec::new(), ascending: None }
    }

    pub fn push(&mut self, rows: &Rows) -> Result<()> {
        self.route(Keyed {
            keys: rows.positions(&self.shape.placement, &self.shape.table)?,
            columns: self.shape.batch(rows),
        })
    }

    fn route(&mut self, batch: Keyed) -> Result<()> {
        let positions = || (0..batch.len()).map(|row| batch.keys.value(row));
        let (Some(first), Some(last)) = (positions().next(), positions().next_back()) else { return Ok(()) };
        if let Some(ascending) = &mut self.ascending
            && ascending.last[..] < *first
            && ascends(&batch.keys)
        {
            last.clone_into(&mut ascending.last);
            ascending.waiting.push(self.shape.rows(batch.columns));
            return Ok(());
        }
        let key =
            |mut position| skip_values(&self.shape.placement.index.key_types, &mut position).map(KeyRange::prefix);
        let (least, greatest) =
            positions().fold((first, last), |(least, greatest), own| (least.min(own), greatest.max(own)));
        self.spans.push(KeyRange { start: key(least)?.start, end: key(greatest)?.end });
        if self.spans.len() > MAX_SPANS {
            let spans = KeyRanges::from_iter(self.spans.drain(..)).into_vec();
            let whole = || vec![KeyRange { start: spans[0].start.clone(), end: spans[spans.len() - 1].end.clone() }];
            self.spans = if spans.len() > MAX_SPANS / 2 { whole() } else { spans };
        }
        self.sorter.push(batch)
    }

    /// From now on, what comes in order is not sorted. Nor is what came in order, unless it has spilled.
    pub fn expect_many(&mut self, snapshot: &Snapshot) -> Result<()> {
        let selection = Arc::new(Selection::everything(snapshot.catalog(), &self.shape.placement.index));
        let writer = RunWriter::new(&snapshot.environment, selection.clone(), cores());
        self.ascending = Some(Ascending { selection, writer, last: Vec::new(), waiting: Vec::new() });
        if self.sorter.has_spilled() {
            return Ok(());
        }
        self.spans.clear();
        std::mem::take(&mut self.sorter).into_unsorted().into_iter().try_for_each(|batch| self.route(batch))
    }

    pub async fn write_waiting(&mut self) -> Result<()> {
        if let Some(Ascending { selection, writer, waiting, .. }) = &mut self.ascending {
            for rows in waiting.drain(..) {
                writer.push(self.shape.chunk(&rows, selection)?).await?;
            }
        }
        Ok(())
    }

    /// Adds the rows that the member has in `scan`, which selects the shape's columns. Rows of another
    /// index find their parents in `snapshot`.
    pub async fn add_all(&mut self, mut scan: Scan, snapshot: &Snapshot, memory: &SortMemory) -> Result<()> {
        while let Some(Window { chunk, .. }) = scan.next().await? {
            let (shape, rows) = (&self.shape, &chunk.members[0]);
            Progress::advance(rows.row_count());
            let rows = match scan.selection().index.id == shape.placement.index.id {
                true => shape.rows_under(&chunk.keys, rows)?,
                false => snapshot.placed(&shape.placement, &shape.table, shape.rows(rows.columns.clone())).await?,
            };
            self.push(&rows)?;
            self.write_waiting().await?;
            spill_to_fit(&mut [&mut self.sorter], &snapshot.environment.folder, memory).await?;
        }
        Ok(())
    }

    pub async fn into_sorted(self, snapshot: &Snapshot, memory: &SortMemory) -> Result<SortedEntries> {
        let sorted = self.sorter.finish(&snapshot.environment.folder, memory).await?;
        Ok(SortedEntries { shape: self.shape, sorted })
    }
}

pub(super) fn ascends(positions: &LargeBinaryArray) -> bool {
    (1..positions.len()).all(|row| positions.value(row - 1) < positions.value(row))
}

pub(super) struct SortedEntries {
    shape: EntryShape,
    sorted: Sorted,
}

impl SortedEntries {
    pub fn marks(&self) -> Result<Vec<Mark>> {
        let mark = |(position, rows): &(Vec<u8>, usize)| {
            Ok(Mark(skip_values(&self.shape.placement.index.key_types, &mut &position[..])?.to_vec(), *rows as u64))
        };
        self.sorted.sample().map(mark).collect()
    }

    /// It is whole only in `range`, which splits no key. Two rows in one position are a duplicate primary key.
    pub fn layer(&self, selection: &Arc<Selection>, range: &KeyRange) -> Layer {
        let (shape, merge) = (Arc::new(self.shape.clone()), self.sorted.covering(&range.start.key..&range.end.key));
        let next = move |(mut merge, mut last): (crate::sort::Merge, Vec<u8>)| {
            let shape = shape.clone();
            Task::blocking(move || {
                let Some(Keyed { keys, columns }) = merge.next().transpose()? else { return Ok(None) };
                let (rows, table) = (shape.rows(columns), &shape.table);
                let before = |row: usize| row.checked_sub(1).map_or(&last[..], |before| keys.value(before));
                if let Some(row) = (0..keys.len()).find(|&row| before(row) == keys.value(row)) {
                    return Err(duplicate(table, &rows.columns(table, &table.primary_key), row));
                }
                keys.value(keys.len() - 1).clone_into(&mut last);
                Ok(Some((rows, (merge, last))))
            })
        };
        self.shape.layer(selection, stream::try_unfold((merge, Vec::new()), next))
    }
}

/// One run of a member's tombstones and rows. Where both have a position, `added` wins.
pub(super) async fn write_entries(
    removed: Entries,
    mut added: Entries,
    snapshot: &Snapshot,
    memory: &SortMemory,
) -> Result<Option<Run>> {
    let (environment, EntryShape { placement, table, columns, .. }) = (&snapshot.environment, added.shape.clone());
    added.write_waiting().await?;
    let in_order = match added.ascending.take() {
        Some(ascending) => ascending.writer.finish().await?,
        None => None,
    };
    let unsorted: KeyRanges = removed.spans.iter().chain(&added.spans).cloned().collect();
    let mut kept = Vec::new();
    for file in in_order.map(Run::into_files).unwrap_or_default() {
        if !unsorted.overlaps(file.files[0].extent()) {
            kept.push(file);
            continue;
        }
        let (selection, layers) =
            (Selection::of_member(&placement, &table, columns.clone()), Layer::of_run(&file.into()).collect());
        let scan = Scan::new(environment, Arc::new(selection), layers, Purpose::Rewrite { keep_tombstones: false });
        added.add_all(scan, snapshot, memory).await?;
    }

    let rows = removed.sorter.total_rows() + added.sorter.total_rows();
    Progress::start(|| format!("Writing {}", snapshot.catalog().describe(&placement.index)), Some(rows as u64));
    let mut sources = Vec::new();
    for entries in [removed, added].into_iter().filter(|entries| !entries.sorter.is_empty()) {
        sources.push(entries.into_sorted(snapshot, memory).await?);
    }
    // A file that was sorted again lies in the same gap between kept files as the keys that fell in it.
    write_sorted(&sources, kept, unsorted, &placement.index, snapshot, true, memory).await
}

/// One run of `kept` and of `sources`, of which later ones win.
pub(super) async fn write_sorted(
    sources: &[SortedEntries],
    kept: Vec<Run>,
    wanted: KeyRanges,
    index: &Arc<Index>,
    snapshot: &Snapshot,
    keep_tombstones: bool,
    memory: &SortMemory,
) -> Result<Option<Run>> {
    let marks = sources.iter().map(SortedEntries::marks).collect::<Result<Vec<_>>>()?.concat();
    let (environment, selection) = (&snapshot.environment, Arc::new(Selection::everything(snapshot.catalog(), index)));
    let scan = |range: &KeyRange| {
        let layers = sources.iter().map(|source| source.layer(&selection, range)).collect();
        Scan::new(environment, selection.clone(), layers, Purpose::Rewrite { keep_tombstones })
    };
    Rewrite { kept, wanted, marks }.write(environment, &index.key_types, cores(), memory, scan).await
}
