//! Folds an index's newest runs together.

use std::sync::Arc;

use crate::catalog::Index;
use crate::engine::Engine;
use crate::error::Result;
use crate::options::Layout;
use crate::progress::Progress;
use crate::read::{Layer, Purpose, Scan, Selection, Snapshot, Version};
use crate::run::{Run, write_run};

/// Each run is kept this many times larger than all newer ones together. So runs are few, and a
/// scan merges few rows into the oldest.
const GROWTH: u64 = 8;

/// The first of the runs that are due to be merged with all after it.
pub(crate) fn runs_to_merge(runs: &[Arc<Run>]) -> Option<usize> {
    let entries: Vec<u64> = runs.iter().map(|run| run.entries()).collect();
    (0..runs.len()).find(|&first| entries[first + 1..].iter().sum::<u64>() * GROWTH >= entries[first])
}

pub(crate) async fn merge_runs(
    snapshot: &Snapshot,
    index: &Arc<Index>,
    runs: &[Arc<Run>],
    keep_tombstones: bool,
) -> Result<Option<Arc<Run>>> {
    let selection = Arc::new(Selection::everything(snapshot.catalog(), index));
    Progress::start(
        || format!("Folding {}", snapshot.catalog().describe(index)),
        Some(runs.iter().map(|run| run.entries()).sum()),
    );
    let layers = runs.iter().map(Layer::of_run).collect();
    write_run(
        &snapshot.environment,
        Scan::new(&snapshot.environment, selection, layers, Purpose::Rewrite { keep_tombstones }),
    )
    .await
}

impl Engine {
    /// Merges the runs that are due or, with `everything`, all of each index.
    pub async fn compact(&self, everything: bool) -> Result<()> {
        if self.environment.layout == Layout::Rows {
            return Ok(());
        }
        let _alone = self.compacting.lock().await;
        for index in self.snapshot().catalog().clone().indexes() {
            // The delta is left out, or a long merge would keep its generations on disk.
            let snapshot = Snapshot { deltas: Arc::new([]), ..self.snapshot() };
            let runs = snapshot.version.runs_of(index.id);
            let first = if everything { (runs.len() > 1).then_some(0) } else { runs_to_merge(runs) };
            let Some(first) = first else { continue };
            let merged = merge_runs(&snapshot, index, &runs[first..], first > 0).await?;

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
