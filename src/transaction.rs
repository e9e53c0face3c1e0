//! Writes of Arrow batches, without SQL.

use std::fmt;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::{Stream, TryStreamExt};
use merged_index_operators::external;
use merged_index_storage as storage;
use merged_index_storage::{Changed, SortMemory};

use crate::Snapshot;
use crate::columns::{primary_keys, whole_rows};

/// Rows for the named table, as the methods of [`Transaction`](crate::Transaction) take them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Change {
    /// New rows.
    Insert(String, RecordBatch),
    /// Rows that replace those with their primary keys, or are added. This is how to update.
    Upsert(String, RecordBatch),
    /// The primary keys of rows to remove.
    Delete(String, RecordBatch),
}

/// Changes to any of a database's tables, which become visible together or not at all.
///
/// Columns are matched by name and cast to the table's types; a missing one takes its default. A
/// method that fails changes nothing, and the transaction can go on. Dropping it rolls it back.
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
/// # use datafusion_merged_index::{Database, Options};
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// # let database = Database::open(":memory:", Options::default()).await?;
/// database.session()?.sql("CREATE TABLE stock (item INT PRIMARY KEY, quantity INT DEFAULT 0)").await?;
/// let items = RecordBatch::try_from_iter([("item", Arc::new(Int32Array::from(vec![7, 8])) as ArrayRef)])?;
/// let mut transaction = database.begin().await?;
/// assert_eq!(transaction.insert("stock", &items).await?, 2);
/// assert!(database.snapshot().get("stock", &[7.into()]).await?.is_none());
/// transaction.commit().await?;
/// assert!(database.snapshot().get("stock", &[7.into()]).await?.is_some());
/// # Ok(())
/// # }
/// ```
pub struct Transaction {
    pub(crate) inner: storage::Transaction,
    sort_bytes: usize,
}

impl Transaction {
    pub(crate) fn new(inner: storage::Transaction, sort_bytes: usize) -> Self {
        Self { inner, sort_bytes }
    }

    /// Adds rows, and returns their number. A primary key that is taken is an error.
    pub async fn insert(&mut self, table: &str, rows: &RecordBatch) -> Result<u64> {
        self.apply(&Change::Insert(table.into(), rows.clone())).await
    }

    /// Adds rows, or replaces those with the same primary keys. Of rows that share a key, the last
    /// counts. Returns the number of rows added or replaced.
    pub async fn upsert(&mut self, table: &str, rows: &RecordBatch) -> Result<u64> {
        self.apply(&Change::Upsert(table.into(), rows.clone())).await
    }

    /// Removes the rows with the primary keys in `keys`, and returns how many there were.
    pub async fn delete(&mut self, table: &str, keys: &RecordBatch) -> Result<u64> {
        self.apply(&Change::Delete(table.into(), keys.clone())).await
    }

    /// The database with this transaction's changes so far, for lookups.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.inner.snapshot().clone())
    }

    /// Makes the changes durable and visible.
    pub async fn commit(self) -> Result<()> {
        self.inner.commit().await.map_err(external)
    }

    pub(crate) async fn apply(&mut self, change: &Change) -> Result<u64> {
        let (action, table, rows) = match change {
            Change::Insert(table, rows) => (Action::Insert, table, rows),
            Change::Upsert(table, rows) => (Action::Upsert, table, rows),
            Change::Delete(table, rows) => (Action::Delete, table, rows),
        };
        let rows = futures::stream::iter([Ok(rows.clone())]);
        write_batches(&mut self.inner, table, action, rows, SortMemory::new(self.sort_bytes)).await
    }
}

#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Action {
    Insert,
    Upsert,
    Delete,
}

/// One change, however many batches it has.
pub(crate) async fn write_batches(
    transaction: &mut storage::Transaction,
    table: &str,
    action: Action,
    mut batches: impl Stream<Item = Result<RecordBatch>> + Unpin,
    memory: SortMemory,
) -> Result<u64> {
    let mut staged = transaction.change(table, memory).map_err(external)?;
    let table = staged.table().clone();
    while let Some(rows) = batches.try_next().await? {
        match action {
            Action::Insert => staged.insert(&whole_rows(&staged, &rows)?).await,
            Action::Upsert => staged.upsert(&whole_rows(&staged, &rows)?).await,
            Action::Delete => staged.delete_keys(&primary_keys(&table, &rows)?).await,
        }
        .map_err(external)?;
    }
    let Changed { inserted, updated, deleted } = transaction.apply(staged).await.map_err(external)?;
    Ok(inserted + updated + deleted)
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Transaction({:?})", self.inner.snapshot())
    }
}
