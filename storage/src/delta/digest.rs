//! A checksum of all that a generation holds, which each commit brings up to date.
//!
//! A store's own checksums leave parts of its log uncovered, such as the order of its batches.

use merged_index_columns::Result;

use super::index_prefix;
use crate::store::{Edit, StoreView};

/// The sum of the entries' checksums, so that one can be taken out again.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Digest(pub u64);

impl Digest {
    pub fn of(view: &dyn StoreView) -> Result<Self> {
        let mut sum = 0u64;
        view.visit(&index_prefix(1)..&[u8::MAX; 5], false, &mut |key, value| {
            sum = sum.wrapping_add(checksum(key, value));
            Ok(true)
        })?;
        Ok(Self(sum))
    }

    /// `view` is what the batch is written over. No key is in the batch twice.
    pub fn after(self, batch: &[Edit], view: &dyn StoreView) -> Result<Self> {
        batch.iter().try_fold(self, |Self(sum), (key, new)| {
            let [old, new] = [&view.get(key)?, new].map(|value| value.as_ref().map_or(0, |value| checksum(key, value)));
            Ok(Self(sum.wrapping_sub(old).wrapping_add(new)))
        })
    }
}

/// It is never zero, so that an entry that is lost always shows.
pub(super) fn checksum(key: &[u8], value: &[u8]) -> u64 {
    let mut hasher = crc32fast::Hasher::new_with_initial(key.len() as u32);
    hasher.update(key);
    hasher.update(value);
    1 << 32 | u64::from(hasher.finalize())
}
