//! A session as PEP 249 uses one. It has no part of the host, so a small statement costs microseconds.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::common::Result;
use datafusion_merged_index::bindings::{Stop, StopOnDrop};
use datafusion_merged_index::{Session, bindings};
use pyo3::prelude::*;

use crate::catalog::SharedCatalog;
use crate::databases::{Settings, Shared};
use crate::errors::raised;
use crate::lifetime::{Lease, Lifetime};
use crate::outcome::Outcome;
use crate::parameters::values_of;
use crate::runtime::{wait, wait_here};

#[pyclass(frozen, module = "datafusion_merged_index._native")]
pub struct Link {
    open: Arc<Lease<Arc<Linked>>>,
    lifetime: Arc<Lifetime>,
    autocommit: AtomicBool,
}

pub struct Linked {
    pub session: Session,
    /// `None` where the session is a context's, which closes it.
    pub own_database: Option<Arc<Shared>>,
    /// That of the context, which must learn of new tables.
    pub catalog: Option<Arc<SharedCatalog>>,
}

fn starts_with<const N: usize>(sql: &str, words: [&str; N]) -> bool {
    words.iter().any(|word| bindings::first_word(sql).eq_ignore_ascii_case(word))
}

impl Link {
    pub fn on(linked: Linked, lifetime: Arc<Lifetime>, autocommit: bool) -> Self {
        Self { open: lifetime.lease(Arc::new(linked)), lifetime, autocommit: autocommit.into() }
    }

    fn open(&self) -> PyResult<Arc<Linked>> {
        self.open.get().map_err(raised)
    }

    /// Whether a transaction must be opened before `sql`.
    fn begins_before(&self, session: &Session, sql: &str) -> bool {
        !self.autocommit.load(Ordering::Relaxed) && !session.in_transaction() && !starts_with(sql, ["begin", "start"])
    }

    /// For work that may plan. It gives the lease that keeps the plan running, too.
    fn run<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce(Arc<Linked>) -> F,
    ) -> PyResult<(T, Arc<Lease<StopOnDrop>>)> {
        let (open, stop) = (self.open()?, Stop::default());
        let wanted = self.lifetime.lease(StopOnDrop(stop.clone()));
        Ok((wait(py, &stop, self.lifetime.bound(work(open)))?, wanted))
    }

    fn end_transaction(&self, py: Python, sql: &str) -> PyResult<()> {
        let open = self.open()?;
        if open.session.in_transaction() {
            wait_here(py, bindings::execute_compiled(&open.session, sql, &[]))?;
        }
        Ok(())
    }
}

#[pymethods]
impl Link {
    #[new]
    fn new(py: Python, path: PathBuf, settings: Settings, autocommit: bool) -> PyResult<Self> {
        let options = settings.options().map_err(raised)?;
        let shared = wait(py, &Stop::default(), Shared::open(path, options, true))?;
        let session = shared.database.session().map_err(raised)?;
        crate::runtime::make_stoppable(&session);
        Ok(Self::on(Linked { session, own_database: Some(shared), catalog: None }, Lifetime::new(), autocommit))
    }

    #[getter]
    fn autocommit(&self) -> bool {
        self.autocommit.load(Ordering::Relaxed)
    }

    #[setter]
    fn set_autocommit(&self, autocommit: bool) {
        self.autocommit.store(autocommit, Ordering::Relaxed);
    }

    #[getter]
    fn in_transaction(&self) -> PyResult<bool> {
        Ok(self.open()?.session.in_transaction())
    }

    fn execute(&self, py: Python, sql: &str, parameters: &Bound<PyAny>) -> PyResult<Outcome> {
        let (open, values) = (self.open()?, values_of(parameters)?);
        let begins = self.begins_before(&open.session, sql);
        let compiled = async {
            if begins {
                bindings::begin_deferred(&open.session).await?;
            }
            bindings::execute_compiled(&open.session, sql, &values).await
        };
        if let Some(output) = wait_here(py, compiled)? {
            return Ok(Outcome::new(output, None));
        }
        let text = sql.to_owned();
        let (output, wanted) = self.run(py, async move |open| open.session.execute(&text, &values).await)?;
        if output.schema().is_none() && output.rows_changed().is_none() || starts_with(sql, ["create"]) {
            open.catalog.iter().for_each(|catalog| catalog.mark_changed());
        }
        Ok(Outcome::new(output, Some((&self.lifetime, wanted))))
    }

    fn execute_many(&self, py: Python, sql: String, rows: &Bound<PyAny>) -> PyResult<u64> {
        let rows = rows.try_iter()?.map(|row| values_of(&row?)).collect::<PyResult<Vec<_>>>()?;
        let begins = self.begins_before(&self.open()?.session, &sql);
        let work = async move |open: Arc<Linked>| {
            if begins {
                bindings::begin_deferred(&open.session).await?;
            }
            open.session.execute_many(&sql, &rows).await
        };
        Ok(self.run(py, work)?.0)
    }

    fn commit(&self, py: Python) -> PyResult<()> {
        self.end_transaction(py, "COMMIT")
    }

    fn rollback(&self, py: Python) -> PyResult<()> {
        self.end_transaction(py, "ROLLBACK")
    }

    fn close(&self, py: Python) -> PyResult<()> {
        let Some(shared) = self.open.get().ok().and_then(|open| open.own_database.clone()) else { return Ok(()) };
        let lifetime = self.lifetime.clone();
        wait(py, &Stop::default(), async move {
            lifetime.end().await;
            shared.leave().await
        })
    }

    fn take_notes(&self) -> PyResult<Vec<String>> {
        Ok(self.open()?.session.take_notes())
    }

    fn warnings(&self) -> PyResult<Vec<String>> {
        Ok(bindings::connection(&self.open()?.session).database().warnings().to_vec())
    }

    /// Whether the statement names no table but those of this session.
    fn knows(&self, py: Python, sql: &str) -> PyResult<bool> {
        let sql = bindings::numbered(sql);
        let work = async move |open: Arc<Linked>| {
            let outline = bindings::outline(&open.session, &sql)?;
            let is_known = |name| open.session.context().table_exist(name).unwrap_or_default();
            Ok(outline.tables.into_iter().all(is_known))
        };
        Ok(self.run(py, work)?.0)
    }

    #[staticmethod]
    fn numbered(sql: &str) -> String {
        bindings::numbered(sql)
    }
}
