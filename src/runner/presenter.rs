//! What one session sees of a database: its schemas, its tables in the session's time zone, and its views as plans.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{
    self, CatalogProvider, CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList, MemorySchemaProvider,
    SchemaProvider, TableProvider,
};
use datafusion::common::{Column, Result, plan_err};
use datafusion::datasource::ViewTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;
use datafusion::sql::resolve::resolve_table_references;
use datafusion::sql::sqlparser::ast;
use merged_index_dialect::{Declared, SequenceHolder, built_in_state, parse_query, quoted, respell};
use merged_index_mends::{plan_statement, with_final_columns};
use merged_index_provider as provider;
use merged_index_provider::{MergedIndexSchemaProvider, MergedIndexTableProvider};
use merged_index_storage::{Connection, Table, TableId, View};
use parking_lot::{Mutex, RwLock};

use crate::error::refuse;
use crate::file_catalog::WithoutSchema;

/// Views inside each other.
const MAX_VIEW_DEPTH: usize = 64;

type BySchema = HashMap<Option<String>, Arc<dyn SchemaProvider>>;

#[derive(Clone)]
pub(crate) struct Presenter {
    connection: Arc<Connection>,
    home: (String, String),
    state: Weak<RwLock<SessionState>>,
    /// The session's own tables in each schema that is shown, the default one being `None`.
    own_tables: Arc<Mutex<BySchema>>,
    /// It keeps these if another session declares them again.
    views_declared: Arc<Mutex<HashMap<String, View>>>,
    /// Each with the tables that there were then.
    pub schemas_declared: Arc<Mutex<HashMap<String, Vec<TableId>>>>,
    /// The views that are being planned, the outermost first.
    path: Vec<String>,
}

impl Presenter {
    pub fn new(connection: Arc<Connection>, home: (String, String), state: Weak<RwLock<SessionState>>) -> Self {
        let (own_tables, views_declared, schemas_declared) = Default::default();
        Self { connection, home, state, own_tables, views_declared, schemas_declared, path: Vec::new() }
    }

    fn schema(&self, stored_schema: Option<String>, users: Arc<dyn SchemaProvider>) -> MergedIndexSchemaProvider {
        MergedIndexSchemaProvider {
            connection: self.connection.clone(),
            stored_schema,
            users,
            presenter: Arc::new(self.clone()),
        }
    }

    pub fn show_home(&self, catalog: &dyn CatalogProvider, users: Arc<dyn SchemaProvider>) -> Result<()> {
        let home = self.schema(None, users.clone());
        home.check_names()?;
        self.own_tables.lock().insert(None, users);
        catalog.register_schema(&self.home.1, Arc::new(home)).map(drop)
    }

    /// Makes the session's catalog have the schemas that are stored now.
    pub fn show_schemas(&self, context: &SessionContext) -> Result<()> {
        let (snapshot, mut shown) = (self.connection.snapshot(), self.own_tables.lock());
        let stored = &snapshot.catalog().objects().schemas;
        let gone: Vec<_> = shown.keys().flatten().filter(|name| !stored.contains(*name)).cloned().collect();
        let new: Vec<_> = stored
            .iter()
            .filter(|name| **name != self.home.1 && !shown.contains_key(&Some(name.to_string())))
            .collect();
        let Some(mut catalog) = (!gone.is_empty() || !new.is_empty()).then(|| context.catalog(&self.home.0)).flatten()
        else {
            return Ok(());
        };
        for name in gone {
            if catalog.deregister_schema(&name, true).is_err() {
                catalog = Arc::new(WithoutSchema::new(catalog, &name));
                context.register_catalog(&self.home.0, catalog.clone());
            }
            self.schemas_declared.lock().remove(&name);
            shown.remove(&Some(name));
        }
        for name in new {
            let users = catalog.schema(name).unwrap_or_else(|| Arc::new(MemorySchemaProvider::new()));
            catalog.register_schema(name, Arc::new(self.schema(Some(name.clone()), users.clone())))?;
            shown.insert(Some(name.clone()), users);
        }
        Ok(())
    }

    /// Whether the session has a table or view of its own where this name of the database's would be.
    pub fn session_has(&self, name: &str) -> bool {
        let snapshot = self.connection.snapshot();
        let (schema, name) = snapshot.catalog().objects().split(name);
        self.own_tables.lock().get(&schema.map(String::from)).is_some_and(|own| own.table_exist(name))
    }

    pub fn declare(&self, name: &str, view: View) {
        self.views_declared.lock().insert(name.into(), view);
    }

    pub fn has_declared(&self, name: &str, id: u64) -> bool {
        self.views_declared.lock().get(name).is_some_and(|view| view.id == id)
    }

    fn zone(&self) -> Option<String> {
        self.state.upgrade()?.read().config_options().execution.time_zone.clone()
    }

    /// `table` with its instants in the session's time zone.
    pub fn zoned(&self, table: MergedIndexTableProvider) -> Result<MergedIndexTableProvider> {
        let stored = table.table();
        let is_zoned =
            |field: &Field| matches!(field.data_type(), DataType::Timestamp(..)) && Declared::of(field).is_some();
        let columns =
            Vec::from_iter((0..stored.schema.fields().len()).filter(|&column| is_zoned(stored.schema.field(column))));
        match (!columns.is_empty()).then(|| self.zone()).flatten() {
            Some(zone) => table.in_zone(&columns, &zone),
            None => Ok(table),
        }
    }

    /// Plans the query of the view `name` on what is stored, and nothing else.
    pub async fn plan(&self, name: &str, query: &str) -> Result<LogicalPlan> {
        if self.path.iter().any(|own| own == name) || self.path.len() == MAX_VIEW_DEPTH {
            return refuse!("view {name} is inside itself, or inside more than {MAX_VIEW_DEPTH} others");
        }
        let inner = Self { path: [&self.path[..], &[name.to_owned()]].concat(), ..self.clone() };
        let (catalog, catalogs) = (MemoryCatalogProvider::new(), MemoryCatalogProviderList::new());
        let stored = self.connection.snapshot().catalog().objects().schemas.clone();
        for schema in stored.into_iter().map(Some).chain([None]) {
            let name = schema.clone().unwrap_or_else(|| self.home.1.clone());
            catalog.register_schema(&name, Arc::new(inner.schema(schema, Arc::new(MemorySchemaProvider::new()))))?;
        }
        catalogs.register_catalog(self.home.0.clone(), Arc::new(catalog));
        let (mut state, mut query) = (built_in_state(), parse_query(query)?);
        state.register_catalog_list(Arc::new(catalogs));
        let options = state.config_mut().options_mut();
        (options.catalog.default_catalog, options.catalog.default_schema) = self.home.clone();
        options.execution.time_zone = self.zone();
        respell(&mut query, &mut state, &SequenceHolder::Connection(self.connection.clone()))?;
        let plan = plan_statement(&mut state, Statement::Statement(Box::new(ast::Statement::Query(query)))).await?;
        Ok(with_final_columns(state.config_options(), plan))
    }

    fn missing_table(&self, view: &View) -> Option<String> {
        let query = Statement::Statement(Box::new(ast::Statement::Query(parse_query(&view.query).ok()?)));
        let (snapshot, (named, _)) = (self.connection.snapshot(), resolve_table_references(&query, true).ok()?);
        let catalog = snapshot.catalog();
        let mut names = named.iter().map(|name| match name.schema().filter(|schema| *schema != self.home.1) {
            Some(schema) => format!("{schema}.{}", name.table()),
            None => name.table().to_owned(),
        });
        names.find(|name| catalog.find_table(name).is_none() && !catalog.objects().views.contains_key(name))
    }

    /// With the columns that it had when it was made.
    async fn plan_view(&self, name: &str, view: &View) -> Result<LogicalPlan> {
        let plan = self.plan(name, &view.query).await?;
        if plan.schema().fields().iter().map(|field| field.name()).eq(&view.columns) {
            return Ok(plan);
        }
        LogicalPlanBuilder::from(plan)
            .project(view.columns.iter().map(|own| Expr::Column(Column::from_name(own))))?
            .build()
    }
}

#[async_trait]
impl provider::Presenter for Presenter {
    fn table(&self, table: &Arc<Table>) -> Result<MergedIndexTableProvider> {
        self.zoned(MergedIndexTableProvider::new(self.connection.clone(), table.clone())?)
    }

    async fn view(&self, name: &str, stored: &View) -> Result<Arc<dyn TableProvider>> {
        let own = self
            .views_declared
            .lock()
            .get(name)
            .filter(|own| own.id == stored.id && own.edition != stored.edition)
            .cloned();
        let view = own.as_ref().unwrap_or(stored);
        match self.plan_view(name, view).await {
            Ok(plan) => {
                Ok(Arc::new(ViewTable::new(plan, Some(format!("CREATE VIEW {} AS {}", quoted(name), view.query)))))
            }
            Err(error) if !self.path.is_empty() => Err(error),
            Err(error) => {
                let fields: Vec<_> = view.columns.iter().map(|own| Field::new(own, DataType::Null, true)).collect();
                let cause = match self.missing_table(view) {
                    Some(table) => format!("table {table} was dropped"),
                    None => format!("what is under it was redefined: {}", error.strip_backtrace()),
                };
                let fault = format!("view {name} cannot be read, since {cause}");
                Ok(Arc::new(BrokenView { schema: Arc::new(Schema::new(fields)), fault }))
            }
        }
    }
}

impl fmt::Debug for Presenter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.connection.fmt(f)
    }
}

/// It fails only when it is read, so that listings of all tables go on working.
#[derive(Debug)]
struct BrokenView {
    schema: SchemaRef,
    fault: String,
}

#[async_trait]
impl TableProvider for BrokenView {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        _: &dyn catalog::Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan_err!("{}", self.fault)
    }
}
