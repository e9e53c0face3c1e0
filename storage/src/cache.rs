//! Decoded columns of blocks, within a bound on their memory.

use std::sync::Arc;

use arrow::array::ArrayRef;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::encoding::PackedStrings;
use crate::run::Form;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CacheKey {
    pub run: u64,
    pub block: u32,
    pub column: u32,
    pub form: Form,
}

#[derive(Clone)]
pub(crate) enum Cached {
    Array(ArrayRef),
    /// Left by a lookup. A scan puts the array in its place.
    Packed(Arc<PackedStrings>),
}

#[derive(Clone)]
struct Bytes;

impl Weighter<CacheKey, Cached> for Bytes {
    fn weight(&self, _: &CacheKey, column: &Cached) -> u64 {
        const BOOKKEEPING: u64 = 128;
        let bytes = match column {
            Cached::Array(array) => array.get_array_memory_size(),
            Cached::Packed(strings) => strings.memory_size(),
        };
        bytes as u64 + BOOKKEEPING
    }
}

pub(crate) struct BlockCache(Cache<CacheKey, Cached, Bytes>);

impl BlockCache {
    pub fn new(bytes: usize) -> Self {
        const USUAL_COLUMN_BYTES: usize = 64 << 10;
        Self(Cache::with_weighter((bytes / USUAL_COLUMN_BYTES).clamp(1, 1 << 20), bytes as u64, Bytes))
    }

    pub fn get(&self, key: CacheKey) -> Option<Cached> {
        self.0.get(&key)
    }

    pub fn array(&self, key: CacheKey) -> Option<ArrayRef> {
        if let Cached::Array(array) = self.get(key)? { Some(array) } else { None }
    }

    pub fn has_array(&self, key: CacheKey) -> bool {
        matches!(self.0.peek(&key), Some(Cached::Array(_)))
    }

    pub fn insert(&self, key: CacheKey, column: Cached) {
        self.0.insert(key, column);
    }

    pub fn forget_run(&self, run: u64) {
        self.0.retain(|key, _| key.run != run);
    }

    pub fn used_bytes(&self) -> u64 {
        self.0.weight()
    }
}
