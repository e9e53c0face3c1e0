//! Applies another system's log of changes, exactly once.

use datafusion::common::Result;

use crate::transaction::Change;
use crate::{Database, Snapshot};

impl Database {
    /// Applies `changes` in order, and records `offset` for `source`, in one transaction.
    ///
    /// `offset` is the source's position after these changes. After a crash, resume from
    /// [`Snapshot::feed_offset`]. A batch whose offset is not past that is taken for a repeat: it
    /// is skipped, and the result is `false`.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
    /// # use datafusion_merged_index::{Change, Database, Options};
    /// # #[tokio::main]
    /// # async fn main() -> datafusion::error::Result<()> {
    /// # let database = Database::open(":memory:", Options::default()).await?;
    /// database.session()?.sql("CREATE TABLE stock (item INT PRIMARY KEY)").await?;
    /// let items = RecordBatch::try_from_iter([("item", Arc::new(Int32Array::from(vec![7])) as ArrayRef)])?;
    /// let changes = [Change::Insert("stock".into(), items)];
    /// assert!(database.apply_changes("warehouse", 41, &changes).await?);
    /// assert!(!database.apply_changes("warehouse", 41, &changes).await?);
    /// assert_eq!(database.snapshot().feed_offset("warehouse"), Some(41));
    /// # Ok(())
    /// # }
    /// ```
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
