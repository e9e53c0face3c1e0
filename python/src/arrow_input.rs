//! Rows and values that come from Python.

use std::fmt;
use std::sync::Arc;

use arrow_pyarrow::FromPyArrow;
use datafusion::arrow::array::{ArrayData, RecordBatch, make_array};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::ffi_stream::ArrowArrayStreamReader;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::{DataFusionError, Result, ScalarValue};
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, UNNAMED_TABLE};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::TryStreamExt;
use pyo3::prelude::*;

use crate::errors::raised;
use crate::runtime::RUNTIME;

/// Anything with `__arrow_c_stream__`, which is called each time that the rows are read.
#[derive(Clone)]
pub struct ArrowRows {
    rows: Arc<Py<PyAny>>,
    schema: SchemaRef,
}

impl ArrowRows {
    pub fn new(rows: Bound<PyAny>, schema: &Bound<PyAny>) -> PyResult<Self> {
        Ok(Self { rows: Arc::new(rows.unbind()), schema: Arc::new(Schema::from_pyarrow_bound(schema)?) })
    }

    pub fn of_reader(reader: Bound<PyAny>) -> PyResult<Self> {
        let schema = reader.getattr("schema")?;
        Self::new(reader, &schema)
    }

    pub fn into_plan(self) -> Result<LogicalPlan> {
        let table = StreamingTable::try_new(self.schema.clone(), vec![Arc::new(self)])?;
        LogicalPlanBuilder::scan(UNNAMED_TABLE, provider_as_source(Arc::new(table)), None)?.build()
    }

    pub async fn read_all(self) -> Result<(SchemaRef, Vec<RecordBatch>)> {
        let batches = self.stream().try_collect::<Vec<_>>().await?;
        Ok((self.schema, batches))
    }

    /// Reading may run Python code, so it has a thread of its own.
    pub fn stream(&self) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStream::builder(self.schema.clone(), 2);
        let (rows, sender) = (self.rows.clone(), stream.tx());
        let read = move || {
            let reader = Python::attach(|py| ArrowArrayStreamReader::from_pyarrow_bound(rows.bind(py)));
            for batch in reader.map_err(|cause| DataFusionError::Execution(cause.to_string()))? {
                if sender.blocking_send(Ok(batch?)).is_err() {
                    break;
                }
            }
            Ok(())
        };
        stream.spawn_blocking_on(read, RUNTIME.handle());
        stream.build()
    }
}

impl PartitionStream for ArrowRows {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        self.stream()
    }
}

impl fmt::Debug for ArrowRows {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Python")
    }
}

/// The value in a pyarrow array of one.
pub struct Value(pub ScalarValue);

impl FromPyObject<'_, '_> for Value {
    type Error = PyErr;

    fn extract(array: Borrowed<PyAny>) -> PyResult<Self> {
        ScalarValue::try_from_array(&make_array(ArrayData::from_pyarrow_bound(&array)?), 0).map(Self).map_err(raised)
    }
}

pub fn scalars(values: Vec<Value>) -> Vec<ScalarValue> {
    values.into_iter().map(|value| value.0).collect()
}
