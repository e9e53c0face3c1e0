//! What each statement runs with: a context, a line to the database, and what holds for this statement alone.

mod guesses;
mod names;
mod presenter;
mod results;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use datafusion::catalog::{TableFunctionImpl, TableProvider};
use datafusion::common::{ParamValues, Result, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion::sql::sqlparser::ast;
use merged_index_dialect::Origin;
use merged_index_mends::mend_every_plan;
use merged_index_operators::{external, sort_memory};
use merged_index_storage::{Connection, SortMemory, Workers};
use parking_lot::Mutex;

pub(crate) use guesses::Guesses;
pub(crate) use names::{SYSTEM_SCHEMA, named_columns};
pub(crate) use presenter::Presenter;

use crate::following::Follower;

/// A session's. A statement that needs something of its own runs with a changed copy.
#[derive(Clone)]
pub(crate) struct Runner {
    pub context: SessionContext,
    pub connection: Arc<Connection>,
    /// The catalog and schema in which the stored tables appear.
    pub home: (String, String),
    pub notes: Arc<Mutex<Vec<String>>>,
    pub cluster: Option<Cluster>,
    pub follower: Option<Arc<dyn Follower>>,
    /// Set for a server's client.
    pub confinement: Option<Arc<Confinement>>,
    /// Set only in the copy that runs one statement with them.
    pub parameters: Option<Arc<ParamValues>>,
    /// Set only in the copy that makes the first try at a load.
    pub guesses: Option<Guesses>,
    pub local: Local,
    pub presenter: Presenter,
    /// Counts the statements that may have defined a name of the session's own, which would hide a stored one.
    pub definitions: Arc<AtomicU64>,
    /// Those that DataFusion cannot prepare, each with the types of its parameters.
    pub prepared_writes: Arc<Mutex<HashMap<String, PreparedWrite>>>,
}

pub(crate) type PreparedWrite = Arc<(Vec<ast::DataType>, ast::Statement)>;

/// What holds only in the copy that runs one statement, or one dump.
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

impl Runner {
    pub fn show_schemas(&self) -> Result<()> {
        self.presenter.show_schemas(&self.context)
    }

    pub fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut self.notes.lock())
    }

    pub fn add_notes(&self, notes: &[String]) {
        self.notes.lock().extend_from_slice(notes);
    }

    pub fn workers(&self, rows: Option<&LogicalPlan>) -> Option<Box<dyn Workers>> {
        self.cluster?(self.state(), rows)
    }

    /// The state with which a statement of ours is planned and run.
    pub fn state(&self) -> SessionState {
        let mut state = self.context.state();
        mend_every_plan(&mut state);
        self.local
            .tables
            .iter()
            .for_each(|(name, table)| state.register_udtf(name, Arc::new(AsFunction(table.clone()))));
        state
    }

    pub fn in_transaction(&self) -> bool {
        self.connection.in_transaction()
    }

    pub async fn start_statement(&self) -> Result<()> {
        self.take_notes();
        let database = self.connection.database();
        if database.options().read_only && !self.in_transaction() {
            Box::pin(database.refresh()).await.map_err(external)?;
        }
        Ok(())
    }

    pub fn sort_memory(&self) -> SortMemory {
        sort_memory(self.connection.database(), &self.context.runtime_env().memory_pool)
    }
}

#[derive(Debug)]
pub(crate) struct Confinement {
    /// With no link in it. `None` allows no file.
    pub folder: Option<PathBuf>,
}
