//! The database as a transaction has left it so far.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use merged_index_columns::Result;

use super::change::{Change, Changed, Target};
use super::entries::Entries;
use super::integrity::{Deferred, Watch};
use crate::block::Selection;
use crate::blocking::cores;
use crate::catalog::{Index, IndexId, TableId};
use crate::delta::{Pending, row_values};
use crate::engine::Engine;
use crate::maintenance::{Fold, runs_to_merge};
use crate::read::{Scan, Snapshot};
use crate::rewrite::write_run;
use crate::run::{Purpose, Run};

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
    pub replaced: BTreeMap<TableId, u64>,
    pub deferred: Deferred,
}

impl Draft {
    pub fn new(snapshot: Snapshot) -> Self {
        Self {
            own: snapshot.unsynced.is_some().then(Arc::default),
            snapshot,
            changed_tables: Vec::new(),
            new_runs: None,
            has_changes: false,
            replaced: BTreeMap::new(),
            deferred: Deferred::default(),
        }
    }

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
        let (placement, table) = (&shape.placement, &shape.table);
        let stored = placement.index.stored_columns(placement.member, table);
        for batch in sorter.into_unsorted() {
            let deleted: ArrayRef = Arc::new(BooleanArray::from(vec![shape.are_tombstones; batch.len()]));
            let columns = shape.rows(batch.columns).columns(table, &stored);
            for (position, value) in batch.keys.iter().flatten().zip(row_values(&columns, deleted)?) {
                own.iter_mut().for_each(|own| own.insert(placement.index.id, position, value.clone()));
                pending.insert(placement.index.id, position, value);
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
