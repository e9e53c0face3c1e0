//! fjall, a log-structured merge tree with snapshots of its own.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode, Readable};
use merged_index_columns::{Error, OnPath, Result};

use super::interface::{Edit, OrderedStore, StoreView, Visitor, directed};
use crate::files::names_in;

/// Above the size at which a checkpoint starts, so that a delta is read from memory.
const MEMTABLE_BYTES: u64 = 64 << 20;
const FIRST_JOURNAL: &str = "0.jnl";

pub(super) struct FjallStore {
    entries: Keyspace,
    database: Database,
    folder: Arc<Path>,
}

struct FjallView {
    snapshot: fjall::Snapshot,
    entries: Keyspace,
    folder: Arc<Path>,
}

impl FjallStore {
    pub fn open(folder: &Path, cache_bytes: u64) -> Result<Self> {
        check_table_lists(folder)?;
        let open = || {
            let database = Database::builder(folder).cache_size(cache_bytes).worker_threads(1).open()?;
            let entries =
                database.keyspace("entries", || KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_BYTES))?;
            Ok(Self { entries, database, folder: folder.into() })
        };
        open().map_err(|cause| error(folder, cause))
    }
}

impl OrderedStore for FjallStore {
    fn write(&self, batch: Vec<Edit>) -> Result<()> {
        let mut writes = self.database.batch().durability(Some(PersistMode::Buffer));
        for (key, value) in batch {
            match value {
                Some(value) => writes.insert(&self.entries, &key[..], &value[..]),
                None => writes.remove(&self.entries, &key[..]),
            }
        }
        writes.commit().map_err(|cause| error(&self.folder, cause))
    }

    fn sync(&self) -> Result<()> {
        self.database.persist(PersistMode::SyncData).map_err(|cause| error(&self.folder, cause))
    }

    /// The journal is a sparse file, so each sync would also wait for its blocks to be allocated.
    /// Writing its start over with the same bytes allocates them all at once.
    fn expect_syncs(&self, bytes: u64) -> Result<()> {
        let (path, mut piece) = (self.folder.join(FIRST_JOURNAL), vec![0; 32 << 10]);
        let Ok(mut journal) = File::options().read(true).write(true).open(&path) else { return Ok(()) };
        for start in (0..bytes).step_by(piece.len()) {
            let length = journal.read(&mut piece).on(&path)?;
            journal.seek(SeekFrom::Start(start)).and_then(|_| journal.write_all(&piece[..length])).on(&path)?;
            if length < piece.len() {
                break;
            }
        }
        Ok(())
    }

    fn view(&self) -> Arc<dyn StoreView> {
        Arc::new(FjallView {
            snapshot: self.database.snapshot(),
            entries: self.entries.clone(),
            folder: self.folder.clone(),
        })
    }
}

impl StoreView for FjallView {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let value = self.snapshot.get(&self.entries, shortened(key)).map_err(|cause| error(&self.folder, cause))?;
        Ok(value.map(Bytes::from_owner))
    }

    fn visit(&self, keys: Range<&[u8]>, descending: bool, visitor: &mut Visitor) -> Result<()> {
        for entry in
            directed(self.snapshot.range(&self.entries, shortened(keys.start)..shortened(keys.end)), descending)
        {
            let (key, value) = entry.into_inner().map_err(|cause| error(&self.folder, cause))?;
            if !visitor(&key, &value)? {
                break;
            }
        }
        Ok(())
    }
}

/// Each keyspace's file `current` holds the number and the checksum of its list of tables. Fjall does
/// not test the checksum, and a damaged list makes it panic twice, which ends the process.
fn check_table_lists(folder: &Path) -> Result<()> {
    let keyspaces = folder.join("keyspaces");
    for keyspace in names_in(&keyspaces)?.into_iter().map(|name| keyspaces.join(name)) {
        let Ok(current) = std::fs::read(keyspace.join("current")) else { continue };
        let is_whole = current.split_first_chunk().is_some_and(|(number, checksum)| {
            let list = std::fs::read(keyspace.join(format!("v{}", u64::from_le_bytes(*number))));
            list.is_ok_and(|list| checksum.starts_with(&xxhash_rust::xxh3::xxh3_128(&list).to_le_bytes()))
        });
        if !is_whole {
            return Err(Error::damaged(keyspace.display(), "the checksum of its list of tables does not match"));
        }
    }
    Ok(())
}

/// Fjall panics on a longer key. Stored keys are far shorter, so none sorts between the two.
fn shortened(key: &[u8]) -> &[u8] {
    &key[..key.len().min(u16::MAX.into())]
}

fn error(folder: &Path, cause: fjall::Error) -> Error {
    match cause {
        fjall::Error::Io(cause) | fjall::Error::Storage(fjall::LsmError::Io(cause)) => {
            Error::io(folder.display(), cause)
        }
        fjall::Error::Poisoned | fjall::Error::Locked => Error::io(folder.display(), cause),
        cause => Error::damaged(folder.display(), cause),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_store_has_its_journal_laid_out_under_the_name_that_we_know() {
        let folder = tempfile::tempdir().unwrap();
        let store = FjallStore::open(folder.path(), 1 << 20).unwrap();
        let journal = || std::fs::read(folder.path().join(FIRST_JOURNAL)).unwrap();
        let before = journal();
        store.expect_syncs(1 << 20).unwrap();
        assert!(before.len() > 1 << 20 && journal() == before);
        store.write(vec![("a key".into(), Some("a value".into()))]).and_then(|()| store.sync()).unwrap();
        assert!(memchr::memmem::find(&journal()[..1 << 20], b"a key").is_some());
    }
}
