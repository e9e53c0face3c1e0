//! The whole database at one moment.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, SchemaRef};
use merged_index_columns::Result;
use merged_index_columns::key::{KeyRange, KeyRanges};

use super::{Layer, Scan};
use crate::block::{Part, Selection};
use crate::catalog::{Catalog, Index, IndexId, Table};
use crate::delta::{Delta, Pending, Receipt, index_prefix};
use crate::environment::Environment;
use crate::manifest::Totals;
use crate::options::Layout;
use crate::run::{Purpose, Run, Version};
use crate::store::StoreView;

/// A layer, for a reader that takes single rows from it.
pub(crate) enum PointLayer<'a> {
    Run(&'a Run, Part),
    Store(&'a dyn StoreView),
}

/// It never changes, and keeps the files that it needs from being removed.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) version: Arc<Version>,
    /// Oldest first.
    pub(crate) deltas: Arc<[Delta]>,
    pub(crate) pending: Arc<Pending>,
    /// Of the earlier commits that a writer has in `pending`, because they were not yet durable.
    pub(crate) unsynced: Option<Receipt>,
    pub(crate) totals: Arc<Totals>,
    /// The same for all the snapshots of one opening.
    pub(crate) interpreter: Arc<OnceLock<Box<dyn Interpreter>>>,
    // Last, so that the stores are closed when the lock is released.
    pub(crate) environment: Arc<Environment>,
}

impl Snapshot {
    /// The first of an opening.
    pub(crate) fn new(version: Arc<Version>, environment: Arc<Environment>) -> Self {
        let totals = version.totals.clone();
        Self {
            totals,
            version,
            deltas: Arc::new([]),
            pending: Arc::default(),
            unsynced: None,
            interpreter: Arc::default(),
            environment,
        }
    }

    /// Another of the same opening, which has only the runs of `version`.
    pub(crate) fn of_version(&self, version: Arc<Version>) -> Self {
        Self { interpreter: self.interpreter.clone(), ..Self::new(version, self.environment.clone()) }
    }

    /// Waits until the commits that it has are durable. No user may be shown its rows before.
    pub async fn durable(&self) -> Result<()> {
        match &self.unsynced {
            Some(receipt) => receipt.wait().await,
            None => Ok(()),
        }
    }

    /// The database's full path, or its URL.
    pub fn location(&self) -> String {
        self.environment.files.location()
    }

    /// Whether all its rows are in runs.
    pub fn is_checkpointed(&self) -> bool {
        self.deltas.is_empty() && self.pending.counts.is_empty()
    }

    /// Some indexes of a checkpointed snapshot, as bytes from which another process can read them.
    pub fn manifest(&self, indexes: impl IntoIterator<Item = Arc<Index>>) -> Result<Vec<u8>> {
        let indexes = self.catalog().with_those_they_need(indexes);
        let runs = indexes.iter().map(|index| (index.id, self.version.runs_of(index.id).to_vec()));
        self.manifest_with(&indexes, runs.collect())
    }

    pub(crate) fn manifest_with(
        &self,
        indexes: &[Arc<Index>],
        runs: BTreeMap<IndexId, Vec<Arc<Run>>>,
    ) -> Result<Vec<u8>> {
        let version = Version {
            catalog: Arc::new(self.catalog().only(indexes)),
            runs,
            first_generation: self.version.first_generation,
            totals: self.totals.clone(),
        };
        version.manifest(&self.environment).to_bytes()
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.version.catalog
    }

    /// Whether no write lies between the two. Checkpoints and compactions may.
    pub fn has_same_rows(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.totals, &other.totals)
    }

    /// Exact.
    pub fn row_count(&self, table: &Table) -> u64 {
        self.totals.rows.get(&table.id).copied().unwrap_or_default()
    }

    pub fn feed_offset(&self, source: &str) -> Option<&str> {
        self.totals.offsets.get(source).map(String::as_str)
    }

    /// The offset that would outlast a power cut, and at a URL the loss of this machine.
    pub fn lasting_feed_offset(&self, source: &str) -> Option<&str> {
        let commits_last = self.environment.options.sync_commits && !self.environment.files.is_remote();
        if commits_last { &self.totals } else { &self.version.totals }.offsets.get(source).map(String::as_str)
    }

    /// `selection` must come from this snapshot's catalog.
    pub fn scan(&self, selection: Arc<Selection>, ranges: KeyRanges, descending: bool) -> Scan {
        self.scan_for(Purpose::Query, selection).over(ranges, descending)
    }

    pub(crate) fn scan_for(&self, purpose: Purpose, selection: Arc<Selection>) -> Scan {
        let index = selection.index.id;
        let runs = self.version.runs_of(index).iter().flat_map(Layer::of_run);
        let mut layers: Vec<_> = match self.environment.layout {
            Layout::Columns => runs.chain(self.delta_layers(index)).collect(),
            // Here a run is a large write that has yet to be copied into the store.
            Layout::Rows => self.delta_layers(index).chain(runs).collect(),
        };
        layers.extend(self.pending_layer(index));
        Scan::new(&self.environment, selection, layers, purpose)
    }

    /// The layers of a scan, but newest first.
    pub(crate) fn point_layers(&self, index: IndexId) -> impl Iterator<Item = PointLayer<'_>> {
        let pending = self.pending.counts.contains_key(&index).then_some(PointLayer::Store(&*self.pending));
        let deltas = self.deltas.iter().rev().filter(move |delta| delta.record.entries.contains_key(&index));
        let (above, below) = match self.environment.layout {
            Layout::Columns => (&[][..], self.version.runs_of(index)),
            Layout::Rows => (self.version.runs_of(index), &[][..]),
        };
        let [above, below] = [above, below].map(|runs| {
            runs.iter().rev().flat_map(|run| run.parts().iter().rev().map(|&part| PointLayer::Run(run, part)))
        });
        pending.into_iter().chain(above).chain(deltas.map(|delta| PointLayer::Store(&*delta.view))).chain(below)
    }

    /// It reads no file.
    pub(crate) fn may_have_entries(&self, index: IndexId, range: &KeyRange) -> Result<bool> {
        let (id, mut is_found) = (index_prefix(index), false);
        for layer in self.point_layers(index) {
            match layer {
                PointLayer::Run(run, _) => is_found |= !run.files_in(range).is_empty(),
                PointLayer::Store(view) => {
                    view.visit(&range.start.to_bytes(&id)..&range.end.to_bytes(&id), false, &mut |_, _| {
                        is_found = true;
                        Ok(false)
                    })?
                }
            }
        }
        Ok(is_found)
    }

    pub(crate) fn delta_layers(&self, index: IndexId) -> impl Iterator<Item = Layer> {
        self.deltas.iter().filter(move |delta| delta.record.entries.contains_key(&index)).map(Layer::of_delta)
    }

    pub(crate) fn pending_layer(&self, index: IndexId) -> Option<Layer> {
        self.pending.counts.contains_key(&index).then(|| Layer::of_view(self.pending.clone(), None))
    }

    pub(crate) fn largest_run(&self, index: IndexId) -> Option<&Arc<Run>> {
        self.version.runs_of(index).iter().max_by_key(|run| run.entries())
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Snapshot(commit {})", self.totals.commit)
    }
}

/// Rows that may have no column, and NULL where their schema forbids it.
pub struct Operands<'a> {
    pub schema: &'a SchemaRef,
    pub columns: &'a [ArrayRef],
    pub rows: usize,
}

/// Storage knows no SQL, and has defaults, checks and declared types worked out by this.
pub trait Interpreter: Send + Sync {
    /// The value of an SQL expression for each row, in the type `to` if there is one.
    fn evaluate(&self, sql: &str, to: Option<&DataType>, rows: Operands, snapshot: &Snapshot) -> Result<ArrayRef>;

    /// `values` in the one form that the field's declared type has for each. It fails for one of another type.
    fn conform(&self, field: &Field, values: &ArrayRef) -> Result<ArrayRef>;
}
