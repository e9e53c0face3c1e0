//! Lookups that skip SQL planning.

use std::ops::{Bound, RangeBounds};
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{JoinType, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::execution::context::ExecutionProps;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use merged_index_operators::{JoinRequest, TableRead, external, key_position, stored_values};
use merged_index_storage::{self as storage, KeyRange, Placement};

/// A database at one moment. It never changes, and keeps the files that it reads from being removed.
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

    /// The row with this primary key, as a batch of one row.
    pub async fn get(&self, table: &str, primary_key: &[ScalarValue]) -> Result<Option<RecordBatch>> {
        let table = self.0.catalog().table(table).map_err(external)?;
        if table.primary_key.is_empty() {
            return plan_err!("table {} has no primary key to find rows by", table.name);
        }
        if table.primary_key.len() != primary_key.len() {
            return plan_err!(
                "the primary key of table {} needs a value for each of ({})",
                table.name,
                table.column_names(&table.primary_key)
            );
        }
        let value = |(value, &column): (&ScalarValue, &usize)| {
            let misfit = || {
                plan_datafusion_err!(
                    "column {} of table {} cannot hold {value:?}",
                    table.column_name(column),
                    table.name
                )
            };
            stored_values(&value.to_array()?, table.data_type(column)).ok_or_else(misfit)
        };
        let key = primary_key.iter().zip(&table.primary_key).map(value).collect::<Result<Vec<_>>>()?;
        let columns: Vec<_> = (0..table.schema.fields().len()).collect();
        let found = self.0.find_by_primary_key(table, &key, &columns).await.map_err(external)?;
        Ok((!found.probes.is_empty()).then(|| RecordBatch::try_new(table.schema.clone(), found.columns)).transpose()?)
    }

    /// The joined rows of one key of a merged index, or of all keys that start with these values.
    /// See [`join_range`](Self::join_range).
    pub fn join_key(&self, index: &str, join_type: JoinType, key: &[ScalarValue]) -> Result<SendableRecordBatchStream> {
        self.join_range(index, join_type, key..=key)
    }

    /// The joined rows of a range of keys. A bound may have fewer values than the key has columns.
    ///
    /// The index's first table is the left side. The join is inner, left, right or full, and all
    /// but the last come in key order. Columns are named `table.column`.
    pub fn join_range<'a>(
        &self,
        index: &str,
        join_type: JoinType,
        keys: impl RangeBounds<&'a [ScalarValue]>,
    ) -> Result<SendableRecordBatchStream> {
        static CONTEXT: LazyLock<Arc<TaskContext>> = LazyLock::new(Arc::default);
        let (name, catalog) = (index, self.0.catalog());
        let index = catalog.index(name).map_err(external)?;
        if index.members.len() != 2 {
            return plan_err!("index {name} has one table, so there is nothing to join");
        }
        let padded = match join_type {
            JoinType::Inner => [false, false],
            JoinType::Left => [false, true],
            JoinType::Right => [true, false],
            JoinType::Full => [true, true],
            other => return plan_err!("a lookup cannot be a {other} join: use SQL"),
        };
        let position = |bound: Bound<&&[ScalarValue]>, is_end: bool| {
            let (values, after) = match bound {
                Bound::Included(values) => (*values, is_end),
                Bound::Excluded(values) => (*values, !is_end),
                Bound::Unbounded => (&[][..], is_end),
            };
            key_position(values, &index.key_types, after)
                .map_err(|value| plan_datafusion_err!("the key of index {name} cannot hold {value:?}"))
        };
        let range = KeyRange { start: position(keys.start_bound(), false)?, end: position(keys.end_bound(), true)? };

        let mut fields = Vec::new();
        let sides = [0, 1].map(|member| {
            let table = catalog.table_of(&index.members[member]);
            let qualified = |field: &Arc<Field>| {
                Field::clone(field)
                    .with_name(format!("{}.{}", table.name, field.name()))
                    .with_nullable(field.is_nullable() || padded[member])
            };
            fields.extend(table.schema.fields().iter().map(qualified));
            (Placement { index: index.clone(), member }, TableRead::of_columns(table, 0..table.schema.fields().len()))
        });
        let schema = Arc::new(Schema::new(fields));
        let request = JoinRequest {
            sides,
            join_type,
            prefix: index.key_types.len(),
            nulls_match: false,
            null_aware: false,
            filter: None,
            schema,
        };
        request.plan(&self.0, None, &ExecutionProps::new())?.within(&range.into()).into_stream(&CONTEXT)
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
