//! An open database.

use std::path::Path;

use datafusion::common::Result;
use datafusion::prelude::{SessionConfig, SessionContext};
use merged_index_operators::external;
use merged_index_storage::{self as storage, Options};

use crate::{Session, Snapshot, Transaction};

/// A folder of tables and their indexes. Clones share it.
///
/// It closes when the last handle, session and running query are dropped. One process at a time
/// can have it open. Its methods need a Tokio runtime with timers enabled.
#[derive(Clone, Debug)]
pub struct Database(pub(crate) storage::Database);

impl Database {
    /// Opens the database in `folder`, or creates one if the folder is missing or empty.
    pub async fn open(folder: impl AsRef<Path>, options: Options) -> Result<Self> {
        storage::Database::open(folder.as_ref(), options).await.map(Self).map_err(external)
    }

    /// A new session, with `information_schema` and with file names as tables.
    pub fn session(&self) -> Result<Session> {
        self.install(
            &SessionContext::new_with_config(SessionConfig::new().with_information_schema(true)).enable_url_table(),
        )
    }

    /// Adds the database's tables to the default schema of `context`, beside those it has, and
    /// lets its queries use merged indexes. Statements prepared before this call are forgotten.
    ///
    /// Queries and writes then work on `context` itself, in SQL and as data frames. Statements
    /// that define stored tables and indexes, or start transactions, need the returned session.
    pub fn install(&self, context: &SessionContext) -> Result<Session> {
        Session::install(self, context)
    }

    /// The last commit, for lookups. It never waits for a writer.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.0.snapshot())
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

    /// Finishes the compaction that is due, and drops this handle. Dropping alone is as safe, but
    /// a program that always exits soon after writing would leave ever more runs.
    pub async fn close(self) -> Result<()> {
        self.0.compact().await.map_err(external)
    }

    /// The memory that the block cache now takes.
    pub fn cached_bytes(&self) -> u64 {
        self.0.cached_bytes()
    }
}
