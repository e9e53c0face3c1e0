//! The delta: one entry in an ordered store for each row changed since the last checkpoint.
//!
//! It comes in generations, each a store in a folder of its own. A checkpoint starts a new one and
//! removes the old one whole, which leaves no tombstones to scan past and no space to reclaim.

mod cursor;
mod digest;
mod entry;
mod generation;
mod receipt;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use merged_index_columns::{Error, Result};
use serde::{Deserialize, Serialize};

pub(crate) use cursor::{Page, read_page};
use digest::{Digest, checksum};
pub(crate) use entry::{index_prefix, is_tombstone, row_values};
pub(crate) use generation::{DELTA, Generation};
pub(crate) use receipt::Receipt;

use crate::catalog::IndexId;
use crate::manifest::Totals;
use crate::store::{Edit, StoreView, Visitor, directed};

/// Before every entry, because no index has id zero.
const RECORD_KEY: &[u8] = &[0, 0, 0, 0];

const MISMATCH: &str = "its entries do not match the checksum of its last commit";

/// One generation, as of one commit.
#[derive(Clone)]
pub(crate) struct Delta {
    pub view: Arc<dyn StoreView>,
    pub record: Record,
    // Last, so that the view is gone when the store closes.
    pub generation: Arc<Generation>,
}

/// Written with each commit's entries.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    pub totals: Arc<Totals>,
    /// The last commit before this generation, which shows whether an earlier one is missing.
    pub follows: u64,
    /// The entries written to each index in this generation.
    pub entries: BTreeMap<IndexId, u64>,
    pub bytes: u64,
    /// It is stored after the rest, where format version 1 has nothing.
    #[serde(skip)]
    pub digest: Digest,
}

impl Delta {
    /// `None` if the generation holds no commit.
    pub fn recover(generation: Arc<Generation>) -> Result<Option<Self>> {
        let view = generation.store.view();
        let folder = generation.folder.display();
        let (bytes, digest) = (view.get(RECORD_KEY)?, Digest::of(&*view)?);
        let Some(bytes) = bytes else {
            return if digest == Digest::default() {
                Ok(None)
            } else {
                Err(Error::damaged(folder, "it has entries and no commit"))
            };
        };
        let (record, seal) =
            postcard::take_from_bytes::<Record>(&bytes).map_err(|cause| Error::damaged(&folder, cause))?;
        if !seal.is_empty() && seal != Self::seal(&bytes[..bytes.len() - seal.len()], digest) {
            return Err(Error::damaged(folder, MISMATCH));
        }
        Ok(Some(Self { view, record: Record { digest, ..record }, generation }))
    }

    /// Covers the record and all the entries.
    fn seal(record: &[u8], entries: Digest) -> [u8; 8] {
        entries.0.wrapping_add(checksum(RECORD_KEY, record)).to_le_bytes()
    }

    pub fn verify(&self) -> Result<()> {
        let is_whole = Digest::of(&*self.view)? == self.record.digest;
        if is_whole { Ok(()) } else { Err(Error::damaged(self.generation.folder.display(), MISMATCH)) }
    }

    /// Writes `batch` and `record` atomically. The record's digest is that of the entries so far.
    pub fn write(generation: &Arc<Generation>, mut batch: Vec<Edit>, mut record: Record, sync: bool) -> Result<Self> {
        record.digest = record.digest.after(&batch, &*generation.store.view())?;
        let mut bytes = postcard::to_stdvec(&record).map_err(Error::refused)?;
        bytes.extend(Self::seal(&bytes, record.digest));
        batch.push((RECORD_KEY.into(), Some(bytes.into())));
        generation.store.write(batch)?;
        if sync {
            generation.store.sync()?;
        }
        Ok(Self { view: generation.store.view(), record, generation: generation.clone() })
    }
}

/// A transaction's entries that are not yet committed. A copy is cheap, and does not change.
#[derive(Clone, Default)]
pub(crate) struct Pending {
    pub entries: imbl::OrdMap<Bytes, Bytes>,
    pub counts: BTreeMap<IndexId, u64>,
    pub bytes: usize,
}

impl Pending {
    pub fn insert(&mut self, index: IndexId, position: &[u8], value: Vec<u8>) {
        let key = [&index_prefix(index)[..], position].concat();
        self.bytes += key.len() + value.len();
        if self.entries.insert(key.into(), value.into()).is_none() {
            *self.counts.entry(index).or_default() += 1;
        }
    }

    /// The counts then have each entry as often as it was written.
    pub fn extend(&mut self, later: &Self) {
        self.entries.extend(later.entries.iter().map(|(key, value)| (key.clone(), value.clone())));
        later.counts.iter().for_each(|(&index, count)| *self.counts.entry(index).or_default() += count);
        self.bytes += later.bytes;
    }
}

impl StoreView for Pending {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.entries.get(key).cloned())
    }

    fn visit(&self, keys: Range<&[u8]>, descending: bool, visitor: &mut Visitor) -> Result<()> {
        let keys = (std::ops::Bound::Included(keys.start), std::ops::Bound::Excluded(keys.end));
        for (key, value) in directed(self.entries.range::<_, [u8]>(keys), descending) {
            if !visitor(key, value)? {
                break;
            }
        }
        Ok(())
    }
}
