//! A session on an open database.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_pyarrow::{PyArrowType, Table};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::{JoinType, Result, plan_err};
use datafusion::datasource::{MemTable, ViewTable};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{LogicalPlan, TableType};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_ffi::execution::FFI_TaskContextProvider;
use datafusion_merged_index::bindings::{self, Action, Effect};
use datafusion_merged_index::bindings::{Stop, StopOnDrop};
use datafusion_merged_index::{Change, Session};
use futures::TryStreamExt;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::arrow_input::{ArrowRows, Value, scalars};
use crate::catalog::SharedCatalog;
use crate::codec::{BUILT_IN, decode};
use crate::databases::{Settings, Shared};
use crate::errors::raised;
use crate::lifetime::{Lease, Lifetime};
use crate::link::{Link, Linked};
use crate::relation::Relation;
use crate::routing::{Prepared, Route, substitute};
use crate::runtime::wait;

#[pyclass(frozen, module = "datafusion_merged_index._native")]
pub struct Connection {
    open: Arc<Lease<Arc<Open>>>,
    lifetime: Arc<Lifetime>,
}

struct Open {
    shared: Arc<Shared>,
    session: Session,
    catalog: Arc<SharedCatalog>,
    prepared: Prepared,
    /// Has the session's functions as they were before the user added any.
    built_in: Arc<TaskContext>,
}

impl Connection {
    /// The session starts with the host's settings.
    fn on(shared: Arc<Shared>, host: &Bound<PyCapsule>) -> PyResult<Self> {
        let mut config = SessionConfig::new();
        for entry in host_context(host)?.session_config().options().entries() {
            if let Some(value) = entry.value.filter(|_| entry.key.starts_with("datafusion.")) {
                config.options_mut().set(&entry.key, &value).map_err(raised)?;
            }
        }
        let context = SessionContext::new_with_config(config.with_create_default_catalog_and_schema(true));
        bindings::enable_file_tables(&context);
        let session = shared.database.install(&context).map_err(raised)?;
        bindings::mend_every_plan(&session);
        // The host's plans come without the places of their columns in a text.
        session.context().state_ref().write().config_mut().options_mut().sql_parser.collect_spans = false;
        crate::runtime::make_stoppable(&session);
        let (catalog, built_in) = (Arc::new(SharedCatalog::new(session.clone())), session.context().task_ctx());
        let open = Open { catalog, prepared: Prepared::default(), built_in, shared, session };
        let lifetime = Lifetime::new();
        Ok(Self { open: lifetime.lease(Arc::new(open)), lifetime })
    }

    fn open(&self) -> PyResult<Arc<Open>> {
        self.open.get().map_err(raised)
    }

    fn run<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce(Arc<Open>) -> F,
    ) -> PyResult<T> {
        let (work, stop) = (work(self.open()?), Stop::default());
        // Closing ends the lease, and so stops the work.
        let _wanted = self.lifetime.lease(StopOnDrop(stop.clone()));
        wait(py, &stop, self.lifetime.bound(work))
    }

    fn relation(&self, plan: LogicalPlan) -> PyResult<Relation> {
        Ok(Relation::new(&self.open()?.session, plan, TableType::Temporary, &self.lifetime))
    }
}

#[pymethods]
impl Connection {
    #[new]
    fn new(py: Python, path: PathBuf, settings: Settings, host: Bound<PyCapsule>) -> PyResult<Self> {
        let options = settings.options().map_err(raised)?;
        Self::on(wait(py, &Stop::default(), Shared::open(path, options, false))?, &host)
    }

    fn warnings(&self) -> PyResult<Vec<String>> {
        Ok(self.open()?.shared.database.warnings().to_vec())
    }

    fn take_notes(&self) -> PyResult<Vec<String>> {
        Ok(self.open()?.session.take_notes())
    }

    fn new_session(&self, host: Bound<PyCapsule>) -> PyResult<Self> {
        Self::on(self.open()?.shared.clone(), &host)
    }

    fn link(&self) -> PyResult<Link> {
        let Open { session, catalog, .. } = &*self.open()?;
        let linked = Linked { session: session.clone(), own_database: None, catalog: Some(catalog.clone()) };
        Ok(Link::on(linked, self.lifetime.clone(), true))
    }

    fn close(&self, py: Python) -> PyResult<()> {
        let Ok(shared) = self.open.get().map(|open| open.shared.clone()) else { return Ok(()) };
        let lifetime = self.lifetime.clone();
        wait(py, &Stop::default(), async move {
            lifetime.end().await;
            shared.database.clone().close().await?;
            shared.leave().await
        })
    }

    fn in_transaction(&self) -> PyResult<bool> {
        Ok(self.open()?.session.in_transaction())
    }

    #[staticmethod]
    fn substitute(sql: &str, texts: HashMap<String, String>) -> PyResult<String> {
        substitute(sql, &texts).map_err(raised)
    }

    fn route(&self, py: Python, sql: String) -> PyResult<Route> {
        self.run(py, async move |open| {
            Ok(Route::of(bindings::outline(&open.session, &sql)?, &open.catalog, &open.prepared))
        })
    }

    fn sql(&self, py: Python, sql: String, parameters: HashMap<String, Value>) -> PyResult<Relation> {
        let parameters: HashMap<_, _> = parameters.into_iter().map(|(name, value)| (name, value.0)).collect();
        let plan = self.run(py, async move |open| {
            let outline = bindings::outline(&open.session, &sql)?;
            let frame = match parameters.is_empty() {
                true => open.session.sql(&sql).await?,
                false => open.session.sql_with_parameters(&sql, parameters).await?,
            };
            // A time zone changes the types of columns.
            if outline.effect == Effect::Defines
                || sql.to_lowercase().contains("zone") && outline.effect == Effect::Controls
            {
                open.catalog.mark_changed();
            }
            open.prepared.note_success(outline.scope);
            // These can only be the root of a plan, so they are run now.
            let frame = match frame.logical_plan() {
                LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) | LogicalPlan::DescribeTable(_) => {
                    open.session.context().read_batches(frame.collect().await?)?
                }
                _ => frame,
            };
            Ok(frame.into_unoptimized_plan())
        })?;
        self.relation(plan)
    }

    /// A plan of the host's, or `None` if only the host can run it.
    fn decode(&self, plan: &[u8], codec: Bound<PyCapsule>) -> PyResult<Option<Relation>> {
        decode(plan, &self.open()?.built_in, &codec)?.map(|plan| self.relation(plan)).transpose()
    }

    fn stream(&self, rows: Bound<PyAny>, schema: Bound<PyAny>) -> PyResult<Relation> {
        self.relation(ArrowRows::new(rows, &schema)?.into_plan().map_err(raised)?)
    }

    fn owns(&self, name: &str) -> PyResult<bool> {
        let catalog = &self.open()?.catalog;
        Ok(catalog.owns(&catalog.resolve(name.into())))
    }

    fn is_stored(&self, name: &str) -> PyResult<bool> {
        let catalog = &self.open()?.catalog;
        Ok(catalog.is_stored(&catalog.resolve(name.into())))
    }

    fn catalog_name(&self) -> PyResult<String> {
        Ok(self.open()?.catalog.name().to_owned())
    }

    fn stored_schemas(&self) -> PyResult<BTreeSet<String>> {
        Ok(self.open()?.catalog.stored_schemas())
    }

    fn run_script(&self, py: Python, path: PathBuf) -> PyResult<()> {
        self.run(py, async move |open| {
            let outcome = open.session.run_script(path).await;
            open.catalog.mark_changed();
            outcome
        })
    }

    fn set_other_schemas(&self, names: HashSet<String>) -> PyResult<()> {
        self.open()?.catalog.set_other_schemas(names).map_err(raised)
    }

    fn borrow(&self, name: &str, rows: &Relation) -> PyResult<()> {
        let catalog = &self.open()?.catalog;
        let view = ViewTable::new(rows.logical_plan().map_err(raised)?, None);
        catalog.borrow(catalog.resolve(name.into()), Arc::new(view)).map_err(raised)
    }

    /// Borrows the rows as a table in memory, which can be written.
    fn borrow_copy(&self, py: Python, name: &str, rows: Bound<PyAny>) -> PyResult<()> {
        let rows = ArrowRows::of_reader(rows)?;
        let copy = self.run(py, async move |_| {
            let (schema, batches) = rows.read_all().await?;
            MemTable::try_new(schema, vec![batches])
        })?;
        let catalog = &self.open()?.catalog;
        catalog.borrow(catalog.resolve(name.into()), Arc::new(copy)).map_err(raised)
    }

    fn give_back(&self) {
        self.open.get().iter().for_each(|open| open.catalog.give_back());
    }

    /// All our tables, if they have changed since the last call.
    fn changed_tables(&self, py: Python) -> PyResult<Option<BTreeMap<String, Relation>>> {
        let (open, lifetime) = (self.open()?, self.lifetime.clone());
        if bindings::connection(&open.session).database().options().read_only {
            self.run(py, async move |open| open.shared.database.refresh().await)?;
        }
        if !open.catalog.take_change() {
            return Ok(None);
        }
        let tables = self.run(py, async move |open| open.catalog.tables(&lifetime).await);
        tables.inspect_err(|_| open.catalog.mark_changed()).map(Some)
    }

    /// Makes each name mean here what it means in the host.
    fn adopt_functions(&self, names: Vec<String>, host: Bound<PyCapsule>) -> PyResult<()> {
        let (host, open) = (host_context(&host)?, self.open()?);
        let context = open.session.context();
        macro_rules! adopt {
            ($name:ident, $functions:ident, $register:ident, $deregister:ident) => {
                match host.$functions().get($name) {
                    Some(function) => context.$register(function.as_ref().clone()),
                    None if !BUILT_IN.$functions().contains_key($name) => context.$deregister($name),
                    None => {}
                }
            };
        }
        for name in &names {
            adopt!(name, scalar_functions, register_udf, deregister_udf);
            adopt!(name, aggregate_functions, register_udaf, deregister_udaf);
            adopt!(name, window_functions, register_udwf, deregister_udwf);
        }
        Ok(())
    }

    fn write(&self, py: Python, action: &str, table: String, rows: Bound<PyAny>) -> PyResult<u64> {
        let action = action_named(action).map_err(raised)?;
        let rows = ArrowRows::of_reader(rows)?;
        self.run(py, async move |open| bindings::write(&open.session, &table, action, rows.stream()).await)
    }

    fn apply_changes(
        &self,
        py: Python,
        source: String,
        offset: u64,
        changes: Vec<(String, String, Bound<PyAny>)>,
    ) -> PyResult<bool> {
        let change = |(action, table, rows): (String, String, Bound<PyAny>)| {
            let rows = ArrowRows::of_reader(rows)?;
            let rows = self.run(py, async move |_| {
                let (schema, batches) = rows.read_all().await?;
                Ok(concat_batches(&schema, &batches)?)
            })?;
            PyResult::Ok(match action_named(&action).map_err(raised)? {
                Action::Insert => Change::Insert(table, rows),
                Action::Upsert => Change::Upsert(table, rows),
                Action::Delete => Change::Delete(table, rows),
            })
        };
        let changes = changes.into_iter().map(change).collect::<PyResult<Vec<_>>>()?;
        self.run(py, async move |open| match open.session.in_transaction() {
            true => plan_err!("a batch of changes is a transaction of its own: end the open one first"),
            false => open.shared.database.apply_changes(&source, offset, &changes).await,
        })
    }

    fn feed_offset(&self, source: &str) -> PyResult<Option<u64>> {
        Ok(self.open()?.session.snapshot().feed_offset(source))
    }

    fn get(&self, py: Python, table: String, key: Vec<Value>) -> PyResult<Option<PyArrowType<RecordBatch>>> {
        let row = self.run(py, async move |open| open.session.snapshot().get(&table, &scalars(key)).await)?;
        Ok(row.map(PyArrowType))
    }

    #[allow(clippy::too_many_arguments)]
    fn join_range(
        &self,
        py: Python,
        index: String,
        how: String,
        start: Vec<Value>,
        end: Option<Vec<Value>>,
        includes_end: bool,
    ) -> PyResult<PyArrowType<Table>> {
        let (start, end) = (scalars(start), end.map(scalars));
        let rows = self.run(py, async move |open| {
            let end = end.as_deref().map_or(Unbounded, if includes_end { Included } else { Excluded });
            let how =
                how.parse::<JoinType>().or_else(|_| plan_err!("how must be inner, left, right or full, not {how}"))?;
            let rows = open.session.snapshot().join_range(&index, how, (Included(&start[..]), end))?;
            let schema = rows.schema();
            Ok(Table::try_new(rows.try_collect().await?, schema)?)
        });
        rows.map(PyArrowType)
    }
}

fn action_named(name: &str) -> Result<Action> {
    match name {
        "insert" => Ok(Action::Insert),
        "upsert" => Ok(Action::Upsert),
        "delete" => Ok(Action::Delete),
        _ => plan_err!("a change must be insert, upsert or delete, not {name}"),
    }
}

fn host_context(capsule: &Bound<PyCapsule>) -> PyResult<Arc<TaskContext>> {
    let provider = capsule.pointer_checked(Some(c"datafusion_task_context_provider"))?;
    // SAFETY: a capsule of this name holds this type, and the import checked the host's version.
    unsafe { provider.cast::<FFI_TaskContextProvider>().as_ref() }.try_into().map_err(raised)
}
