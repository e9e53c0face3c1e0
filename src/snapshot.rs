//! Lookups that skip SQL planning.

use std::ops::RangeBounds;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{JoinType, Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use merged_index_operators::{external, stored_values};
use merged_index_storage::{self as storage, Table};

use crate::columns::primary_keys;
use crate::error::{invalid, refuse};

/// A database at one moment. It never changes, and keeps the files that it reads from being removed.
///
/// ```
/// # use datafusion_merged_index::{Database, Options};
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// # let database = Database::open(":memory:", Options::default()).await?;
/// let session = database.session()?;
/// session.sql("CREATE TABLE stock (item INT PRIMARY KEY, name TEXT) AS VALUES (7, 'tea')").await?;
/// let before = database.snapshot();
/// session.sql("DELETE FROM stock").await?;
/// assert!(before.get("stock", &[7.into()]).await?.is_some());
/// assert!(database.snapshot().get("stock", &[7.into()]).await?.is_none());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Snapshot(pub(crate) storage::Snapshot);

/// How an index is stored.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IndexInfo {
    /// `None` for the index that a table has of its own, on its primary key or in order of arrival.
    pub name: Option<String>,
    /// Its members.
    pub tables: Vec<String>,
    /// The number of its columnar runs.
    pub runs: usize,
    /// Their size on disk.
    pub bytes: u64,
    /// The entries written to it since the last checkpoint.
    pub pending_entries: u64,
}

impl Snapshot {
    /// The columns of a table.
    pub fn schema(&self, table: &str) -> Result<SchemaRef> {
        Ok(self.0.catalog().table(table).map_err(external)?.schema.clone())
    }

    /// The rows that have the primary keys in `keys`, in the keys' order. Columns are matched by name.
    pub async fn get_all(&self, table: &str, keys: &RecordBatch) -> Result<RecordBatch> {
        let table = self.keyed_table(table)?;
        self.find(table, &primary_keys(table, keys)?).await
    }

    /// The row with this primary key, as a batch of one row.
    pub async fn get(&self, table: &str, primary_key: &[ScalarValue]) -> Result<Option<RecordBatch>> {
        let table = self.keyed_table(table)?;
        if table.primary_key.len() != primary_key.len() {
            return refuse!(
                "the primary key of table {} needs a value for each of ({})",
                table.name,
                table.column_names(&table.primary_key)
            );
        }
        let value = |(value, &column): (&ScalarValue, &usize)| {
            let misfit = || {
                invalid(format!("column {} of table {} cannot hold {value:?}", table.column_name(column), table.name))
            };
            stored_values(&value.to_array()?, table.data_type(column)).ok_or_else(misfit)
        };
        let key = primary_key.iter().zip(&table.primary_key).map(value).collect::<Result<Vec<_>>>()?;
        Ok(Some(self.find(table, &key).await?).filter(|row| row.num_rows() > 0))
    }

    fn keyed_table(&self, name: &str) -> Result<&Arc<Table>> {
        let table = self.0.catalog().table(name).map_err(external)?;
        if table.primary_key.is_empty() {
            return refuse!("table {name} has no primary key to find rows by");
        }
        Ok(table)
    }

    async fn find(&self, table: &Arc<Table>, keys: &[ArrayRef]) -> Result<RecordBatch> {
        let columns: Vec<_> = (0..table.schema.fields().len()).collect();
        self.0.durable().await.map_err(external)?;
        let found = self.0.find_by_primary_key(table, keys, &columns).await.map_err(external)?;
        Ok(RecordBatch::try_new(table.schema.clone(), found.columns)?)
    }

    /// The joined rows of one key of a merged index, or of all keys that start with these values.
    /// See [`join_range`](Self::join_range).
    pub fn join_key(&self, index: &str, join_type: JoinType, key: &[ScalarValue]) -> Result<SendableRecordBatchStream> {
        self.join_range(index, join_type, key..=key)
    }

    /// The joined rows of a range of keys. A bound may have fewer values than the key has columns.
    ///
    /// This plans a [lookup](Self::prepare_join) of all columns, and runs it once.
    pub fn join_range<'a>(
        &self,
        index: &str,
        join_type: JoinType,
        keys: impl RangeBounds<&'a [ScalarValue]>,
    ) -> Result<SendableRecordBatchStream> {
        self.prepare_join(index, join_type, &[])?.range(self, keys)
    }

    /// Every index, the tables' own among them.
    pub fn indexes(&self) -> Vec<IndexInfo> {
        let catalog = self.0.catalog();
        let describe = |index: &Arc<storage::Index>| {
            let summary = self.0.summary(index);
            IndexInfo {
                name: index.name.clone(),
                tables: index.members.iter().map(|member| catalog.table_of(member).name.clone()).collect(),
                runs: summary.runs,
                bytes: summary.run_bytes,
                pending_entries: summary.delta_entries,
            }
        };
        catalog.indexes().iter().map(describe).collect()
    }
}
