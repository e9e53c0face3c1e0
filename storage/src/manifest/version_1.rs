//! Reads a manifest of format version 1, where a run is one file, and only its footer describes it.

use std::collections::BTreeMap;
use std::sync::Arc;

use merged_index_columns::{Error, Result};
use serde::Deserialize;

use super::{Manifest, Totals};
use crate::block::{FileEntry, Footer, Location, MAX_BLOCKS, Outline, RunEntry};
use crate::catalog::{Catalog, IndexId};
use crate::files::Files;
use crate::options::{Layout, Store};

#[derive(Deserialize)]
pub(super) struct OldManifest {
    store: Store,
    layout: Layout,
    catalog: Arc<Catalog>,
    runs: BTreeMap<IndexId, Vec<OldRun>>,
    first_generation: u64,
    totals: Arc<Totals>,
    #[serde(default)]
    writer: u64,
    #[serde(default)]
    retired: BTreeMap<u64, u64>,
}

#[derive(Deserialize)]
struct OldRun {
    id: u64,
    footer: Location,
}

impl OldManifest {
    /// The files stay as they are. The database gets its identity.
    pub async fn upgraded(self, files: &Files) -> Result<Manifest> {
        let Self { store, layout, catalog, runs: old_runs, first_generation, totals, writer, retired } = self;
        let mut runs = BTreeMap::<_, Vec<_>>::new();
        for index in catalog.indexes() {
            let tables: Vec<_> = index.members.iter().map(|member| &**catalog.table_of(member)).collect();
            for &OldRun { id, footer: location } in old_runs.get(&index.id).into_iter().flatten() {
                let name = FileEntry::name_of(id);
                let (bytes, _) = files.read_ranges(&name, None, &[location.range()]).await?;
                let footer =
                    Footer::parse(location, &bytes[0]).map_err(|cause| Error::damaged(files.describe(&name), cause))?;
                let entry = FileEntry::of(id, &[(location, &footer)]);
                let entry = entry.map(|entry| FileEntry { is_whole_run: entry.blocks > MAX_BLOCKS, ..entry });
                let run = entry.map(|entry| RunEntry { files: vec![entry], outline: Outline::of(&[&footer], &tables) });
                runs.entry(index.id).or_default().extend(run);
            }
        }
        Ok(Manifest { catalog, runs, first_generation, totals, writer, retired, ..Manifest::empty(store, layout) })
    }
}
