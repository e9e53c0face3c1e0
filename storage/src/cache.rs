//! Decoded footers and columns of blocks, within a bound on their memory.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::ArrayRef;
use merged_index_columns::encoding::Packed;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::block::{Cut, Footer, Part};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CacheKey {
    pub file: u64,
    pub part: Part,
    pub block: u32,
    pub column: u32,
    pub cut: Cut,
    pub is_narrow: bool,
    /// For a column that is merged from several blocks, a digest of which it is.
    pub overlay: Option<[u8; 16]>,
}

impl CacheKey {
    fn of_footer(file: u64, part: Part) -> Self {
        Self { file, part, block: u32::MAX, column: 0, cut: Cut::Whole, is_narrow: false, overlay: None }
    }
}

#[derive(Clone)]
pub(crate) enum Cached {
    Array(ArrayRef),
    /// Left by a lookup. A scan puts the array in its place.
    Packed(Arc<Packed>),
}

#[derive(Clone)]
enum Item {
    Column(Cached),
    /// With its size.
    Footer(Arc<Footer>, usize),
}

#[derive(Clone)]
struct Bytes;

impl Weighter<CacheKey, Item> for Bytes {
    fn weight(&self, _: &CacheKey, item: &Item) -> u64 {
        const BOOKKEEPING: u64 = 128;
        let bytes = match item {
            Item::Column(Cached::Array(array)) => array.get_array_memory_size(),
            Item::Column(Cached::Packed(packed)) => packed.memory_size(),
            Item::Footer(_, bytes) => *bytes,
        };
        bytes as u64 + BOOKKEEPING
    }
}

pub(crate) struct BlockCache(Cache<CacheKey, Item, Bytes>);

impl BlockCache {
    pub fn new(bytes: usize) -> Self {
        const USUAL_COLUMN_BYTES: usize = 64 << 10;
        Self(Cache::with_weighter((bytes / USUAL_COLUMN_BYTES).clamp(1, 1 << 20), bytes as u64, Bytes))
    }

    pub fn get(&self, key: CacheKey) -> Option<Cached> {
        if let Item::Column(column) = self.0.get(&key)? { Some(column) } else { None }
    }

    pub fn array(&self, key: CacheKey) -> Option<ArrayRef> {
        if let Cached::Array(array) = self.get(key)? { Some(array) } else { None }
    }

    pub fn has_array(&self, key: CacheKey) -> bool {
        matches!(self.0.peek(&key), Some(Item::Column(Cached::Array(_))))
    }

    pub fn insert(&self, key: CacheKey, column: Cached) {
        self.0.insert(key, Item::Column(column));
    }

    pub fn footer(&self, file: u64, part: Part) -> Option<Arc<Footer>> {
        if let Item::Footer(footer, _) = self.0.get(&CacheKey::of_footer(file, part))? { Some(footer) } else { None }
    }

    pub fn insert_footer(&self, file: u64, part: Part, footer: Arc<Footer>) {
        let bytes = footer.memory_size();
        self.0.insert(CacheKey::of_footer(file, part), Item::Footer(footer, bytes));
    }

    pub fn forget_files(&self, files: &HashSet<u64>) {
        self.0.retain(|key, _| !files.contains(&key.file));
    }

    pub fn used_bytes(&self) -> u64 {
        self.0.weight()
    }
}
