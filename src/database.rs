//! An open database.

use std::path::Path;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::memory_pool::{FairSpillPool, MemoryPool};
use datafusion::prelude::{SessionConfig, SessionContext};
use merged_index_dialect::SqlInterpreter;
use merged_index_mends::mend_every_plan;
use merged_index_operators::external;
use merged_index_storage::{self as storage, Options};

use crate::file_catalog::enable_file_tables;
use crate::following::Follower;
use crate::{Session, Snapshot, Transaction};

/// Tables and their indexes, in a folder or at a URL. Clones share it.
///
/// It closes when the last handle, session and running query are dropped. One process at a time
/// can write it. Its methods need a Tokio runtime with timers enabled.
///
/// ```
/// # use datafusion_merged_index::{Database, Options};
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// let mut options = Options::default();
/// options.cache_bytes = 64 << 20;
/// let database = Database::open(&folder, options).await?;
/// database.session()?.sql("CREATE TABLE notes (text TEXT) AS VALUES ('kept')").await?;
/// database.close().await?;
///
/// let session = Database::open(&folder, Options::default()).await?.session()?;
/// assert_eq!(session.sql("SELECT * FROM notes").await?.count().await?, 1);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Database(
    pub(crate) storage::Database,
    /// What [`Options::memory_limit`] leaves for the statements of all sessions.
    pub(crate) Option<Arc<dyn MemoryPool>>,
    pub(crate) Option<Arc<dyn Follower>>,
);

impl Database {
    /// Opens the database in a folder or at an `s3://`, `gs://` or `az://` URL, or creates one if
    /// there is nothing there. At a URL, a writer takes the database over from any other.
    /// `:memory:` is a new database in a temporary folder, which goes when it closes.
    pub async fn open(location: impl AsRef<Path>, options: Options) -> Result<Self> {
        let database = storage::Database::open(location.as_ref(), options).await.map_err(external)?;
        let pool = database.options().statement_bytes().map(|bytes| Arc::new(FairSpillPool::new(bytes)) as _);
        Ok(Self(database.with_interpreter(SqlInterpreter::default()), pool, None))
    }

    /// What opening has to report: commits on this machine that the database at its URL lacks.
    pub fn warnings(&self) -> &[String] {
        self.0.warnings()
    }

    /// A new session, with `information_schema` and with file names as tables.
    pub fn session(&self) -> Result<Session> {
        let context = SessionContext::new_with_config(SessionConfig::new().with_information_schema(true));
        enable_file_tables(&context);
        mend_every_plan(&mut context.state_ref().write());
        self.install(&context)
    }

    /// Adds the database's tables to the default schema of `context`, beside those it has, and
    /// lets its queries use merged indexes. Statements prepared before this call are forgotten.
    /// If the database has a [memory limit](Options::memory_limit), its pool replaces the context's.
    ///
    /// Queries and writes then work on `context` itself, in SQL and as data frames. Statements
    /// that define stored tables and indexes, or start transactions, need the returned session.
    ///
    /// ```
    /// # use datafusion_merged_index::{Database, Options};
    /// # use datafusion::prelude::{SessionContext, col, lit};
    /// # #[tokio::main]
    /// # async fn main() -> datafusion::error::Result<()> {
    /// # let database = Database::open(":memory:", Options::default()).await?;
    /// let context = SessionContext::new();
    /// let session = database.install(&context)?;
    /// session.sql("CREATE TABLE stock (item INT PRIMARY KEY) AS VALUES (7), (8)").await?;
    /// assert_eq!(context.table("stock").await?.filter(col("item").gt(lit(7)))?.count().await?, 1);
    /// # Ok(())
    /// # }
    /// ```
    pub fn install(&self, context: &SessionContext) -> Result<Session> {
        Session::install(&self.0, self.1.clone(), self.2.clone(), context)
    }

    /// The last commit, for lookups. It never waits for a writer.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.0.snapshot())
    }

    /// Moves a [reader](Options::read_only) on to the writer's last checkpoint. It does so by
    /// itself each second, and before each [`Session::sql`].
    pub async fn refresh(&self) -> Result<()> {
        self.0.refresh().await.map_err(external)
    }

    /// Starts a transaction. Writers take turns: this waits up to [`Options::write_timeout`].
    pub async fn begin(&self) -> Result<Transaction> {
        Ok(Transaction::new(self.0.begin().await.map_err(external)?, self.0.options().sort_bytes))
    }

    /// Moves recent changes into columnar runs, as `CHECKPOINT` does.
    pub async fn checkpoint(&self) -> Result<()> {
        self.0.checkpoint().await.map_err(external)
    }

    /// Folds each index into one run, as `OPTIMIZE` does.
    pub async fn optimize(&self) -> Result<()> {
        self.0.optimize().await.map_err(external)
    }

    /// Checkpoints, finishes the compaction that is due, and drops this handle. Dropping alone
    /// checkpoints too, but cannot report a failure, and leaves the compaction undone.
    pub async fn close(self) -> Result<()> {
        drop(self.2);
        self.0.finish_upkeep().await.map_err(external)
    }

    /// The memory that the block cache now takes.
    pub fn cached_bytes(&self) -> u64 {
        self.0.cached_bytes()
    }
}
