//! The one writer's changes, which it sees and nobody else does until it commits.

use std::sync::Arc;

use merged_index_columns::Result;
use tokio::sync::OwnedMutexGuard;

use super::draft::Draft;
use super::{Change, Changed};
use crate::catalog::Table;
use crate::database::Database;
use crate::read::Snapshot;
use crate::sort::SortMemory;

/// A method that fails, or is cancelled, leaves the transaction as it was. Dropping it rolls back.
pub struct Transaction {
    pub(super) draft: Draft,
    pub(super) turn: OwnedMutexGuard<()>,
    pub(super) database: Database,
    pub(super) is_follower: bool,
}

impl Transaction {
    pub(crate) fn new(database: Database, turn: OwnedMutexGuard<()>) -> Self {
        Self { draft: Draft::new(database.engine.writers_snapshot()), turn, database, is_follower: false }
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

    /// With no names, it speaks of all constraints that can be deferred. Those that no longer wait are checked now.
    pub async fn set_deferred(&mut self, names: &[String], is_deferred: bool) -> Result<()> {
        self.draft.deferred.set(names, is_deferred, &self.draft.snapshot).await
    }

    pub(super) async fn check_deferred(&mut self) -> Result<()> {
        self.draft.deferred.check(&self.draft.snapshot).await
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
