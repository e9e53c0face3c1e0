//! A `SessionContext` with a database installed in it.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{ParamValues, Result};
use datafusion::dataframe::DataFrame;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use merged_index_mends::{mend_every_plan, with_mends};
use merged_index_optimizer_rules::{InterceptWrites, MergedIndexConfig, MergedIndexPlanner, add_physical_rules};
use merged_index_provider::MergedIndexSchemaProvider;
use merged_index_storage::{Connection, Workers};
use parking_lot::Mutex;

use crate::error::{invalid, refuse};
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
    /// Set only in the copy that runs one statement with them.
    pub(crate) parameters: Option<Arc<ParamValues>>,
    /// Set only in the copy that makes the first try at a load.
    pub(crate) guesses: Option<crate::sql::Guesses>,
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
        catalog.register_schema(&home.1, Arc::new(MergedIndexSchemaProvider::new(connection.clone(), users)?))?;
        if catalog.schema(SYSTEM_SCHEMA).is_none() {
            catalog.register_schema(SYSTEM_SCHEMA, Arc::new(SystemTables(connection.clone())))?;
        }
        if state.config_options().extensions.get::<MergedIndexConfig>().is_none() {
            *context.state_ref().write() = with_our_planning(state);
        }
        Ok(Self {
            context: context.clone(),
            connection,
            home,
            notes: Arc::default(),
            cluster: None,
            parameters: None,
            guesses: None,
        })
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
        Box::pin(self.run(statement)).await
    }

    /// Runs one statement with values for its `$1` or `$name` parameters.
    pub async fn sql_with_parameters(&self, statement: &str, values: impl Into<ParamValues>) -> Result<DataFrame> {
        Self { parameters: Some(Arc::new(values.into())), ..self.clone() }.sql(statement).await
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

fn with_our_planning(mut state: SessionState) -> SessionState {
    state.config_mut().options_mut().extensions.insert(MergedIndexConfig::default());
    let (planner, id) = (MergedIndexPlanner(state.query_planner().clone()), state.session_id().to_owned());
    let mut builder = with_mends(SessionStateBuilder::new_from_existing(state));
    builder.analyzer().get_or_insert_default().rules.insert(0, Arc::new(InterceptWrites));
    add_physical_rules(&mut builder.physical_optimizers().get_or_insert_default().rules);
    builder.with_session_id(id).with_query_planner(Arc::new(planner)).build()
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Session({:?})", self.connection)
    }
}
