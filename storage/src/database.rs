//! An open database: its snapshots, its writer's turn and its upkeep.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::engine::Engine;
use crate::error::{Error, ErrorKind, Result};
use crate::maintenance::Background;
use crate::options::{Layout, Options, Store};
use crate::read::Snapshot;
use crate::recovery;
use crate::write::Transaction;

/// A handle. The database closes when the last handle and the last snapshot are dropped.
#[derive(Clone)]
pub struct Database {
    pub(crate) engine: Arc<Engine>,
    _background: Arc<Background>,
}

impl Database {
    /// Creates the database if `folder` is missing or empty.
    pub async fn open(folder: &Path, options: Options) -> Result<Self> {
        let (garbage, collector) = tokio::sync::mpsc::unbounded_channel();
        let engine = Arc::new(recovery::open(folder, options, garbage).await?);
        engine.compaction_due.notify_one();
        Ok(Self { _background: Arc::new(Background::start(engine.clone(), collector)?), engine })
    }

    pub fn folder(&self) -> &Path {
        &self.engine.environment.folder
    }

    pub fn options(&self) -> &Options {
        &self.engine.environment.options
    }

    pub fn store(&self) -> Store {
        self.engine.environment.store
    }

    pub fn layout(&self) -> Layout {
        self.engine.environment.layout
    }

    pub fn cached_bytes(&self) -> u64 {
        self.engine.environment.cache.used_bytes()
    }

    /// The last commit. It never waits for a writer.
    pub fn snapshot(&self) -> Snapshot {
        self.engine.snapshot()
    }

    /// Waits for the writer's turn.
    pub async fn begin(&self) -> Result<Transaction> {
        let timeout = self.options().write_timeout;
        let turn = match self.engine.writer_turn.clone().try_lock_owned() {
            Ok(turn) => turn,
            Err(_) => {
                tokio::time::timeout(timeout, self.engine.writer_turn.clone().lock_owned()).await.map_err(|_| {
                    Error::new(
                        ErrorKind::Busy,
                        format!("timed out after {timeout:?} waiting for another write transaction to end"),
                    )
                })?
            }
        };
        self.engine.make_room().await?;
        Ok(Transaction::new(self.clone(), turn))
    }

    /// Moves the delta into runs, at a cost in proportion to it.
    pub async fn checkpoint(&self) -> Result<()> {
        self.engine.checkpoint().await
    }

    /// Does the merges that are due now, rather than leave them to the background.
    pub async fn compact(&self) -> Result<()> {
        self.engine.compact(false).await
    }

    /// Checks the last commit against the disk, and returns it.
    pub async fn verify(&self) -> Result<Snapshot> {
        self.engine.verify().await
    }

    /// Folds each index into one run.
    pub async fn optimize(&self) -> Result<()> {
        self.engine.checkpoint().await?;
        self.engine.compact(true).await
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({})", self.folder().display())
    }
}
