//! The store that takes the commits between two checkpoints.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use merged_index_columns::{OnPath, Result};

use crate::environment::{Disposal, Environment, Garbage};
use crate::files::{sync_path, sync_tree};
use crate::options::Layout;
use crate::store::{OrderedStore, open_store};

pub(crate) const DELTA: &str = "delta";
/// Written once the store is durably created. Without it, a folder is what a crash left half made.
const READY: &str = "ready";
const STORE: &str = "store";

pub(crate) struct Generation {
    pub number: u64,
    pub folder: PathBuf,
    pub store: Box<dyn OrderedStore>,
    /// The entries that scans have read from it.
    pub toll: AtomicU64,
    _disposal: Option<Disposal>,
}

impl Generation {
    /// `synced_bytes` is how much it is likely to take in small commits that wait for the disk.
    pub fn create(environment: &Environment, number: u64, synced_bytes: u64) -> Result<Arc<Self>> {
        let parent = environment.folder.join(DELTA);
        let folder = parent.join(format!("{number:020}"));
        if folder.exists() {
            std::fs::remove_dir_all(&folder).on(&folder)?;
        }
        std::fs::create_dir_all(folder.join(STORE)).on(&folder)?;
        let generation = Self::open(environment, number, folder)?;
        generation.store.expect_syncs(synced_bytes)?;
        generation.store.sync()?;
        sync_tree(&generation.folder)?;
        std::fs::File::create(generation.folder.join(READY)).on(&generation.folder)?;
        [&generation.folder, &parent].into_iter().try_for_each(|folder| sync_path(folder))?;
        Ok(generation)
    }

    pub fn is_ready(folder: &Path) -> bool {
        folder.join(READY).exists()
    }

    pub fn open(environment: &Environment, number: u64, folder: PathBuf) -> Result<Arc<Self>> {
        let options = &environment.options;
        let cache_bytes = match environment.layout {
            Layout::Columns => 8 * options.checkpoint_bytes,
            Layout::Rows => options.cache_bytes,
        };
        let store = open_store(environment.store, &folder.join(STORE), cache_bytes.max(1 << 20) as u64)?;
        // A trial copy is elsewhere, and goes by itself.
        let is_own = folder.starts_with(environment.folder.join(DELTA));
        let _disposal = is_own.then(|| environment.dispose_on_drop(Garbage::Generation(folder.clone())));
        Ok(Arc::new(Self { number, store, toll: AtomicU64::new(0), _disposal, folder }))
    }
}
