//! The parts of a large write that other processes do. Each opens the database as a reader.
//!
//! A part writes files under new random names, and only describes them to the writer. So a part that
//! fails, or is done twice, leaves at most files that no manifest names.

use std::sync::Arc;

use arrow::array::ArrayRef;
use merged_index_columns::key::{KeyRange, KeyRanges};
use merged_index_columns::{Error, ErrorKind, Result, Violation};
use serde::{Deserialize, Serialize};

use super::Change;
use super::build::scan_home;
use super::change::NewRuns;
use super::entries::{Entries, write_entries, write_sorted};
use super::pages::EntryShape;
use crate::block::{RunEntry, Selection};
use crate::catalog::{Index, IndexId, Placement};
use crate::database::Database;
use crate::read::{Layer, Scan, Snapshot};
use crate::run::{Purpose, Run};
use crate::sort::SortMemory;

/// The row ids that are set aside for each part of a load.
pub(super) const IDS_PER_PART: u64 = 1 << 36;

/// What the parts have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub struct Job {
    /// It holds no credentials.
    pub location: String,
    pub block_rows: usize,
    pub file_bytes: usize,
    pub(super) work: Work,
}

/// The bytes are manifests.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(super) enum Work {
    /// A part is given rows, and writes a run of them for each of the table's placements.
    Load { snapshot: Vec<u8>, table: String },
    /// A part is a range of a table's home, which it writes as a run of a new index.
    Sort { source: Vec<u8>, target: Vec<u8>, index: IndexId, member: usize },
    /// A part is a range of keys, with a manifest of the runs that meet there. It writes them as one.
    Merge { index: IndexId, is_oldest: bool },
}

#[derive(Serialize, Deserialize)]
pub(super) enum Outcome {
    Written {
        rows: u64,
        runs: Vec<(IndexId, RunEntry)>,
    },
    /// Another try would fail alike.
    Refused {
        violation: Option<Violation>,
        message: String,
    },
}

impl Outcome {
    fn bytes_of(written: Result<(u64, NewRuns)>) -> Result<Vec<u8>> {
        let outcome = match written {
            Ok((rows, runs)) => {
                Self::Written { rows, runs: runs.iter().map(|(index, run)| (index.id, run.entry())).collect() }
            }
            Err(error) if matches!(error.kind(), ErrorKind::Constraint | ErrorKind::Invalid) => {
                Self::Refused { violation: error.violation().cloned(), message: error.to_string() }
            }
            Err(error) => return Err(error),
        };
        serde_json::to_vec(&outcome).map_err(Error::refused)
    }
}

/// One part of a load, while it is given its rows.
pub struct LoadPart(Result<Change>);

impl LoadPart {
    /// Returns false once more rows are of no use.
    pub async fn insert(&mut self, rows: &[ArrayRef]) -> bool {
        if let Ok(change) = &mut self.0
            && let Err(error) = change.insert(rows).await
        {
            self.0 = Err(error);
        }
        self.0.is_ok()
    }

    /// Returns what the writer must be told.
    pub async fn finish(self) -> Result<Vec<u8>> {
        let write = async {
            let mut change = self.0?;
            if change.changed.inserted > IDS_PER_PART {
                return Err(Error::invalid(format!("one task may load at most {IDS_PER_PART} rows")));
            }
            change.close().await?;
            Ok((change.changed.inserted, change.write_runs().await?))
        };
        Outcome::bytes_of(write.await)
    }
}

impl Job {
    /// For a job whose parts are given rows.
    pub async fn start(&self, reader: &Database, part: u64, memory: SortMemory) -> Result<LoadPart> {
        let Work::Load { snapshot, table } = &self.work else { return Err(Error::malformed("job")) };
        let mut change = Change::new(&reader.snapshot_of(snapshot).await?, table, memory)?;
        change.next_row_id = ids_after(change.next_row_id, part)?;
        Ok(LoadPart(change.expect_many().map(|()| change)))
    }

    /// For any other job. Returns what the writer must be told.
    pub async fn run(&self, reader: &Database, part: &[u8], memory: &SortMemory) -> Result<Vec<u8>> {
        let (range, runs): (KeyRange, Vec<u8>) = postcard::from_bytes(part).map_err(|_| Error::malformed("job"))?;
        let write = async {
            let (index, run) = match &self.work {
                Work::Load { .. } => return Err(Error::malformed("job")),
                Work::Sort { source, target, index, member } => {
                    let (source, target) = (reader.snapshot_of(source).await?, reader.snapshot_of(target).await?);
                    let shape = shape_of(&target, *index, *member)?;
                    let scan = scan_home(&shape, shape.columns.clone(), &source).over(range.into(), false);
                    let (index, none) = (shape.placement.index.clone(), Entries::new(shape.clone()));
                    let mut entries = Entries::new(shape);
                    entries.expect_many(&target)?;
                    entries.add_all(scan, &source, memory).await?;
                    (index, write_entries(none, entries, &target, memory).await?)
                }
                Work::Merge { index, is_oldest } => {
                    merge(&reader.snapshot_of(&runs).await?, *index, range.into(), *is_oldest, memory).await?
                }
            };
            Ok((0, run.map(|run| (index, run)).into_iter().collect()))
        };
        Outcome::bytes_of(write.await)
    }
}

pub(super) fn ids_after(first: u64, parts: u64) -> Result<u64> {
    let after = parts.checked_mul(IDS_PER_PART).and_then(|ids| first.checked_add(ids));
    after
        .filter(|&after| after < u64::MAX / 2)
        .ok_or_else(|| Error::invalid("the row ids for loads on a cluster are used up"))
}

fn shape_of(snapshot: &Snapshot, index: IndexId, member: usize) -> Result<EntryShape> {
    let catalog = snapshot.catalog();
    let index = catalog.indexes().iter().find(|own| own.id == index && member < own.members.len());
    let placement = Placement { index: index.ok_or_else(|| Error::malformed("job"))?.clone(), member };
    Ok(EntryShape::of_rows(placement.clone(), catalog.table_of(placement.member())))
}

/// The runs are sorted together, and not laid over each other, so that a duplicate key shows.
async fn merge(
    staged: &Snapshot,
    index: IndexId,
    range: KeyRanges,
    is_oldest: bool,
    memory: &SortMemory,
) -> Result<(Arc<Index>, Option<Run>)> {
    let (index, mut sources, mut held) = (shape_of(staged, index, 0)?.placement.index, Vec::new(), 0);
    for member in 0..index.members.len() {
        let (shape, memory) = (shape_of(staged, index.id, member)?, memory.beside(held, index.members.len()));
        let selection = Arc::new(Selection::of_member(&shape.placement, &shape.table, shape.columns.clone()));
        let mut entries = Entries::new(shape);
        for run in staged.version.runs_of(index.id) {
            let (layers, purpose) = (Layer::of_run(run).collect(), Purpose::Rewrite { keep_tombstones: false });
            let scan = Scan::new(&staged.environment, selection.clone(), layers, purpose).over(range.clone(), false);
            entries.add_all(scan, staged, &memory).await?;
        }
        held += entries.sorter.bytes_once_sorted();
        sources.push(entries.into_sorted(staged, &memory).await?);
    }
    let run = write_sorted(&sources, Vec::new(), range, &index, staged, !is_oldest, memory).await?;
    Ok((index, run))
}
