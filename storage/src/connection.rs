//! One user's line to a database: statements commit one by one, or together between `begin` and `commit`.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use merged_index_columns::{Error, Result};
use parking_lot::RwLock;
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::catalog::TableId;
use crate::database::Database;
use crate::read::Snapshot;
use crate::read_set::{Reads, Reread};
use crate::write::{Savepoint, Transaction};

pub struct Connection {
    /// What the open transaction reads. It is kept apart, so that queries never wait for a statement.
    view: RwLock<Option<Snapshot>>,
    /// `None` beside a view means that the transaction is read-only, or has yet to write.
    open: Arc<Mutex<Option<Transaction>>>,
    /// Of a transaction that will take the writer's turn when it first writes.
    reads: parking_lot::Mutex<Option<Reads>>,
    /// Oldest first, each after its name.
    savepoints: parking_lot::Mutex<Vec<(String, Option<Savepoint>)>>,
    /// The value that each sequence last gave this connection. Under the empty name is the last of all.
    last_values: parking_lot::Mutex<HashMap<String, i64>>,
    database: Database,
}

/// The right to run one statement. Dropping it before `finish` undoes the statement.
pub struct Writer(Scope);

enum Scope {
    Own(Option<Transaction>),
    Open { transaction: OwnedMutexGuard<Option<Transaction>>, undo: Option<Savepoint>, connection: Arc<Connection> },
}

impl Connection {
    pub fn new(database: Database) -> Arc<Self> {
        let (reads, savepoints, last_values) = Default::default();
        Arc::new(Self { database, open: Arc::default(), view: RwLock::default(), reads, savepoints, last_values })
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    pub fn snapshot(&self) -> Snapshot {
        self.view.read().clone().unwrap_or_else(|| self.database.snapshot())
    }

    pub fn in_transaction(&self) -> bool {
        self.view.read().is_some()
    }

    /// Whether its transaction keeps other writers waiting.
    pub fn has_turn(&self) -> bool {
        self.open.try_lock().map_or(true, |open| open.is_some())
    }

    pub async fn begin(&self, read_only: bool) -> Result<()> {
        let mut open = self.open.lock().await;
        if self.in_transaction() {
            return Err(Error::invalid("a transaction is already open: COMMIT or ROLLBACK it first"));
        }
        if !read_only {
            *open = Some(self.database.begin().await?);
        }
        *self.view.write() =
            Some(open.as_ref().map_or_else(|| self.database.snapshot(), |open| open.snapshot().clone()));
        Ok(())
    }

    /// Opens a transaction, unless one is open. It reads one snapshot, and keeps no writer waiting until it writes.
    pub fn begin_deferred(&self) {
        let mut view = self.view.write();
        if view.is_none() {
            (*view, *self.reads.lock()) = (Some(self.database.snapshot()), Some(Reads::default()));
        }
    }

    /// Every read of rows through `snapshot` is reported here.
    pub fn note_read(&self, tables: &[TableId], again: impl FnOnce() -> Option<Reread>) {
        if let Some(reads) = &mut *self.reads.lock() {
            reads.add(tables, again);
        }
    }

    /// Has a deferred transaction take the writer's turn, and move on to the last commit.
    pub async fn take_turn(&self) -> Result<()> {
        if self.reads.lock().is_none() {
            return Ok(());
        }
        let mut open = self.open.lock().await;
        let Some(reads) = self.reads.lock().clone() else { return Ok(()) };
        let transaction = self.database.begin().await?;
        let checked = reads.check(&self.snapshot(), transaction.snapshot(), &self.database.engine).await;
        if checked.is_err() {
            // The next try must find the commit that this one has met.
            let met = transaction.snapshot().clone();
            drop(transaction);
            return met.durable().await.and(checked);
        }
        self.savepoints.lock().iter_mut().for_each(|(_, savepoint)| *savepoint = Some(transaction.savepoint()));
        *self.view.write() = Some(transaction.snapshot().clone());
        *self.reads.lock() = None;
        *open = Some(transaction);
        Ok(())
    }

    pub async fn commit(&self) -> Result<()> {
        match self.end().await? {
            Some(transaction) => transaction.commit().await,
            None => Ok(()),
        }
    }

    pub async fn roll_back(&self) -> Result<()> {
        self.end().await.map(drop)
    }

    async fn end(&self) -> Result<Option<Transaction>> {
        let mut open = self.open.lock().await;
        self.view.write().take().ok_or_else(|| Error::invalid("no transaction is open"))?;
        self.savepoints.lock().clear();
        *self.reads.lock() = None;
        Ok(open.take())
    }

    pub async fn set_savepoint(&self, name: String) -> Result<()> {
        let open = self.open.lock().await;
        if !self.in_transaction() {
            return Err(Error::invalid("a savepoint needs an open transaction: BEGIN one first"));
        }
        self.savepoints.lock().push((name, open.as_ref().map(Transaction::savepoint)));
        Ok(())
    }

    /// Forgets the later ones. Unless `rolls_back` to it, it forgets this one too.
    pub async fn return_to_savepoint(&self, name: &str, rolls_back: bool) -> Result<()> {
        let mut open = self.open.lock().await;
        let mut savepoints = self.savepoints.lock();
        let place = savepoints.iter().rposition(|(own, _)| own == name);
        let place = place.ok_or_else(|| Error::invalid(format!("savepoint {name} does not exist")))?;
        if let (true, Some(transaction), Some(savepoint)) = (rolls_back, open.as_mut(), &savepoints[place].1) {
            transaction.roll_back_to(savepoint.clone());
            *self.view.write() = Some(transaction.snapshot().clone());
        }
        savepoints.truncate(place + usize::from(rolls_back));
        Ok(())
    }

    pub fn note_last_value(&self, sequence: &str, value: i64) {
        self.last_values.lock().extend([(sequence.to_owned(), value), (String::new(), value)]);
    }

    /// Of any sequence, if none is named.
    pub fn last_value(&self, sequence: Option<&str>) -> Option<i64> {
        self.last_values.lock().get(sequence.unwrap_or_default()).copied()
    }

    /// Until the writer is gone, `snapshot` returns what the statement started from.
    pub async fn writer(self: &Arc<Self>) -> Result<Writer> {
        let mut writer = self.writer_at_once().await?;
        writer.transaction().snapshot().durable().await.map(|()| writer)
    }

    /// For a statement that reads through its transaction alone, and so need not wait for the commits before it.
    pub async fn writer_at_once(self: &Arc<Self>) -> Result<Writer> {
        self.take_turn().await?;
        let transaction = self.open.clone().lock_owned().await;
        if let Some(undo) = transaction.as_ref().map(Transaction::savepoint) {
            return Ok(Writer(Scope::Open { transaction, undo: Some(undo), connection: self.clone() }));
        }
        if self.in_transaction() {
            return Err(Error::invalid("cannot write in a READ ONLY transaction"));
        }
        drop(transaction);
        Ok(Writer(Scope::Own(Some(self.database.begin().await?))))
    }
}

impl Writer {
    pub fn transaction(&mut self) -> &mut Transaction {
        let slot = match &mut self.0 {
            Scope::Own(transaction) => transaction,
            Scope::Open { transaction, .. } => &mut **transaction,
        };
        slot.as_mut().expect("a writer has its transaction until it finishes")
    }

    pub async fn finish(mut self) -> Result<()> {
        match &mut self.0 {
            Scope::Own(transaction) => transaction.take().expect("a writer finishes once").commit().await,
            Scope::Open { transaction, undo, connection } => {
                *undo = None;
                *connection.view.write() = transaction.as_ref().map(|open| open.snapshot().clone());
                Ok(())
            }
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if let Scope::Open { transaction, undo, .. } = &mut self.0
            && let (Some(transaction), Some(undo)) = (transaction.as_mut(), undo.take())
        {
            transaction.roll_back_to(undo);
        }
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.database.fmt(f)
    }
}
