//! What a statement has given a cursor.

use std::sync::Arc;

use arrow_pyarrow::PyArrowType;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::execution::SendableRecordBatchStream;
use datafusion_merged_index::Output;
use datafusion_merged_index::bindings::{Stop, StopOnDrop};
use futures::TryStreamExt;
use pyo3::prelude::*;
use pyo3::types::PyList;
use tokio::sync::Mutex;

use crate::arrow_input::ArrowRows;
use crate::errors::raised;
use crate::lifetime::{Lease, Lifetime};
use crate::runtime::wait;
use crate::tuples::append_rows;

#[pyclass(module = "datafusion_merged_index._native")]
pub struct Outcome {
    schema: Option<SchemaRef>,
    /// It is -1 if the statement is no write.
    #[pyo3(get)]
    row_count: i64,
    #[pyo3(get)]
    last_row_id: Option<i64>,
    ready: Option<RecordBatch>,
    rest: Option<Running>,
    /// It is raised again, so that no later fetch takes the rows for complete.
    failure: Option<PyErr>,
}

struct Running {
    batches: Arc<Lease<Arc<Mutex<SendableRecordBatchStream>>>>,
    lifetime: Arc<Lifetime>,
    wanted: Arc<Lease<StopOnDrop>>,
}

impl Outcome {
    /// A statement that has a plan comes with its connection's lifetime, and the lease that keeps it running.
    pub fn new(output: Output, plan: Option<(&Arc<Lifetime>, Arc<Lease<StopOnDrop>>)>) -> Self {
        let (schema, row_count) = (output.schema().cloned(), output.rows_changed().map_or(-1, |rows| rows as i64));
        let last_key = output.last_key().filter(|key| key.data_type().is_integer());
        let last_row_id =
            last_key.and_then(|key| key.cast_to(&datafusion::arrow::datatypes::DataType::Int64).ok()?.try_into().ok());
        let (ready, rest) = output.into_batches();
        let rest = rest.zip(plan).map(|(rest, (lifetime, wanted))| Running::new(rest, lifetime.clone(), wanted));
        Self { schema, row_count, last_row_id, ready, rest, failure: None }
    }

    fn next_batch(&mut self, py: Python) -> PyResult<Option<RecordBatch>> {
        loop {
            if let Some(ready) = self.ready.take().filter(|batch| batch.num_rows() > 0) {
                return Ok(Some(ready));
            }
            let Some(Running { batches, lifetime, wanted }) = &self.rest else {
                return self.failure.as_ref().map_or(Ok(None), |error| Err(error.clone_ref(py)));
            };
            let (batches, stop) = (batches.get().map_err(raised)?, wanted.with(|own| own.0.clone()).map_err(raised)?);
            match wait(py, &stop, lifetime.bound(async move { batches.lock().await.try_next().await })) {
                Ok(Some(batch)) => self.ready = Some(batch),
                Ok(None) => self.rest = None,
                Err(error) => {
                    (self.rest, self.failure) = (None, Some(error.clone_ref(py)));
                    return Err(error);
                }
            }
        }
    }
}

impl Running {
    fn new(batches: SendableRecordBatchStream, lifetime: Arc<Lifetime>, wanted: Arc<Lease<StopOnDrop>>) -> Self {
        Self { batches: lifetime.lease(Arc::new(Mutex::new(batches))), lifetime, wanted }
    }
}

#[pymethods]
impl Outcome {
    #[staticmethod]
    fn of_rows(reader: Bound<PyAny>) -> PyResult<Self> {
        let (batches, lifetime) = (ArrowRows::of_reader(reader)?.stream(), Lifetime::new());
        let (schema, wanted) = (Some(batches.schema()), lifetime.lease(StopOnDrop(Stop::default())));
        Ok(Self {
            schema,
            row_count: -1,
            last_row_id: None,
            ready: None,
            failure: None,
            rest: Some(Running::new(batches, lifetime, wanted)),
        })
    }

    #[getter]
    fn has_rows(&self) -> bool {
        self.schema.is_some()
    }

    fn schema(&self) -> PyArrowType<Schema> {
        PyArrowType(self.schema.as_deref().cloned().unwrap_or_else(Schema::empty))
    }

    #[pyo3(signature = (most=None))]
    fn fetch<'py>(&mut self, py: Python<'py>, most: Option<usize>) -> PyResult<Bound<'py, PyList>> {
        let (rows, mut wanted) = (PyList::empty(py), most.unwrap_or(usize::MAX));
        while wanted > 0
            && let Some(mut batch) = self.next_batch(py)?
        {
            if batch.num_rows() > wanted {
                self.ready = Some(batch.slice(wanted, batch.num_rows() - wanted));
                batch = batch.slice(0, wanted);
            }
            append_rows(&batch, &rows)?;
            wanted -= batch.num_rows();
        }
        Ok(rows)
    }

    fn fetch_batch(&mut self, py: Python) -> PyResult<Option<PyArrowType<RecordBatch>>> {
        Ok(self.next_batch(py)?.map(PyArrowType))
    }
}
