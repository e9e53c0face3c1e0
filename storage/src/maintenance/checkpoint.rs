//! Writes the delta as one small run for each index that it touches.

use std::sync::Arc;

use merged_index_columns::Result;

use crate::block::Selection;
use crate::engine::Engine;
use crate::options::Layout;
use crate::read::Scan;
use crate::rewrite::write_run;
use crate::run::{Purpose, Version};

impl Engine {
    /// Commits go on meanwhile, into a new generation. This also settles any failed write.
    pub async fn checkpoint(self: &Arc<Self>) -> Result<()> {
        self.check_still_ours()?;
        let _alone = self.checkpointing.lock().await;
        // A later generation must not outlive a power cut that an earlier one does not.
        let mut head = self.sync_delta(self.head.clone().lock_owned().await).await?;
        self.adopt_arrived_manifest(&mut head).await?;
        let sealed = self.snapshot();
        if self.environment.layout == Layout::Rows {
            return match (head.store_failed, head.is_in_doubt()) {
                (true, _) => Err(self.must_reopen()),
                (false, true) => self.publish(&mut head, Version::clone(&sealed.version)).await,
                (false, false) => Ok(()),
            };
        }
        if sealed.deltas.is_empty() && !head.is_in_doubt() {
            return Ok(());
        }
        head.generation += 1;
        let (first_generation, settles_failure) = (head.generation, head.store_failed);
        drop(head);

        let mut new_runs = Vec::new();
        for index in sealed.catalog().indexes() {
            let selection = Arc::new(Selection::everything(sealed.catalog(), index));
            let purpose = Purpose::Rewrite { keep_tombstones: !sealed.version.runs_of(index.id).is_empty() };
            let scan = Scan::new(&self.environment, selection, sealed.delta_layers(index.id).collect(), purpose);
            new_runs.extend(write_run(&self.environment, scan, 1).await?.map(|run| (index.id, Arc::new(run))));
        }

        let mut head = self.head.lock().await;
        let mut version =
            Version { first_generation, totals: sealed.totals.clone(), ..Version::clone(&self.snapshot().version) };
        for (index, run) in new_runs {
            version.runs.entry(index).or_default().push(run);
        }
        self.publish(&mut head, version).await?;
        head.store_failed &= !settles_failure;
        Ok(())
    }
}
