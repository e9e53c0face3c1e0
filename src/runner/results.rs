//! The data frames that our own statements return.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray, UInt64Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::LogicalPlanBuilder;
use merged_index_storage::Snapshot;

use super::Runner;

impl Runner {
    pub(crate) fn no_result(&self) -> Result<DataFrame> {
        Ok(DataFrame::new(self.context.state(), LogicalPlanBuilder::empty(false).build()?))
    }

    pub(crate) fn result(&self, batches: Vec<RecordBatch>) -> Result<DataFrame> {
        self.context.read_batches(batches)
    }

    /// It has the columns of `schema` even with no rows.
    pub(crate) fn rows_result(&self, schema: SchemaRef, mut batches: Vec<RecordBatch>) -> Result<DataFrame> {
        batches.extend(batches.is_empty().then(|| RecordBatch::new_empty(schema)));
        self.result(batches)
    }

    pub(crate) fn count_result(&self, count: u64) -> Result<DataFrame> {
        self.result(vec![RecordBatch::try_from_iter([(
            "count",
            Arc::new(UInt64Array::from(vec![count])) as ArrayRef,
        )])?])
    }

    pub(crate) fn verified(&self, snapshot: &Snapshot) -> Result<DataFrame> {
        let rows = snapshot
            .catalog()
            .tables()
            .iter()
            .map(|table| [table.name.clone(), snapshot.row_count(table).to_string(), "ok".into()].map(Some));
        self.text_result(["table_name", "rows", "status"], rows.collect())
    }

    pub(crate) fn text_result<const N: usize>(
        &self,
        names: [&str; N],
        rows: Vec<[Option<String>; N]>,
    ) -> Result<DataFrame> {
        let column =
            |place: usize| Arc::new(rows.iter().map(|row| row[place].as_deref()).collect::<StringArray>()) as ArrayRef;
        self.result(vec![RecordBatch::try_from_iter(
            names.into_iter().enumerate().map(|(place, name)| (name, column(place))),
        )?])
    }
}
