//! The databases that are open in this process. Connections to one path share one.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, Weak};
use std::time::Duration;

use datafusion::common::{DataFusionError, Result};
use datafusion_merged_index::{Database, Options, bindings};
use merged_index_storage::{Error, is_url};
use pyo3::prelude::*;
use tokio::sync::Mutex;

/// It is held while its database opens or closes.
type Slot = Arc<Mutex<Weak<Shared>>>;

static SLOTS: LazyLock<parking_lot::Mutex<HashMap<PathBuf, Slot>>> = LazyLock::new(Default::default);

pub struct Shared {
    pub database: Database,
    options: Options,
    slot: Slot,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Settings {
    store: Option<String>,
    layout: Option<String>,
    cache_bytes: Option<usize>,
    #[pyo3(default)]
    memory_limit: Option<usize>,
    sync_commits: bool,
    write_timeout: Option<Duration>,
    read_only: bool,
    checkpoint_interval: Option<Duration>,
    reader_grace: Option<Duration>,
    local_folder: Option<PathBuf>,
    storage_options: HashMap<String, String>,
}

impl Settings {
    pub fn options(self) -> Result<Options> {
        let mut options = Options::default();
        options.store = self.store.map(|name| name.parse()).transpose().map_err(DataFusionError::Plan)?;
        options.layout = self.layout.map(|name| name.parse()).transpose().map_err(DataFusionError::Plan)?;
        options.cache_bytes = self.cache_bytes.unwrap_or(options.cache_bytes);
        options.memory_limit = self.memory_limit;
        options.write_timeout = self.write_timeout.unwrap_or(options.write_timeout);
        (options.sync_commits, options.read_only) = (self.sync_commits, self.read_only);
        (options.checkpoint_interval, options.reader_grace) = (self.checkpoint_interval, self.reader_grace);
        (options.local_folder, options.storage_options) =
            (self.local_folder, self.storage_options.into_iter().collect());
        Ok(options)
    }
}

/// The first setting that `asked` takes from its default, to a value that `open` does not have.
fn differing(asked: &Options, open: &Options) -> Option<&'static str> {
    let usual = Options::default();
    macro_rules! first_of {
        ($($name:ident),*) => {
            None$(.or((asked.$name != usual.$name && asked.$name != open.$name).then_some(stringify!($name))))*
        };
    }
    first_of!(
        store,
        layout,
        cache_bytes,
        memory_limit,
        sync_commits,
        write_timeout,
        checkpoint_interval,
        reader_grace,
        local_folder
    )
}

/// The same for every spelling of a folder, whether or not that exists yet.
fn key_of(path: &Path) -> PathBuf {
    let Some(full) = std::path::absolute(path).ok().filter(|_| !is_url(path)) else { return path.to_owned() };
    let resolved = |above: &Path| Some(above.canonicalize().ok()?.join(full.strip_prefix(above).ok()?));
    full.ancestors().find_map(resolved).unwrap_or(full.clone())
}

impl Shared {
    /// At a URL, a writer that does not share takes the database over.
    pub async fn open(path: PathBuf, options: Options, shares_url: bool) -> Result<Arc<Self>> {
        let is_own = options.read_only || path == Path::new(":memory:") || is_url(&path) && !shares_url;
        let slot = if is_own {
            Slot::default()
        } else {
            let mut places = SLOTS.lock();
            places.retain(|_, slot| Arc::strong_count(slot) > 1);
            places.entry(key_of(&path)).or_default().clone()
        };
        let mut held = slot.lock().await;
        if let Some(open) = held.upgrade().filter(|open| !bindings::is_fenced(&open.database)) {
            let Some(name) = differing(&options, &open.options) else { return Ok(open) };
            let message = format!("database {} is in use in this process with another {name}", path.display());
            return Err(DataFusionError::External(Box::new(Error::busy(message))));
        }
        let database = merged_index_postgres::follow(Database::open(path, options.clone()).await?);
        let shared =
            Arc::new(Self { options: bindings::with_kind_of(&database, options), database, slot: slot.clone() });
        *held = Arc::downgrade(&shared);
        Ok(shared)
    }

    /// Closes the database if no other connection has it.
    pub async fn leave(self: Arc<Self>) -> Result<()> {
        let _held = self.slot.clone().lock_owned().await;
        match Arc::into_inner(self) {
            Some(last) => last.database.close().await,
            None => Ok(()),
        }
    }
}
