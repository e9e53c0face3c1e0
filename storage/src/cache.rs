//! Decoded columns of blocks, within a bound on their memory.

use arrow::array::ArrayRef;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CacheKey {
    pub run: u64,
    pub block: u32,
    pub column: u32,
}

#[derive(Clone)]
struct Bytes;

impl Weighter<CacheKey, ArrayRef> for Bytes {
    fn weight(&self, _: &CacheKey, column: &ArrayRef) -> u64 {
        const BOOKKEEPING: u64 = 128;
        column.get_array_memory_size() as u64 + BOOKKEEPING
    }
}

pub(crate) struct BlockCache(Cache<CacheKey, ArrayRef, Bytes>);

impl BlockCache {
    pub fn new(bytes: usize) -> Self {
        const USUAL_COLUMN_BYTES: usize = 64 << 10;
        Self(Cache::with_weighter((bytes / USUAL_COLUMN_BYTES).clamp(1, 1 << 20), bytes as u64, Bytes))
    }

    pub fn get(&self, key: CacheKey) -> Option<ArrayRef> {
        self.0.get(&key)
    }

    pub fn contains(&self, key: CacheKey) -> bool {
        self.0.contains_key(&key)
    }

    pub fn insert(&self, key: CacheKey, column: &ArrayRef) {
        self.0.insert(key, column.clone());
    }

    pub fn forget_run(&self, run: u64) {
        self.0.retain(|key, _| key.run != run);
    }

    pub fn used_bytes(&self) -> u64 {
        self.0.weight()
    }
}
