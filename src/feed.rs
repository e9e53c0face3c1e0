//! Applies another system's log of changes, exactly once.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;

use crate::{Database, Snapshot};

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

impl Database {
    /// Applies `changes` in order, and records `offset` for `source`, in one transaction.
    ///
    /// `offset` is the source's position after these changes. After a crash, resume from
    /// [`Snapshot::feed_offset`]. A batch whose offset is not past that is taken for a repeat: it
    /// is skipped, and the result is `false`.
    pub async fn apply_changes(&self, source: &str, offset: u64, changes: &[Change]) -> Result<bool> {
        let mut transaction = self.begin().await?;
        if transaction.snapshot().feed_offset(source).is_some_and(|applied| offset <= applied) {
            return transaction.commit().await.map(|()| false);
        }
        for change in changes {
            transaction.apply(change).await?;
        }
        transaction.inner.set_feed_offset(source, &offset.to_string());
        transaction.commit().await.map(|()| true)
    }
}

impl Snapshot {
    /// The offset of the last batch applied from `source`, if any.
    pub fn feed_offset(&self, source: &str) -> Option<u64> {
        self.0.feed_offset(source)?.parse().ok()
    }
}
