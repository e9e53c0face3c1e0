//! A `SessionContext` with a database installed in it.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::catalog::{TableFunctionImpl, TableProvider};
use datafusion::common::{ParamValues, Result, ScalarValue};
use datafusion::dataframe::DataFrame;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion::sql::sqlparser::ast;
use merged_index_dialect::{Origin, with_dialect};
use merged_index_mends::{mend_every_plan, with_mends};
use merged_index_optimizer_rules::{InterceptWrites, MergedIndexConfig, MergedIndexPlanner, add_physical_rules};
use merged_index_provider::MergedIndexSchemaProvider;
use merged_index_storage::{Connection, Workers};
use parking_lot::Mutex;

use crate::error::{invalid, refuse};
use crate::following::Follower;
use crate::presenter::Presenter;
use crate::system_tables::{SYSTEM_SCHEMA, SystemTables};
use crate::{Database, Snapshot};

/// Runs SQL on a database. It has at most one open transaction, which its clones and its context
/// share, so give each concurrent user a session of their own.
#[derive(Clone)]
pub struct Session {
    pub(crate) context: SessionContext,
    pub(crate) connection: Arc<Connection>,
    /// The catalog and schema in which the stored tables appear.
    pub(crate) home: (String, String),
    pub(crate) notes: Arc<Mutex<Vec<String>>>,
    pub(crate) cluster: Option<Cluster>,
    pub(crate) follower: Option<Arc<dyn Follower>>,
    /// Set for a server's client.
    pub(crate) confinement: Option<Arc<crate::sql::Confinement>>,
    /// Set only in the copy that runs one statement with them.
    pub(crate) parameters: Option<Arc<ParamValues>>,
    /// Set only in the copy that makes the first try at a load.
    pub(crate) guesses: Option<crate::sql::Guesses>,
    pub(crate) local: Local,
    pub(crate) presenter: Presenter,
    pub(crate) statements: Arc<Mutex<crate::sql::Cache>>,
    /// Those that DataFusion cannot prepare, each with the types of its parameters.
    pub(crate) prepared_writes: Arc<Mutex<HashMap<String, PreparedWrite>>>,
}

pub(crate) type PreparedWrite = Arc<(Vec<ast::DataType>, ast::Statement)>;

/// What holds only in the copy of a session that runs one statement, or one dump.
#[derive(Clone, Default)]
pub(crate) struct Local {
    pub origin: Option<Origin>,
    pub overrides_identity: bool,
    /// Tables that the statement names as functions.
    pub tables: Vec<(String, Arc<dyn TableProvider>)>,
    /// The parameters' values, if they are to be read as literals.
    pub values_to_write_in: Option<Arc<[ScalarValue]>>,
    /// The values of some parameters by their numbers, where the others are to stay open.
    pub fixed_parameters: Option<Arc<HashMap<String, ScalarValue>>>,
}

/// A table as a function of no arguments, which only the state of one statement knows.
#[derive(Debug)]
pub(crate) struct AsFunction(pub Arc<dyn TableProvider>);

impl TableFunctionImpl for AsFunction {
    fn call(&self, _: &[Expr]) -> Result<Arc<dyn TableProvider>> {
        Ok(self.0.clone())
    }
}

/// Gives the workers of one statement: for an index, or for a query's rows. `None` keeps the work here.
pub type Cluster = fn(SessionState, Option<&LogicalPlan>) -> Option<Box<dyn Workers>>;

impl Session {
    pub(crate) fn install(database: &Database, context: &SessionContext) -> Result<Self> {
        let state = context.state();
        let names = &state.config_options().catalog;
        let home = (names.default_catalog.clone(), names.default_schema.clone());
        let missing =
            || invalid(format!("the session has no schema {}.{} to put the database's tables in", home.0, home.1));
        let catalog = context.catalog(&home.0).ok_or_else(missing)?;
        let users = catalog.schema(&home.1).ok_or_else(missing)?;
        if users.is::<MergedIndexSchemaProvider>() {
            return refuse!("schema {}.{} already holds a database: set another default schema first", home.0, home.1);
        }
        let connection = Connection::new(database.0.clone());
        let presenter = Presenter::new(connection.clone(), home.clone(), context.state_weak_ref());
        presenter.show_home(&*catalog, users)?;
        presenter.show_schemas(context)?;
        if catalog.schema(SYSTEM_SCHEMA).is_none() {
            catalog.register_schema(SYSTEM_SCHEMA, Arc::new(SystemTables(connection.clone(), database.2.clone())))?;
        }
        if state.config_options().extensions.get::<MergedIndexConfig>().is_none() {
            *context.state_ref().write() = with_our_planning(state);
        }
        if let Some(pool) = database.1.clone() {
            let runtime = RuntimeEnvBuilder::from_runtime_env(&context.runtime_env()).with_memory_pool(pool);
            let builder = SessionStateBuilder::new_from_existing(context.state()).with_session_id(context.session_id());
            *context.state_ref().write() = builder.with_runtime_env(runtime.build_arc()?).build();
        }
        Ok(Self {
            context: context.clone(),
            connection,
            home,
            notes: Arc::default(),
            cluster: None,
            follower: database.2.clone(),
            confinement: None,
            parameters: None,
            guesses: None,
            local: Local::default(),
            presenter,
            statements: Arc::default(),
            prepared_writes: Arc::default(),
        })
    }

    pub(crate) fn show_schemas(&self) -> Result<()> {
        self.presenter.show_schemas(&self.context)
    }

    /// The context, for data frames, functions and tables of your own.
    pub fn context(&self) -> &SessionContext {
        &self.context
    }

    /// Runs one statement: any of DataFusion's, or of those in the SQL reference.
    ///
    /// A statement that changes something has taken effect when this returns, and the data frame
    /// holds its row count, if it has one. A query runs when its data frame is collected, and reads
    /// the database as it is then.
    pub async fn sql(&self, statement: &str) -> Result<DataFrame> {
        self.run_statement(statement).await
    }

    /// Runs one statement with values for its `$1` or `$name` parameters.
    pub async fn sql_with_parameters(&self, statement: &str, values: impl Into<ParamValues>) -> Result<DataFrame> {
        Self { parameters: Some(Arc::new(values.into())), ..self.clone() }.sql(statement).await
    }

    /// Runs the statements in a file, as the shell's `-f` does, and stops at the first error. The file may be a
    /// plain dump of `pg_dump` or `sqlite3`, which loads whole or not at all. [`take_notes`](Self::take_notes) then
    /// says what was passed over.
    pub async fn run_script(&self, path: impl AsRef<std::path::Path>) -> Result<()> {
        self.run_file(path.as_ref()).await
    }

    /// What the last statement has to tell of the files that it read: what it decided that was not
    /// plain, and what it passed over. Each note is given once.
    pub fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut self.notes.lock())
    }

    pub(crate) fn add_notes(&self, notes: &[String]) {
        self.notes.lock().extend_from_slice(notes);
    }

    pub(crate) fn workers(&self, rows: Option<&LogicalPlan>) -> Option<Box<dyn Workers>> {
        self.cluster?(self.state(), rows)
    }

    /// The state with which a statement of ours is planned and run.
    pub(crate) fn state(&self) -> SessionState {
        let mut state = self.context.state();
        mend_every_plan(&mut state);
        self.local
            .tables
            .iter()
            .for_each(|(name, table)| state.register_udtf(name, Arc::new(AsFunction(table.clone()))));
        state
    }

    /// What the session's next query would read, for lookups: the last commit, or its open transaction.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.connection.snapshot())
    }

    /// Whether `BEGIN` has been run, and neither `COMMIT` nor `ROLLBACK` since.
    pub fn in_transaction(&self) -> bool {
        self.connection.in_transaction()
    }
}

pub(crate) fn with_our_planning(mut state: SessionState) -> SessionState {
    state.config_mut().options_mut().extensions.insert(MergedIndexConfig::default());
    let (planner, id) = (MergedIndexPlanner(state.query_planner().clone()), state.session_id().to_owned());
    let mut builder = with_dialect(with_mends(SessionStateBuilder::new_from_existing(state)));
    builder.analyzer().get_or_insert_default().rules.insert(0, Arc::new(InterceptWrites));
    add_physical_rules(&mut builder.physical_optimizers().get_or_insert_default().rules);
    builder.with_session_id(id).with_query_planner(Arc::new(planner)).build()
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Session({:?})", self.connection)
    }
}
