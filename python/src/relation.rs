//! A table or query of ours, as a table of the host's.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{self, TableProvider};
use datafusion::common::{Column, DFSchema, Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType, UNNAMED_TABLE};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_merged_index::Session;
use datafusion_merged_index::bindings::{self, Stop, planning_with};
use merged_index_storage::{Connection, Snapshot};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::lifetime::{Lease, Lifetime};
use crate::opaque::OpaqueExec;
use crate::runtime::{RUNTIME, check_process, without_panic};

/// As an extension of a session's config, it makes the planner read this connection's tables at this snapshot.
type ReadAt = (Arc<Connection>, Snapshot);

/// The runs of queries that the host is planning, by name, each with what it has read so far.
///
/// The host scans each table by itself. Only its settings reach every scan, so one of them carries the name.
pub(crate) static RUNS: Mutex<BTreeMap<String, Vec<Arc<ReadAt>>>> = Mutex::new(BTreeMap::new());

#[pyclass(frozen, from_py_object, module = "datafusion_merged_index._native")]
#[derive(Clone)]
pub struct Relation {
    pub(crate) query: Arc<Lease<(Session, LogicalPlan)>>,
    pub(crate) lifetime: Arc<Lifetime>,
    /// The query's columns, with names made distinct.
    pub(crate) schema: SchemaRef,
    /// Their qualifiers and true names.
    pub(crate) columns: Arc<[Column]>,
    pub(crate) table_type: TableType,
    /// Set once it has been planned against a snapshot.
    pub(crate) planned: Option<Arc<OpaqueExec>>,
}

impl Relation {
    pub fn new(session: &Session, plan: LogicalPlan, table_type: TableType, lifetime: &Arc<Lifetime>) -> Self {
        Self {
            schema: with_distinct_names(plan.schema()),
            columns: plan.schema().columns().into(),
            query: lifetime.lease((session.clone(), plan)),
            lifetime: lifetime.clone(),
            table_type,
            planned: None,
        }
    }

    /// A scan of this table that has the query's own column names.
    pub fn as_plan(&self) -> Result<LogicalPlan> {
        if self.columns.is_empty() {
            return Ok(self.query.get()?.1);
        }
        let scanned = |field: &Arc<Field>| Expr::Column(Column::new(Some(UNNAMED_TABLE), field.name()));
        let renamed = self
            .schema
            .fields()
            .iter()
            .zip(&*self.columns)
            .map(|(field, column)| scanned(field).alias_qualified(column.relation.clone(), &column.name));
        // A scan with the builder would put the query in its place.
        let source = provider_as_source(Arc::new(self.clone()));
        let scan = datafusion::logical_expr::TableScanBuilder::new(TableReference::bare(UNNAMED_TABLE), source);
        LogicalPlanBuilder::from(LogicalPlan::TableScan(scan.build()?)).project(renamed)?.build()
    }

    pub fn logical_plan(&self) -> Result<LogicalPlan> {
        let plan = self.query.get()?.1;
        if plan.schema().fields().iter().zip(self.schema.fields()).all(|(a, b)| a.name() == b.name()) {
            return Ok(plan);
        }
        let renamed = self.columns.iter().zip(self.schema.fields());
        let renamed = renamed.map(|(column, field)| Expr::Column(column.clone()).alias(field.name()));
        LogicalPlanBuilder::from(plan).project(renamed)?.build()
    }

    fn state(&self) -> Result<SessionState> {
        Ok(self.query.get()?.0.context().state())
    }

    /// What all scans of the host's run read, if it has named one: the database as the first of them found it.
    fn snapshot_of_run(&self, host: &dyn catalog::Session) -> Result<Option<Arc<ReadAt>>> {
        let Some(name) = &host.config_options().catalog.location else { return Ok(None) };
        let connection = bindings::connection(&self.query.get()?.0).clone();
        let mut runs = RUNS.lock();
        let Some(read) = runs.get_mut(name) else { return Ok(None) };
        if let Some(known) = read.iter().find(|known| Arc::ptr_eq(&known.0, &connection)) {
            return Ok(Some(known.clone()));
        }
        let snapshot = connection.snapshot();
        read.push(Arc::new((connection, snapshot)));
        Ok(read.last().cloned())
    }

    pub(crate) async fn plan(&self, plan: &LogicalPlan, read_at: Option<Arc<ReadAt>>) -> Result<OpaqueExec> {
        let (mut state, stop) = (self.state()?, Stop::default());
        if let Some(read_at) = read_at {
            state.config_mut().set_extension(read_at);
        }
        let physical = planning_with(Some(stop.clone()), state.create_physical_plan(plan)).await?;
        let named = physical.schema();
        let named = named.fields().iter().zip(with_distinct_names(plan.schema()).fields().to_vec());
        let fields: Vec<_> = named.map(|(field, name)| Field::clone(field).with_name(name.name())).collect();
        let schema = Arc::new(Schema::new_with_metadata(fields, plan.schema().metadata().clone()));
        Ok(OpaqueExec::new(physical, state.task_ctx(), schema, stop, &self.lifetime))
    }

    /// For a host that runs the rest of the query itself.
    async fn plan_part(
        self,
        projection: Option<Vec<usize>>,
        limit: Option<usize>,
        read_at: Option<Arc<ReadAt>>,
    ) -> Result<OpaqueExec> {
        let plan = self.logical_plan()?;
        let columns = plan.schema().columns();
        let mut part = LogicalPlanBuilder::from(plan);
        if let Some(projection) = projection {
            part = part.project(projection.into_iter().map(|column| Expr::Column(columns[column].clone())))?;
        }
        self.plan(&part.limit(0, limit)?.build()?, read_at).await
    }
}

#[async_trait]
impl TableProvider for Relation {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        self.table_type
    }

    /// When a plan comes back from the host, the query takes this table's place.
    fn get_logical_plan(&self) -> Option<Cow<'_, LogicalPlan>> {
        self.logical_plan().ok().map(Cow::Owned)
    }

    async fn scan(
        &self,
        host: &dyn catalog::Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        check_process()?;
        let is_whole = projection.is_none_or(|columns| columns.iter().copied().eq(0..self.columns.len()));
        if let Some(planned) = self.planned.clone().filter(|_| is_whole) {
            return Ok(planned);
        }
        let part = self.clone().plan_part(projection.cloned(), limit, self.snapshot_of_run(host)?);
        let work = self.lifetime.bound(without_panic(part));
        let planned =
            RUNTIME.spawn(work).await.map_err(|cause| datafusion::error::DataFusionError::External(cause.into()));
        Ok(Arc::new(planned??))
    }
}

impl fmt::Debug for Relation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Relation")
    }
}

fn with_distinct_names(schema: &DFSchema) -> SchemaRef {
    let mut taken = HashSet::new();
    let distinct = |field: &Arc<Field>| {
        let mut name = field.name().clone();
        while !taken.insert(name.clone()) {
            name.push('_');
        }
        Field::clone(field).with_name(name)
    };
    let fields: Vec<_> = schema.fields().iter().map(distinct).collect();
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
}
