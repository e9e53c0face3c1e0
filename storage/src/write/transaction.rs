//! The one writer's changes, which it sees and nobody else does until it commits.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use tokio::sync::OwnedMutexGuard;

use super::change::Target;
use super::entries::Entries;
use super::integrity::{Deferred, Watch};
use super::{Change, Changed};
use crate::blocking::cores;
use crate::catalog::{Index, IndexId, Table, TableId};
use crate::database::Database;
use crate::delta::{Pending, row_values};
use crate::engine::Engine;
use crate::error::Result;
use crate::maintenance::{Fold, runs_to_merge};
use crate::read::{Purpose, Scan, Selection, Snapshot};
use crate::run::{Run, write_run};
use crate::sort::SortMemory;

/// A method that fails, or is cancelled, leaves the transaction as it was. Dropping it rolls back.
pub struct Transaction {
    pub(super) draft: Draft,
    pub(super) turn: OwnedMutexGuard<()>,
    pub(super) database: Database,
    pub(super) is_follower: bool,
}

/// Small changes wait in `snapshot.pending`, and commit to the delta. Large ones and changes of the
/// schema are written as runs that only this draft knows, and commit by a new manifest.
#[derive(Clone)]
pub(super) struct Draft {
    pub snapshot: Snapshot,
    /// Its own part of `snapshot.pending`, if that began with earlier commits that were not yet durable.
    pub own: Option<Arc<Pending>>,
    pub changed_tables: Vec<TableId>,
    /// The runs that the draft has added to each index. `None` while it commits to the delta.
    pub new_runs: Option<BTreeMap<IndexId, Vec<Arc<Run>>>>,
    pub has_changes: bool,
    /// For each table, how many changes have updated or deleted rows of it.
    replaced: BTreeMap<TableId, u64>,
    pub deferred: Deferred,
}

impl Transaction {
    pub(crate) fn new(database: Database, turn: OwnedMutexGuard<()>) -> Self {
        let snapshot = database.engine.writers_snapshot();
        let draft = Draft {
            own: snapshot.unsynced.is_some().then(Arc::default),
            snapshot,
            changed_tables: Vec::new(),
            new_runs: None,
            has_changes: false,
            replaced: BTreeMap::new(),
            deferred: Deferred::default(),
        };
        Self { draft, turn, database, is_follower: false }
    }

    /// Lets it change the tables of subscriptions.
    pub fn for_follower(self) -> Self {
        Self { is_follower: true, ..self }
    }

    /// The database with this transaction's changes so far.
    pub fn snapshot(&self) -> &Snapshot {
        &self.draft.snapshot
    }

    /// Starts a statement. Apply it before starting another.
    pub fn change(&self, table: &str, memory: SortMemory) -> Result<Change> {
        let change = Change::new(self.snapshot(), table, memory)?;
        if !self.is_follower {
            self.snapshot().catalog().check_is_local(change.table())?;
        }
        Ok(change)
    }

    /// Its cascades are applied with it, and then all that they touch is checked.
    pub async fn apply(&mut self, change: Change) -> Result<Changed> {
        let outcome = self.apply_to_copy(change).await;
        self.before_telling(outcome).await
    }

    /// A refusal tells of the rows that caused it, which must be durable first.
    pub async fn before_telling<T>(&self, outcome: Result<T>) -> Result<T> {
        if outcome.is_err() {
            self.snapshot().durable().await?;
        }
        outcome
    }

    async fn apply_to_copy(&mut self, change: Change) -> Result<Changed> {
        let (engine, mut draft, memory) = (&self.database.engine, self.draft.clone(), change.memory.clone());
        let (changed, watch) = draft.apply(change, engine).await?;
        if !watch.is_idle() {
            Box::pin(draft.enforce(watch, engine, &memory)).await?;
        }
        self.draft = draft;
        Ok(changed)
    }

    /// Whether a row of `table` has been updated or deleted since `savepoint`.
    pub fn has_replaced_rows(&self, table: &Table, savepoint: &Savepoint) -> bool {
        self.draft.replaced.get(&table.id) != savepoint.0.replaced.get(&table.id)
    }

    /// Records how far the change feed `source` has been applied, atomically with the changes.
    pub fn set_feed_offset(&mut self, source: &str, offset: &str) {
        Arc::make_mut(&mut self.draft.snapshot.totals).offsets.insert(source.to_owned(), offset.to_owned());
        self.draft.has_changes = true;
    }

    /// A state to go back to, for a statement that takes several steps.
    pub fn savepoint(&self) -> Savepoint {
        Savepoint(self.draft.clone())
    }

    pub fn roll_back_to(&mut self, savepoint: Savepoint) {
        self.draft = savepoint.0;
    }
}

#[derive(Clone)]
pub struct Savepoint(Draft);

impl Draft {
    /// A failure leaves it of no use.
    pub async fn apply(&mut self, mut change: Change, engine: &Arc<Engine>) -> Result<(Changed, Watch)> {
        change.close().await?;
        let (table, changed, next_row_id) = (change.table.clone(), change.changed, change.next_row_id);
        let watch = std::mem::take(&mut change.watch);
        if changed == Changed::default() {
            return Ok((changed, watch));
        }
        if change.is_large || self.snapshot.pending.bytes > 2 * engine.environment.options.checkpoint_bytes {
            Box::pin(self.flush(engine)).await?;
        }
        if change.is_large {
            for (index, run) in Box::pin(change.write_runs()).await? {
                Box::pin(self.add_run(&index, run)).await?;
            }
        } else {
            let mut entries = change.targets.into_iter().flat_map(|Target { removed, added, .. }| [removed, added]);
            entries.try_for_each(|entries| self.add_pending(entries))?;
        }
        let totals = Arc::make_mut(&mut self.snapshot.totals);
        totals.next_row_id = next_row_id;
        let rows = totals.rows.entry(table.id).or_default();
        *rows = *rows + changed.inserted - changed.deleted;
        if changed.updated + changed.deleted > 0 {
            *self.replaced.entry(table.id).or_default() += 1;
        }
        if !self.changed_tables.contains(&table.id) {
            self.changed_tables.push(table.id);
        }
        self.has_changes = true;
        Ok((changed, watch))
    }

    fn add_pending(&mut self, Entries { shape, sorter, .. }: Entries) -> Result<()> {
        if sorter.is_empty() {
            return Ok(());
        }
        let pending = Arc::make_mut(&mut self.snapshot.pending);
        let mut own = self.own.as_mut().map(Arc::make_mut);
        let (place, table) = (&shape.place, &shape.table);
        let stored = place.index.stored_columns(place.member, table);
        for batch in sorter.into_unsorted() {
            let deleted: ArrayRef = Arc::new(BooleanArray::from(vec![shape.are_tombstones; batch.len()]));
            let columns = shape.rows(batch.columns).columns(table, &stored);
            for (position, value) in batch.keys.iter().flatten().zip(row_values(&columns, deleted)?) {
                own.iter_mut().for_each(|own| own.insert(place.index.id, position, value.clone()));
                pending.insert(place.index.id, position, value);
            }
        }
        Ok(())
    }

    /// Makes this a draft that commits by manifest, with nothing pending. A run is older than the
    /// delta, so the delta is checkpointed first. No commit can refill it while we have the turn.
    pub async fn flush(&mut self, engine: &Arc<Engine>) -> Result<()> {
        if self.new_runs.is_none() {
            self.snapshot.durable().await?;
            engine.checkpoint().await?;
            if let Some(own) = self.own.take() {
                (self.snapshot.pending, self.snapshot.unsynced) = (own, None);
            }
            let Snapshot { version, deltas, .. } = engine.snapshot();
            (self.snapshot.version, self.snapshot.deltas) = (version, deltas);
            self.new_runs = Some(BTreeMap::new());
        }
        for index in self.snapshot.catalog().clone().indexes() {
            let Some(pending) = self.snapshot.pending_layer(index.id) else { continue };
            let selection = Arc::new(Selection::everything(self.snapshot.catalog(), index));
            let scan =
                Scan::new(&engine.environment, selection, vec![pending], Purpose::Rewrite { keep_tombstones: true });
            if let Some(run) = write_run(&engine.environment, scan, cores()).await? {
                self.add_run(index, run).await?;
            }
        }
        self.snapshot.pending = Arc::default();
        Ok(())
    }

    /// Makes `run` the newest of `index`.
    pub async fn add_run(&mut self, index: &Arc<Index>, run: Run) -> Result<()> {
        let new_runs = self.new_runs.get_or_insert_default().entry(index.id).or_default();
        let shared = self.snapshot.version.runs_of(index.id).len() - new_runs.len();
        new_runs.push(Arc::new(run));
        // Background compaction does not see these runs, and a long transaction makes many.
        if new_runs.len() > 8
            && let Some(first) = runs_to_merge(new_runs)
        {
            let fold = Fold { snapshot: &self.snapshot, index, runs: &new_runs[first..], keep_tombstones: true };
            let merged = fold.write(cores()).await?;
            new_runs.splice(first.., merged);
        }
        let runs = Arc::make_mut(&mut self.snapshot.version).runs.entry(index.id).or_default();
        runs.splice(shared.., new_runs.iter().cloned());
        Ok(())
    }
}
