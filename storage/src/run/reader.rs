//! The part of a scan that its layers see: what it asks for, why, and what it has cost so far.

use std::sync::Arc;

use arrow::array::ArrayRef;

use crate::block::Selection;
use crate::cache::{CacheKey, Cached};
use crate::environment::Environment;

#[derive(Clone, Copy, Debug, Default)]
pub struct ScanMetrics {
    pub blocks_read: usize,
    pub blocks_skipped: usize,
    pub delta_rows: usize,
    /// To the object store, or to the operating system.
    pub requests: usize,
    /// Bytes read from files for the keys. The cache's hits are not counted.
    pub key_bytes: usize,
    /// Likewise for the columns of the index's first member, of its second, and of the others.
    pub member_bytes: [usize; 3],
}

impl ScanMetrics {
    pub(crate) fn count_bytes(&mut self, member: Option<usize>, bytes: usize) {
        *member.map_or(&mut self.key_bytes, |member| &mut self.member_bytes[member.min(2)]) += bytes;
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Query,
    /// Chunks have their keys and identities. The blocks are read once, and stay out of the cache.
    Rewrite {
        keep_tombstones: bool,
    },
}

pub(crate) struct Reader {
    pub environment: Arc<Environment>,
    pub selection: Arc<Selection>,
    pub descending: bool,
    pub metrics: ScanMetrics,
    pub purpose: Purpose,
}

impl Reader {
    pub fn remember(&self, key: CacheKey, column: &ArrayRef) {
        if !matches!(self.purpose, Purpose::Rewrite { .. }) {
            self.environment.cache.insert(key, Cached::Array(column.clone()));
        }
    }
}
