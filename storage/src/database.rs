//! An open database: its snapshots and its upkeep.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use merged_index_columns::{Error, ErrorKind, Result};

use crate::engine::Engine;
use crate::maintenance::Background;
use crate::manifest::Manifest;
use crate::opening;
use crate::opening::load_version;
use crate::options::{Layout, Options, Store};
use crate::read::{Interpreter, Snapshot};

/// A handle. The database closes when the last handle and the last snapshot are dropped.
#[derive(Clone)]
pub struct Database {
    pub(crate) engine: Arc<Engine>,
    _background: Arc<Background>,
}

impl Database {
    /// `location` is a folder or a URL. A writer creates the database if that is missing or empty.
    pub async fn open(location: &Path, options: Options) -> Result<Self> {
        let (garbage, collector) = tokio::sync::mpsc::unbounded_channel();
        let engine = Arc::new(opening::open(location, options.fitted(), garbage).await?);
        engine.compaction_due.notify_one();
        Ok(Self { _background: Arc::new(Background::start(engine.clone(), collector)?), engine })
    }

    /// Tables that have defaults, checks or declared types need one to be written.
    pub fn with_interpreter(self, interpreter: impl Interpreter + 'static) -> Self {
        self.snapshot().interpreter.get_or_init(|| Box::new(interpreter));
        self
    }

    /// The full path, or the URL. It holds no credentials.
    pub fn location(&self) -> String {
        self.engine.environment.files.location()
    }

    /// Whether this writer's database has been taken over, removed or replaced.
    pub fn is_fenced(&self) -> bool {
        self.engine.check_still_ours().is_err_and(|error| error.kind() == ErrorKind::Fenced)
    }

    pub fn warnings(&self) -> &[String] {
        &self.engine.warnings
    }

    /// Moves a reader on to the writer's last checkpoint. A writer is always at its last commit.
    pub async fn refresh(&self) -> Result<()> {
        if self.options().read_only { self.engine.refresh().await } else { Ok(()) }
    }

    /// The snapshot that another reader of this database has described by `Snapshot::manifest`.
    pub async fn snapshot_of(&self, manifest: &[u8]) -> Result<Snapshot> {
        let environment = &self.engine.environment;
        let manifest = Manifest::from_bytes(manifest, "the query's manifest", &environment.files).await?;
        // A writer would remove the runs after it.
        if !self.options().read_only {
            return Err(Error::invalid("only a reader can open another reader's snapshot"));
        }
        let version = load_version(environment, manifest, &self.snapshot().version).await?;
        Ok(self.snapshot().of_version(version))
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

    /// Moves the delta into runs, at a cost in proportion to it.
    pub async fn checkpoint(&self) -> Result<()> {
        self.engine.checkpoint().await
    }

    /// Does now what closing would do, and the merges that are due, and returns their errors.
    pub async fn finish_upkeep(&self) -> Result<()> {
        // A reader has nothing to lose, and nor has a fenced writer whose commits are all checkpointed.
        if self.engine.check_can_write().is_err() && self.snapshot().deltas.is_empty() {
            return Ok(());
        }
        if self.options().checkpoint_interval.is_some() {
            self.engine.checkpoint().await?;
        }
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
        write!(f, "Database({})", self.location())
    }
}
