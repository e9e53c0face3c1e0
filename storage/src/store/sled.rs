//! sled, a b-tree, with the two things it lacks: snapshots, and syncing that survives a power cut.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::ops::{Bound, Range};
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use merged_index_columns::{Error, OnPath, Result};
use parking_lot::Mutex;
use sled::IVec;

use super::interface::{Edit, OrderedStore, StoreView, Visitor, directed};
use super::sled_tree::Tree;
use crate::files::{names_in, sync_path};
use crate::lock_file::lock_within;

const PAGE_ENTRIES: usize = 256;
/// sled's own threads hold its lock for a moment after it is dropped.
const LINGERING: Duration = Duration::from_secs(10);

/// What a batch overwrote. It is linked in before the batch is applied, so a reader who sees any
/// of the batch finds it. Each view holds the chain from its own time on, and no one the rest.
#[derive(Default)]
struct Undo {
    before: Vec<(Bytes, Option<IVec>)>,
    next: OnceLock<Arc<Undo>>,
}

impl Drop for Undo {
    fn drop(&mut self) {
        // One link at a time: a long chain would overflow the stack.
        let mut next = self.next.take();
        while let Some(mut undo) = next.and_then(Arc::into_inner) {
            next = undo.next.take();
        }
    }
}

pub(super) struct SledStore {
    tree: Arc<Tree>,
    log: File,
    folder: Arc<Path>,
    last_undo: Mutex<Arc<Undo>>,
    /// sled keeps each large page in a file of its own.
    synced_blobs: Mutex<HashSet<String>>,
}

struct SledView {
    tree: Arc<Tree>,
    folder: Arc<Path>,
    past: Mutex<Past>,
}

struct Past {
    /// The view's value of each key that was written since, as far as `read_up_to`.
    values: BTreeMap<Bytes, Option<IVec>>,
    read_up_to: Arc<Undo>,
}

impl SledStore {
    pub fn open(folder: &Path, cache_bytes: u64) -> Result<Self> {
        let config = sled::Config::new().path(folder).cache_capacity(cache_bytes).flush_every_ms(None);
        let log = folder.join("db");
        if let Ok(file) = File::open(&log) {
            if !lock_within(&file, LINGERING).on(&log)? {
                return Err(Error::io(log.display(), "sled still holds it after a failed write; restart the program"));
            }
            file.unlock().on(&log)?;
        }
        Ok(Self {
            tree: Arc::new(Tree::open(&config).map_err(|cause| error(folder, cause))?),
            log: File::options().write(true).open(&log).on(&log)?,
            folder: folder.into(),
            last_undo: Mutex::default(),
            synced_blobs: Mutex::default(),
        })
    }

    fn sync_blobs(&self) -> Result<()> {
        let folder = self.folder.join("blobs");
        let blobs: HashSet<_> = names_in(&folder)?.into_iter().collect();
        let mut synced = self.synced_blobs.lock();
        if !blobs.is_subset(&synced) {
            for blob in blobs.difference(&synced).map(|name| folder.join(name)) {
                // sled may have removed it since the listing.
                sync_path(&blob).or_else(|error| if blob.exists() { Err(error) } else { Ok(()) })?;
            }
            sync_path(&folder)?;
        }
        *synced = blobs;
        Ok(())
    }
}

impl OrderedStore for SledStore {
    fn write(&self, batch: Vec<Edit>) -> Result<()> {
        let mut writes = sled::Batch::default();
        let mut undo = Undo::default();
        for (key, value) in batch {
            match value {
                Some(value) => writes.insert(&key[..], &value[..]),
                None => writes.remove(&key[..]),
            }
            let before = self.tree.checked(self.tree.get(&key)).map_err(|cause| error(&self.folder, cause))?;
            undo.before.push((key, before));
        }
        let mut last = self.last_undo.lock();
        *last = last.next.get_or_init(|| Arc::new(undo)).clone();
        self.tree.checked(self.tree.apply_batch(writes)).map_err(|cause| error(&self.folder, cause))
    }

    fn sync(&self) -> Result<()> {
        self.tree.flush().map_err(|cause| error(&self.folder, cause))?;
        self.sync_blobs()?;
        self.log.sync_data().on(&self.folder)
    }

    fn view(&self) -> Arc<dyn StoreView> {
        let past = Past { values: BTreeMap::new(), read_up_to: self.last_undo.lock().clone() };
        Arc::new(SledView { tree: self.tree.clone(), folder: self.folder.clone(), past: Mutex::new(past) })
    }
}

impl SledView {
    /// Turns `page`, which is all that the tree had in `keys`, back into what the view has there.
    fn roll_back(&self, page: Vec<(IVec, IVec)>, keys: (Bound<&[u8]>, Bound<&[u8]>)) -> BTreeMap<IVec, IVec> {
        let mut past = self.past.lock();
        while let Some(undo) = past.read_up_to.next.get().cloned() {
            for (key, value) in &undo.before {
                past.values.entry(key.clone()).or_insert_with(|| value.clone());
            }
            past.read_up_to = undo;
        }
        let mut page: BTreeMap<_, _> = page.into_iter().collect();
        for (key, value) in past.values.range::<[u8], _>(keys) {
            match value {
                Some(value) => page.insert(key[..].into(), value.clone()),
                None => page.remove(&key[..]),
            };
        }
        page
    }
}

impl StoreView for SledView {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let now = self.tree.checked(self.tree.get(key)).map_err(|cause| error(&self.folder, cause))?;
        let page = now.map(|value| (key.into(), value)).into_iter().collect();
        let then = self.roll_back(page, (Bound::Included(key), Bound::Included(key)));
        Ok(then.into_values().next().map(Bytes::from_owner))
    }

    fn visit(&self, keys: Range<&[u8]>, descending: bool, visitor: &mut Visitor) -> Result<()> {
        let (start, end) = (Bound::Included(keys.start), Bound::Excluded(keys.end));
        let mut resume: Option<IVec> = None;
        loop {
            let rest = match &resume {
                None => (start, end),
                Some(last) if descending => (start, Bound::Excluded(&last[..])),
                Some(last) => (Bound::Excluded(&last[..]), end),
            };
            let page = directed(self.tree.range::<&[u8], _>(rest), descending).take(PAGE_ENTRIES);
            let page =
                self.tree.checked(page.collect::<Result<Vec<_>, _>>()).map_err(|cause| error(&self.folder, cause))?;
            let last = page.get(PAGE_ENTRIES - 1).map(|(key, _)| key.clone());
            let covered = match &last {
                None => rest,
                Some(last) if descending => (Bound::Included(&last[..]), rest.1),
                Some(last) => (rest.0, Bound::Included(&last[..])),
            };
            for (key, value) in directed(self.roll_back(page, covered).into_iter(), descending) {
                if !visitor(&key, &value)? {
                    return Ok(());
                }
            }
            if last.is_none() {
                return Ok(());
            }
            resume = last;
        }
    }
}

fn error(folder: &Path, cause: sled::Error) -> Error {
    match cause {
        // After one failure, sled fails every read and write.
        sled::Error::Io(cause) => {
            Error::io(folder.display(), format!("{cause}; mend the cause and reopen the database"))
        }
        cause => Error::damaged(folder.display(), cause),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_files_that_we_sync_are_all_that_hold_entries() {
        let folder = tempfile::tempdir().unwrap();
        let store = SledStore::open(folder.path(), 1 << 20).unwrap();
        store.write(vec![("small".into(), Some("a value".into()))]).and_then(|()| store.sync()).unwrap();
        assert!(memchr::memmem::find(&std::fs::read(folder.path().join("db")).unwrap(), b"a value").is_some());
        store.write(vec![("large".into(), Some(vec![7; 4 << 20].into()))]).and_then(|()| store.sync()).unwrap();
        assert!(!store.synced_blobs.lock().is_empty());
        assert_eq!(names_in(folder.path()).unwrap(), ["blobs", "conf", "db"]);
    }
}
