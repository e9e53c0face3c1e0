//! What Python can ask of a relation.

use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;
use datafusion_merged_index::bindings::Stop;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::codec::export_provider;
use crate::errors::raised;
use crate::relation::{RUNS, Relation};
use crate::runtime::{check_process, wait};

#[pymethods]
impl Relation {
    /// Until `end_run`, the scans of a host whose `datafusion.catalog.location` is `name` share one snapshot.
    #[staticmethod]
    fn begin_run(name: String) {
        RUNS.lock().insert(name, Vec::new());
    }

    #[staticmethod]
    fn end_run(name: &str) {
        // Dropped outside the lock, since that may close a database.
        let _read = RUNS.lock().remove(name);
    }

    /// This query, planned against the database as it is now.
    fn planned(&self, py: Python) -> PyResult<Self> {
        check_process().map_err(raised)?;
        let this = self.clone();
        let work = async move {
            let planned = this.plan(&this.query.get()?.1, None).await?;
            Ok(Self { schema: planned.schema(), planned: Some(Arc::new(planned)), ..this })
        };
        wait(py, &Stop::default(), self.lifetime.bound(work))
    }

    /// Stops the planned query, which the host may leave running when it is interrupted.
    fn stop(&self) {
        if let Some(planned) = &self.planned {
            planned.stop.request();
        }
    }

    /// Raises the error that running the planned query met, if it met one.
    fn raise_failure(&self) -> PyResult<()> {
        self.planned
            .as_ref()
            .and_then(|planned| planned.failure.lock().clone())
            .map_or(Ok(()), |error| Err(error.into()))
    }

    fn __datafusion_table_provider__<'py>(&self, session: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyCapsule>> {
        self.query.get().map_err(raised)?;
        PyCapsule::new_with_value(session.py(), export_provider(Arc::new(self.clone())), c"datafusion_table_provider")
    }
}
