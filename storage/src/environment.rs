//! What every part of one open database shares.

use std::path::PathBuf;

use tokio::sync::mpsc::UnboundedSender;

use crate::cache::BlockCache;
use crate::files::Files;
use crate::lock_file::LockFile;
use crate::options::{Layout, Options, Store};

pub(crate) struct Environment {
    pub folder: PathBuf,
    pub files: Files,
    pub cache: BlockCache,
    pub options: Options,
    pub store: Store,
    pub layout: Layout,
    pub garbage: UnboundedSender<Garbage>,
    /// Snapshots hold it too, so that no other process removes a file under them.
    pub lock: LockFile,
}

/// Something that no snapshot needs any more.
pub(crate) enum Garbage {
    Run(u64),
    Generation(PathBuf),
}

/// Reports garbage when it is dropped. The current snapshot outlives the collector, so what is in
/// use at closing is never collected.
pub(crate) struct Disposal {
    garbage: Option<Garbage>,
    collector: UnboundedSender<Garbage>,
}

impl Environment {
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
