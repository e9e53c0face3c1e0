//! An open database: its snapshots, its writer's turn and its upkeep.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::OwnedMutexGuard;

use crate::blocking::cores;
use crate::engine::Engine;
use crate::error::{Error, ErrorKind, Result};
use crate::interpreter::Interpreter;
use crate::maintenance::Background;
use crate::manifest::Manifest;
use crate::opening::{self, load_version};
use crate::options::{Layout, Options, Store};
use crate::read::Snapshot;
use crate::write::Transaction;

/// About how long a small statement has the turn.
const BRIEF_TURN: Duration = Duration::from_micros(25);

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
        self.engine.environment.interpreter.get_or_init(|| Box::new(interpreter));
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
        Ok(Snapshot::of_version(version, environment.clone()))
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
        self.engine.check_can_write()?;
        let timeout = self.options().write_timeout;
        let turn = match self.turn_if_soon() {
            Some(turn) => turn,
            None => {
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

    /// Once writers sleep in line, each hand-over of the turn waits for one to wake, which takes longer than its statement.
    fn turn_if_soon(&self) -> Option<OwnedMutexGuard<()>> {
        let (turn, mut start) = (&self.engine.writer_turn, None);
        loop {
            if let Ok(turn) = turn.clone().try_lock_owned() {
                return Some(turn);
            }
            if start.get_or_insert_with(Instant::now).elapsed() > BRIEF_TURN || cores() == 1 {
                return None;
            }
            (0..32).for_each(|_| std::hint::spin_loop());
        }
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
