//! Has other processes write the files of a load or of a new index. One commit then publishes them all.
//!
//! First each of them writes its share of the rows as a run. Then the key ranges in which those runs
//! meet are shared out and merged. Files that meet no other stay as they are.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::BoxFuture;
use merged_index_columns::key::{KeyRange, KeyRanges, ranges_between};
use merged_index_columns::{Error, Result};

use super::Transaction;
use super::jobs::{Job, Outcome, Work, ids_after};
use super::moves::Moves;
use crate::catalog::{Index, IndexId, Table};
use crate::maintenance::Fold;
use crate::read::Snapshot;
use crate::run::{Run, RunFile};

/// Each method returns one outcome for each part, in order, however often a part was tried.
pub trait Workers: Send + Sync {
    /// How many parts keep them all busy.
    fn parts(&self) -> usize;

    /// Has [`Job::run`] called for each of `parts`.
    fn run(&self, job: Job, parts: Vec<Vec<u8>>) -> BoxFuture<'_, Result<Vec<Vec<u8>>>>;

    /// Has [`Job::start`] called for each share of the statement's rows.
    fn load(&self, job: Job) -> BoxFuture<'_, Result<Vec<Vec<u8>>>>;
}

impl Transaction {
    /// Not if new rows could be the parents of rows that are there, which would have to move, or if they have
    /// rules that only the writer can check.
    pub fn can_load_on_workers(&self, table: &Table) -> bool {
        table.is_plain()
            && self.snapshot().catalog().follower_of(table.id).is_none()
            && self
                .snapshot()
                .catalog()
                .placements(table)
                .all(|placement| Moves::of(self.snapshot(), &placement).is_none())
    }

    /// Inserts the rows that `workers` have, and returns their number.
    pub async fn load_on(&mut self, table: &str, workers: &dyn Workers) -> Result<u64> {
        let mut draft = self.draft.clone();
        draft.flush(&self.database.engine).await?;
        let before = draft.snapshot.clone();
        let (catalog, delegation) = (before.catalog(), Delegation { target: &before, workers });
        let table = catalog.table(table)?;
        let inheriting = catalog.placements(table).filter(|placement| placement.inherited_columns() > 0);
        let snapshot = before.manifest(inheriting.chain([catalog.primary(table)]).map(|placement| placement.index))?;
        let work = Work::Load { snapshot, table: table.name.clone() };
        let outcomes = workers.load(delegation.job(work)).await?;
        let (rows, mut staged) = delegation.adopt(&outcomes)?;
        for index in catalog.indexes() {
            if let Some(run) = delegation.merge(index, staged.remove(&index.id).unwrap_or_default(), false).await? {
                draft.add_run(index, run).await?;
            }
        }
        let totals = Arc::make_mut(&mut draft.snapshot.totals);
        if table.primary_key.is_empty() {
            totals.next_row_id = ids_after(totals.next_row_id, outcomes.len() as u64)?;
        }
        *totals.rows.entry(table.id).or_default() += rows;
        draft.has_changes = true;
        self.draft = draft;
        Ok(rows)
    }
}

pub(super) struct Delegation<'a> {
    /// It has the indexes that are written in its catalog.
    pub target: &'a Snapshot,
    pub workers: &'a dyn Workers,
}

type Staged = BTreeMap<IndexId, Vec<Arc<Run>>>;

impl Delegation<'_> {
    /// `source` has the tables' rows, all in runs.
    pub async fn build_index(&self, index: &Arc<Index>, source: &Snapshot) -> Result<Option<Run>> {
        let mut runs = Vec::new();
        for (member, table) in index.members.iter().map(|member| self.target.catalog().table_of(member)).enumerate() {
            if self.target.row_count(table) == 0 {
                continue;
            }
            let home = source.catalog().home(table).index;
            let splits = source.split_keys(&home, &KeyRanges::all(), home.key_types.len(), self.workers.parts());
            let parts = ranges_between(KeyRange::all(), &splits).into_iter().map(|range| part(&range, Vec::new()));
            let work = Work::Sort {
                source: source.manifest(source.catalog().primaries_of_parents(index).chain([home.clone()]))?,
                target: self.target.manifest_with(std::slice::from_ref(index), BTreeMap::new())?,
                index: index.id,
                member,
            };
            let outcomes = self.workers.run(self.job(work), parts.collect::<Result<_>>()?).await?;
            runs.extend(self.adopt(&outcomes)?.1.into_values().flatten());
        }
        self.merge(index, runs, true).await
    }

    /// No two of `runs` should have an entry in the same position.
    async fn merge(&self, index: &Arc<Index>, runs: Vec<Arc<Run>>, is_oldest: bool) -> Result<Option<Run>> {
        let mut rewrite = Fold { snapshot: self.target, index, runs: &runs, keep_tombstones: true }.plan().await?;
        let ranges = rewrite.ranges(&index.key_types, self.workers.parts(), self.target.environment.options.block_rows);
        let part_of = |range: &KeyRange| {
            let within = |run: &Arc<Run>| {
                Run::joined(run.files[run.files_in(range)].iter().map(|file| run.only(file)).collect())
            };
            let runs = [(index.id, runs.iter().filter_map(within).map(Arc::new).collect())];
            part(range, self.target.manifest_with(std::slice::from_ref(index), runs.into())?)
        };
        let parts = ranges.iter().map(part_of).collect::<Result<Vec<_>>>()?;
        if !parts.is_empty() {
            let outcomes = self.workers.run(self.job(Work::Merge { index: index.id, is_oldest }), parts).await?;
            let merged = self.adopt(&outcomes)?.1.into_values().flatten();
            rewrite.kept.extend(merged.map(|run| Run::new(run.files.clone(), run.outline.clone())));
        }
        Ok(Run::joined(rewrite.kept))
    }

    fn job(&self, work: Work) -> Job {
        let options = &self.target.environment.options;
        Job { location: self.target.location(), block_rows: options.block_rows, file_bytes: options.file_bytes, work }
    }

    /// Makes the files ours, so that they are removed unless they are committed. Returns the rows too.
    fn adopt(&self, outcomes: &[Vec<u8>]) -> Result<(u64, Staged)> {
        let (mut total, mut staged, mut refusal) = (0, Staged::new(), None);
        for outcome in outcomes {
            match serde_json::from_slice(outcome).map_err(|_| Error::malformed("outcome of a job"))? {
                Outcome::Written { rows, runs } => {
                    total += rows;
                    for (index, run) in runs {
                        let files =
                            run.files.into_iter().map(|entry| RunFile::new(&self.target.environment, entry, None));
                        staged.entry(index).or_default().push(Arc::new(Run::new(files.collect(), run.outline)));
                    }
                }
                Outcome::Refused { violation, message } => {
                    refusal.get_or_insert(match violation {
                        Some(own) => Error::violated(own.kind, &own.table, &own.name, message),
                        None => Error::invalid(message),
                    });
                }
            }
        }
        refusal.map_or(Ok((total, staged)), Err)
    }
}

fn part(range: &KeyRange, manifest: Vec<u8>) -> Result<Vec<u8>> {
    postcard::to_stdvec(&(range, manifest)).map_err(Error::refused)
}
