//! What every part of one open database shares.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::sync::mpsc::UnboundedSender;

use crate::cache::BlockCache;
use crate::files::Files;
use crate::lock_file::LockFile;
use crate::manifest::Manifest;
use crate::options::{Layout, Options, Store};

const REMOTE_GRACE: Duration = Duration::from_secs(15 * 60);

pub(crate) struct Environment {
    /// A local one, for the delta and for sorts.
    pub folder: PathBuf,
    pub files: Files,
    pub cache: BlockCache,
    pub options: Options,
    pub store: Store,
    pub layout: Layout,
    pub garbage: UnboundedSender<Garbage>,
    /// Scans have spent more time on the delta.
    pub toll_risen: Notify,
    pub counts: Counts,
    pub identity: u64,
    /// The name of this opening, at a URL.
    pub writer: u64,
    /// The replaced files that readers may still need, each with the time until which it stays.
    retired: Mutex<BTreeMap<u64, u64>>,
    /// Snapshots hold it too, so that no other process removes a file under them. A reader has none.
    pub lock: Option<LockFile>,
}

/// Something that no snapshot needs any more.
pub(crate) enum Garbage {
    File(u64),
    Generation(PathBuf),
}

/// Reports garbage when it is dropped. The current snapshot outlives the collector, so what is in
/// use at closing is never collected.
pub(crate) struct Disposal {
    garbage: Option<Garbage>,
    collector: UnboundedSender<Garbage>,
}

impl Environment {
    pub fn new(
        folder: PathBuf,
        files: Files,
        options: Options,
        manifest: &Manifest,
        garbage: UnboundedSender<Garbage>,
        lock: Option<LockFile>,
    ) -> Arc<Self> {
        let Manifest { store, layout, identity, writer, .. } = *manifest;
        let (cache, retired) = (BlockCache::new(options.cache_bytes), Mutex::new(manifest.retired.clone()));
        Arc::new(Self {
            folder,
            files,
            cache,
            options,
            store,
            layout,
            garbage,
            toll_risen: Notify::new(),
            counts: Counts::default(),
            identity,
            writer,
            retired,
            lock,
        })
    }

    /// Whether changes may leave the delta before it is full, to spare the scans.
    pub fn checkpoints_early(&self) -> bool {
        self.options.checkpoint_interval.is_some() && !self.files.is_remote() && self.layout == Layout::Columns
    }

    pub fn witness(&self, commit: u64) {
        self.lock.iter().for_each(|lock| lock.witness(commit));
    }

    /// Starts the grace period of the files that are in `current` and not in `next`, and returns all that are in theirs.
    pub fn retire(&self, current: &HashSet<u64>, next: &HashSet<u64>) -> BTreeMap<u64, u64> {
        let usual = if self.files.is_remote() { REMOTE_GRACE } else { Duration::ZERO };
        let grace = u64::try_from(self.options.reader_grace.unwrap_or(usual).as_millis()).unwrap_or(u64::MAX);
        let (mut retired, now) = (self.retired.lock(), milliseconds_now());
        retired.extend(current.difference(next).map(|&id| (id, now.saturating_add(grace))));
        retired.retain(|_, until| *until > now);
        retired.clone()
    }

    pub fn is_in_grace(&self, file: u64) -> bool {
        self.retired.lock().get(&file).is_some_and(|until| *until > milliseconds_now())
    }

    pub fn dispose_on_drop(&self, garbage: Garbage) -> Disposal {
        Disposal { garbage: Some(garbage), collector: self.garbage.clone() }
    }
}

impl Drop for Disposal {
    fn drop(&mut self) {
        if let Some(garbage) = self.garbage.take() {
            // The send fails once the database has closed.
            let _ = self.collector.send(garbage);
        }
    }
}

fn milliseconds_now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}

/// The next value of each sequence that has been used since the opening. It may be out of bounds.
#[derive(Default)]
pub(crate) struct Counts(pub Mutex<HashMap<u64, i128>>);
