//! Makes a transaction durable, and then visible.

use std::sync::Arc;

use super::Transaction;
use crate::blocking::unblock_if_shared;
use crate::delta::is_tombstone;
use crate::error::Result;
use crate::options::Layout;
use crate::read::Version;

impl Transaction {
    /// If this fails or is cancelled, either all of the transaction is in the database or none is.
    pub async fn commit(mut self) -> Result<()> {
        self.check_deferred().await?;
        let Self { mut draft, turn, database } = self;
        if !draft.snapshot.record_sequences() && !draft.has_changes {
            return Ok(());
        }
        Arc::make_mut(&mut draft.snapshot.totals).commit += 1;
        let engine = &database.engine;

        if draft.new_runs.is_none() {
            let mut head = engine.head.clone().lock_owned().await;
            // The closure runs to its end even if this future is dropped, and keeps the turn till then.
            return unblock_if_shared(move || {
                let (engine, pending) = (&database.engine, &draft.snapshot.pending);
                let keeps_tombstones = engine.environment.layout == Layout::Columns;
                let writes = pending.entries.iter().map(|(key, value)| {
                    (key.clone(), (keeps_tombstones || !is_tombstone(value)).then(|| value.clone()))
                });
                let sync = engine.environment.options.sync_commits;
                let written = engine.write_delta(
                    &mut head,
                    writes.collect(),
                    &pending.counts,
                    draft.snapshot.totals.clone(),
                    sync,
                );
                drop((head, draft, turn));
                written
            })
            .await;
        }

        draft.flush(engine).await?;
        let (catalog, totals) = (draft.snapshot.catalog().clone(), draft.snapshot.totals.clone());
        let new_runs = draft.new_runs.take().unwrap_or_default();
        drop(draft);
        let mut head = engine.sync_delta(engine.head.clone().lock_owned().await).await?;
        // Compaction may have replaced the runs that the draft started from.
        let mut version = Version { catalog, totals, ..Version::clone(&engine.snapshot().version) };
        for (index, runs) in new_runs {
            version.runs.entry(index).or_default().extend(runs);
        }
        version.runs.retain(|&index, _| version.catalog.has_index(index));
        engine.publish(&mut head, version).await?;
        drop(head);
        // The commit stands without this step, and the next writer tries it again.
        if let Err(error) = engine.absorb_runs().await {
            log::warn!("cannot copy a large write into the store: {error}");
        }
        Ok(())
    }
}
