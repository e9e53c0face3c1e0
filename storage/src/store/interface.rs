//! What the delta asks of an ordered store.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use merged_index_columns::Result;

/// A key, with its new value or `None` to remove it.
pub(crate) type Edit = (Bytes, Option<Bytes>);
/// Is given a key and its value, and says whether to go on.
pub(crate) type Visitor<'a> = dyn FnMut(&[u8], &[u8]) -> Result<bool> + 'a;

/// One thread at a time writes and takes views. Any number read the views.
pub(crate) trait OrderedStore: Send + Sync {
    /// After a crash, the store holds the batches up to some point, each whole.
    fn write(&self, batch: Vec<Edit>) -> Result<()>;

    /// Makes every batch so far survive a power cut.
    fn sync(&self) -> Result<()>;

    /// Before the first write: prepares for `bytes` of small batches that are each synced.
    fn expect_syncs(&self, _bytes: u64) -> Result<()> {
        Ok(())
    }

    /// The contents now, which later writes do not change.
    fn view(&self) -> Arc<dyn StoreView>;
}

pub(crate) trait StoreView: Send + Sync {
    fn visit(&self, keys: Range<&[u8]>, descending: bool, visitor: &mut Visitor) -> Result<()>;

    fn get(&self, key: &[u8]) -> Result<Option<Bytes>>;
}

/// `entries` forwards or backwards.
pub(crate) fn directed<T>(
    mut entries: impl DoubleEndedIterator<Item = T>,
    descending: bool,
) -> impl Iterator<Item = T> {
    std::iter::from_fn(move || if descending { entries.next_back() } else { entries.next() })
}
