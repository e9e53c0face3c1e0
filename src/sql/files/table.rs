//! Surveyed files as a table of one statement.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::catalog::{Session, TableFunctionImpl, TableProvider};
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{DdlStatement, Expr, LogicalPlan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use merged_index_import::Load;
use merged_index_provider::provider_of;

use crate::error::invalid;

pub const READ_FILE: &str = "read_file";

/// That of the table function which stands for the statement's file of this number.
pub fn function_name(number: usize) -> String {
    format!("{READ_FILE}_{}", number + 1)
}

#[derive(Clone)]
pub enum FileTable {
    /// With its number. It is only planned with.
    Guessed(usize, SchemaRef),
    Settled(Arc<Load>),
}

impl FileTable {
    pub fn register(self, state: &mut SessionState, number: usize) {
        state.register_udtf(&function_name(number), Arc::new(self));
    }
}

impl TableFunctionImpl for FileTable {
    fn call(&self, _: &[Expr]) -> Result<Arc<dyn TableProvider>> {
        Ok(Arc::new(self.clone()))
    }
}

#[async_trait]
impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        match self {
            Self::Guessed(_, schema) => schema.clone(),
            Self::Settled(load) => load.schema().clone(),
        }
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Self::Settled(load) = self else { return internal_err!("a file is read before its types are settled") };
        let columns = projection.cloned().unwrap_or_else(|| (0..load.schema().fields().len()).collect());
        let schema = Arc::new(load.schema().project(&columns)?);
        let rows = FileRows { load: load.clone(), columns, schema: schema.clone() };
        Ok(Arc::new(StreamingTableExec::try_new(schema, vec![Arc::new(rows)], None, [], false, limit)?))
    }
}

struct FileRows {
    load: Arc<Load>,
    columns: Vec<usize>,
    schema: SchemaRef,
}

impl PartitionStream for FileRows {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = self.schema.clone();
        stream(self.load.clone(), self.columns.clone(), self.schema.clone(), move |batch| {
            let column = |field: &FieldRef| {
                let own = batch.column_by_name(field.name()).cloned();
                own.unwrap_or_else(|| new_null_array(field.data_type(), batch.num_rows()))
            };
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(
                schema.clone(),
                schema.fields().iter().map(column).collect(),
                &options,
            )?)
        })
    }
}

/// `shape` is given each batch, which has those of `columns` that its file has.
pub fn stream(
    load: Arc<Load>,
    columns: Vec<usize>,
    schema: SchemaRef,
    shape: impl Fn(RecordBatch) -> Result<RecordBatch> + Send + 'static,
) -> SendableRecordBatchStream {
    let mut builder = RecordBatchReceiverStream::builder(schema, 2);
    let sender = builder.tx();
    builder.spawn_blocking(move || {
        load.read(&columns, |batch| sender.blocking_send(shape(batch)).is_ok()).map_err(invalid)
    });
    builder.build()
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(READ_FILE)
    }
}

impl fmt::Debug for FileRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(READ_FILE)
    }
}

/// Whether the plan is sure to read its one file to the end.
pub fn reads_all_rows(plan: &LogicalPlan) -> bool {
    use LogicalPlan::*;
    match plan {
        Dml(_) | Ddl(DdlStatement::CreateMemoryTable(_)) | Projection(_) | SubqueryAlias(_) => {
            plan.inputs().into_iter().all(reads_all_rows)
        }
        TableScan(scan) => provider_of::<FileTable>(&*scan.source).is_some(),
        _ => false,
    }
}
