//! The numbered file that names everything durable but the delta. The highest number counts.

mod file;
mod version_1;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use file::FORMAT_VERSION;
pub(crate) use file::{MANIFESTS, numbers_among};

use crate::block::{FileEntry, RunEntry};
use crate::catalog::{Catalog, IndexId, TableId};
use crate::options::{Layout, Store};

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// Random, and the same in all of one database's manifests.
    pub identity: u64,
    pub store: Store,
    pub layout: Layout,
    pub catalog: Arc<Catalog>,
    /// Oldest first.
    pub runs: BTreeMap<IndexId, Vec<RunEntry>>,
    /// The runs contain every earlier generation of the delta.
    pub first_generation: u64,
    pub totals: Arc<Totals>,
    /// At a URL, the random name of the opening that wrote this.
    pub writer: u64,
    /// Replaced files that stay for readers, each until a time in milliseconds since 1970.
    pub retired: BTreeMap<u64, u64>,
}

/// The figures that each commit carries forward.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub commit: u64,
    pub next_row_id: u64,
    pub rows: BTreeMap<TableId, u64>,
    /// How far each change feed has been applied, and each sequence has counted.
    pub offsets: BTreeMap<String, String>,
}

impl Manifest {
    pub fn empty(store: Store, layout: Layout) -> Self {
        Self {
            identity: rand::random(),
            store,
            layout,
            catalog: Arc::default(),
            runs: BTreeMap::new(),
            first_generation: 0,
            totals: Arc::default(),
            writer: 0,
            retired: BTreeMap::new(),
        }
    }

    pub fn files(&self) -> impl Iterator<Item = &FileEntry> {
        self.runs.values().flatten().flat_map(|run| &run.files)
    }
}
