//! The work that keeps the delta, the number of runs and the disk bounded.

mod absorb;
mod background;
mod checkpoint;
mod compaction;
mod garbage;
mod verify;

use std::sync::Arc;

use merged_index_columns::Result;

pub(crate) use background::Background;
pub(crate) use compaction::{Fold, runs_to_merge};

use crate::engine::Engine;
use crate::options::Layout;

/// The delta may grow to this many times the checkpoint size while a checkpoint is under way.
const MAX_DELTA_FACTOR: u64 = 4;
/// Each checkpoint that fails leaves one more.
const MAX_GENERATIONS: usize = 8;
const MAX_RUNS: usize = 16;

impl Engine {
    /// Backpressure: a writer that finds the background behind does the work itself, and gets its errors.
    pub async fn make_room(self: &Arc<Self>) -> Result<()> {
        // Commits in the queue hold the head for their sync. If that fails, so does this writer.
        let is_quiet = self.queue.lock().is_empty();
        let is_in_doubt = is_quiet && self.head.lock().await.is_in_doubt();
        let snapshot = self.snapshot();
        let delta_bytes: u64 = snapshot.deltas.iter().map(|delta| delta.record.bytes).sum();
        let is_overfull = delta_bytes
            > MAX_DELTA_FACTOR.saturating_mul(self.environment.options.checkpoint_bytes as u64)
            || snapshot.deltas.len() > MAX_GENERATIONS;
        let has_too_many_runs = snapshot.version.runs.values().any(|runs| runs.len() > MAX_RUNS);
        drop(snapshot);
        if is_in_doubt || (is_overfull && self.environment.layout == Layout::Columns) {
            self.checkpoint().await?;
        }
        if has_too_many_runs {
            self.compact(false).await?;
        }
        if is_quiet { self.absorb_runs().await } else { Ok(()) }
    }
}
