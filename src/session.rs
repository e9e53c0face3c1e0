//! A `SessionContext` with a database installed in it.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{ParamValues, Result, ScalarValue};
use datafusion::dataframe::DataFrame;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionContext;
use merged_index_optimizer_rules::MergedIndexConfig;
use merged_index_provider::MergedIndexSchemaProvider;
use merged_index_storage::{self as storage, Connection};

use crate::Snapshot;
use crate::error::{invalid, refuse};
use crate::following::Follower;
use crate::output::Output;
use crate::planning::with_our_planning;
use crate::prepared::Prepared;
use crate::runner::{Local, Presenter, Runner, SYSTEM_SCHEMA};
use crate::sql::{Cache, Template, check_limits, execute_for_each, execute_template, run_file, run_statement};
use crate::system_tables::SystemTables;

/// Runs SQL on a database. It has at most one open transaction, which its clones and its context
/// share, so give each concurrent user a session of their own.
///
/// ```
/// # use datafusion_merged_index::{Database, Options};
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// let session = Database::open(":memory:", Options::default()).await?.session()?;
/// session.sql("CREATE TABLE stock (item INT PRIMARY KEY, name TEXT)").await?;
/// session.sql("BEGIN").await?;
/// session.execute("INSERT INTO stock VALUES (?, ?)", &[7.into(), "tea".into()]).await?;
/// session.sql("ROLLBACK").await?;
/// assert_eq!(session.sql("SELECT * FROM stock").await?.count().await?, 0);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Session {
    pub(crate) runner: Runner,
    pub(crate) cache: Arc<Cache>,
}

impl Session {
    pub(crate) fn install(
        database: &storage::Database,
        pool: Option<Arc<dyn MemoryPool>>,
        follower: Option<Arc<dyn Follower>>,
        context: &SessionContext,
    ) -> Result<Self> {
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
        let connection = Connection::new(database.clone());
        let presenter = Presenter::new(connection.clone(), home.clone(), context.state_weak_ref());
        presenter.show_home(&*catalog, users)?;
        presenter.show_schemas(context)?;
        if catalog.schema(SYSTEM_SCHEMA).is_none() {
            catalog.register_schema(SYSTEM_SCHEMA, Arc::new(SystemTables(connection.clone(), follower.clone())))?;
        }
        if state.config_options().extensions.get::<MergedIndexConfig>().is_none() {
            *context.state_ref().write() = with_our_planning(state);
        }
        if let Some(pool) = pool {
            let runtime = RuntimeEnvBuilder::from_runtime_env(&context.runtime_env()).with_memory_pool(pool);
            let builder = SessionStateBuilder::new_from_existing(context.state()).with_session_id(context.session_id());
            *context.state_ref().write() = builder.with_runtime_env(runtime.build_arc()?).build();
        }
        let runner = Runner {
            context: context.clone(),
            connection,
            home,
            notes: Arc::default(),
            cluster: None,
            follower,
            confinement: None,
            parameters: None,
            guesses: None,
            local: Local::default(),
            presenter,
            definitions: Arc::default(),
            prepared_writes: Arc::default(),
        };
        Ok(Self { runner, cache: Arc::default() })
    }

    /// The context, for data frames, functions and tables of your own.
    pub fn context(&self) -> &SessionContext {
        &self.runner.context
    }

    /// Runs one statement: any of DataFusion's, or of those in the SQL reference.
    ///
    /// A statement that changes something has taken effect when this returns, and the data frame
    /// holds its row count, if it has one. A query runs when its data frame is collected, and reads
    /// the database as it is then.
    pub async fn sql(&self, statement: &str) -> Result<DataFrame> {
        run_statement(&self.runner, &self.cache, statement).await
    }

    /// Runs one statement with values for its `$1` or `$name` parameters.
    pub async fn sql_with_parameters(&self, statement: &str, values: impl Into<ParamValues>) -> Result<DataFrame> {
        let runner = Runner { parameters: Some(Arc::new(values.into())), ..self.runner.clone() };
        run_statement(&runner, &self.cache, statement).await
    }

    /// Runs the statements in a file, as the shell's `-f` does, and stops at the first error. The file may be a
    /// plain dump of `pg_dump` or `sqlite3`, which loads whole or not at all. [`take_notes`](Self::take_notes) then
    /// says what was passed over.
    pub async fn run_script(&self, path: impl AsRef<std::path::Path>) -> Result<()> {
        run_file(&self.runner, &self.cache, path.as_ref()).await
    }

    /// What the session's next query would read, for lookups: the last commit, or its open transaction.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.runner.connection.snapshot())
    }

    /// What the last statement has to tell of the files that it read: what it decided that was not
    /// plain, and what it passed over. Each note is given once.
    pub fn take_notes(&self) -> Vec<String> {
        self.runner.take_notes()
    }

    /// Whether `BEGIN` has been run, and neither `COMMIT` nor `ROLLBACK` since.
    pub fn in_transaction(&self) -> bool {
        self.runner.in_transaction()
    }

    /// For a caller that parses a statement itself.
    #[doc(hidden)]
    pub fn check_limits(&self, sql: &str) -> Result<()> {
        check_limits(sql, &datafusion::sql::sqlparser::dialect::GenericDialect)
    }

    /// Runs one statement with values for its parameters, which are written `?`, or `$1`, `$2` and so on.
    ///
    /// This is the quick way to run a statement that touches few rows. The session compiles it
    /// once, for these values and any others, and for other literals in its text.
    pub async fn execute(&self, statement: &str, values: &[ScalarValue]) -> Result<Output> {
        execute_template(&self.runner, &self.cache, statement, &Template::of(statement, values.len()), values).await
    }

    /// Runs one statement for each row of values, and returns how many rows they changed.
    /// If one fails, none has any effect.
    pub async fn execute_many(&self, statement: &str, rows: &[Vec<ScalarValue>]) -> Result<u64> {
        execute_for_each(&self.runner, &self.cache, statement, rows).await
    }

    /// Checks a statement without running it.
    pub async fn prepare(&self, statement: &str) -> Result<Prepared> {
        Prepared::new(&self.runner, &self.cache, statement).await
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Session({:?})", self.runner.connection)
    }
}
