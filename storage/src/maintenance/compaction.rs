//! Folds an index's newest runs together. It rewrites only the files in which they meet.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use merged_index_columns::Result;
use merged_index_columns::key::KeyRange;

use crate::block::Selection;
use crate::blocking::cores;
use crate::catalog::Index;
use crate::engine::Engine;
use crate::options::Layout;
use crate::progress::Progress;
use crate::read::{Layer, Scan, Snapshot};
use crate::rewrite::Rewrite;
use crate::run::{Purpose, Run, Version};
use crate::sort::SortMemory;

/// Each run is kept this many times larger than all newer ones together. So runs are few, and a
/// scan merges few rows into the oldest.
const GROWTH: u64 = 8;
/// In entries that a scan could merge in that time: for any fold, and for each entry of its oldest run.
const FOLD_COST: (u64, u64) = (100_000, 4);
/// Small files that are neighbours become one, unless one is this many times the other.
const LOPSIDED: u64 = 4;

/// The first of the runs that are due to be merged with all after it. One is also due once queries have
/// spent as long on merging newer entries into it as it would take to do that for good.
pub(crate) fn runs_to_merge(runs: &[Arc<Run>]) -> Option<usize> {
    let entries: Vec<u64> = runs.iter().map(|run| run.entries()).collect();
    let is_due = |&first: &usize| {
        let newer: u64 = entries[first + 1..].iter().sum();
        newer * GROWTH >= entries[first]
            || newer > 0 && runs[first].toll.load(Ordering::Relaxed) > FOLD_COST.0 + FOLD_COST.1 * entries[first]
    };
    (0..runs.len()).find(is_due)
}

/// Some runs of an index, oldest first, that are to become one.
pub(crate) struct Fold<'a> {
    pub snapshot: &'a Snapshot,
    pub index: &'a Arc<Index>,
    pub runs: &'a [Arc<Run>],
    pub keep_tombstones: bool,
}

impl Fold<'_> {
    pub async fn write(&self, threads: usize) -> Result<Option<Arc<Run>>> {
        let (catalog, environment) = (self.snapshot.catalog(), &self.snapshot.environment);
        let rewrite = self.plan().await?;
        let entries = rewrite.marks.iter().map(|mark| mark.1).sum();
        Progress::start(|| format!("Folding {}", catalog.describe(self.index)), Some(entries));
        let selection = Arc::new(Selection::everything(catalog, self.index));
        let scan = |_: &KeyRange| {
            let (layers, keep_tombstones) = (self.runs.iter().flat_map(Layer::of_run).collect(), self.keep_tombstones);
            Scan::new(environment, selection.clone(), layers, Purpose::Rewrite { keep_tombstones })
        };
        let memory = SortMemory::new(environment.options.sort_bytes);
        Ok(rewrite.write(environment, &self.index.key_types, threads, &memory, scan).await?.map(Arc::new))
    }

    pub async fn plan(&self) -> Result<Rewrite> {
        let mut files = Vec::new();
        for run in self.runs {
            for file in &run.files {
                let is_fit = (self.keep_tombstones || file.entry.tombstones == 0) && !file.entry.is_whole_run;
                files.push((run.only(file), is_fit && !self.has_other_entries_in(file.extent(), run).await?));
            }
        }
        files.sort_by(|(a, _), (b, _)| a.files[0].extent().start.cmp(&b.files[0].extent().start));
        let file_bytes = self.snapshot.environment.options.file_bytes;
        let small_bytes = |(run, stays): &(Run, bool)| {
            Some(run.bytes()).filter(|_| *stays && run.files[0].entry.is_small(file_bytes))
        };
        let sizes: Vec<_> = files.iter().map(small_bytes).collect();
        for (place, pair) in sizes.windows(2).enumerate() {
            if let [Some(first), Some(second)] = *pair
                && first.max(second) <= LOPSIDED * first.min(second)
            {
                (files[place].1, files[place + 1].1) = (false, false);
            }
        }
        let (kept, replaced): (Vec<_>, Vec<_>) = files.into_iter().partition(|(_, stays)| *stays);
        Ok(Rewrite {
            kept: kept.into_iter().map(|(run, _)| run).collect(),
            wanted: replaced.iter().map(|(run, _)| run.files[0].extent().clone()).collect(),
            marks: replaced.into_iter().flat_map(|(run, _)| run.outline.marks).collect(),
        })
    }

    async fn has_other_entries_in(&self, extent: &KeyRange, own: &Arc<Run>) -> Result<bool> {
        for other in self.runs.iter().filter(|other| !Arc::ptr_eq(other, own)) {
            let has_entries = match &other.files[other.files_in(extent)] {
                [] => false,
                // A file has entries at both its ends, but may have a gap between them.
                [file] if file.extent().start < extent.start && extent.end < file.extent().end => {
                    let mut keys = Selection::everything(self.snapshot.catalog(), self.index);
                    keys.members.iter_mut().for_each(|selected| selected.columns.clear());
                    let (layers, purpose) =
                        (Layer::of_run(other).collect(), Purpose::Rewrite { keep_tombstones: true });
                    let scan = Scan::new(&self.snapshot.environment, Arc::new(keys), layers, purpose);
                    scan.over(extent.clone().into(), false).next().await?.is_some()
                }
                _ => true,
            };
            if has_entries {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Engine {
    /// Merges the runs that are due or, with `everything`, all of each index, and then on all cores.
    pub async fn compact(&self, everything: bool) -> Result<()> {
        if self.environment.layout == Layout::Rows {
            return Ok(());
        }
        let _alone = self.compacting.lock().await;
        for index in self.snapshot().catalog().clone().indexes() {
            // The delta is left out, or a long merge would keep its generations on disk.
            let snapshot = Snapshot { deltas: Arc::new([]), ..self.snapshot() };
            let runs = snapshot.version.runs_of(index.id);
            let has_work = runs.len() > 1 || runs.iter().flat_map(|run| &run.files).any(|file| file.entry.is_whole_run);
            let Some(first) = (if everything { has_work.then_some(0) } else { runs_to_merge(runs) }) else { continue };
            let fold = Fold { snapshot: &snapshot, index, runs: &runs[first..], keep_tombstones: first > 0 };
            let merged = fold.write(if everything { cores() } else { 1 }).await?;

            let mut head = self.head.lock().await;
            let mut version = Version::clone(&self.snapshot().version);
            // Meanwhile the index may have gained runs at the end, or been dropped.
            if let Some(current) = version.runs.get_mut(&index.id) {
                current.splice(first..runs.len(), merged);
                self.publish(&mut head, version).await?;
            }
        }
        Ok(())
    }
}
