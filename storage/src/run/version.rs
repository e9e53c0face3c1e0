//! What one manifest says, with its runs open.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::Run;
use super::file::RunFile;
use crate::catalog::{Catalog, IndexId};
use crate::environment::Environment;
use crate::manifest::{Manifest, Totals};

#[derive(Clone, Default)]
pub(crate) struct Version {
    pub catalog: Arc<Catalog>,
    /// Oldest first.
    pub runs: BTreeMap<IndexId, Vec<Arc<Run>>>,
    pub first_generation: u64,
    pub totals: Arc<Totals>,
}

impl Version {
    pub fn manifest(&self, environment: &Environment) -> Manifest {
        let entries = |runs: &[Arc<Run>]| runs.iter().map(|run| run.entry()).collect();
        Manifest {
            catalog: self.catalog.clone(),
            runs: self.runs.iter().map(|(index, runs)| (*index, entries(runs))).collect(),
            first_generation: self.first_generation,
            totals: self.totals.clone(),
            identity: environment.identity,
            writer: environment.writer,
            ..Manifest::empty(environment.store, environment.layout)
        }
    }

    pub fn file_ids(&self) -> HashSet<u64> {
        self.files().map(|file| file.entry.id).collect()
    }

    pub fn runs_of(&self, index: IndexId) -> &[Arc<Run>] {
        self.runs.get(&index).map_or(&[], Vec::as_slice)
    }

    pub fn files(&self) -> impl Iterator<Item = &Arc<RunFile>> {
        self.runs.values().flatten().flat_map(|run| &run.files)
    }
}
