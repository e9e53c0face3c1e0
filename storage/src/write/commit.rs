//! Makes a transaction durable, and then visible.

use std::sync::Arc;

use merged_index_columns::Result;

use super::Transaction;
use crate::run::Version;

impl Transaction {
    /// If this fails or is cancelled, either all of the transaction is in the database or none is.
    pub async fn commit(mut self) -> Result<()> {
        let checked = self.check_deferred().await;
        self.before_telling(checked).await?;
        let Self { mut draft, turn, database, .. } = self;
        if !draft.snapshot.record_sequences() && !draft.has_changes {
            drop(turn);
            return draft.snapshot.durable().await;
        }
        Arc::make_mut(&mut draft.snapshot.totals).commit += 1;
        let engine = &database.engine;

        if draft.new_runs.is_none() {
            let own = draft.own.take().unwrap_or_else(|| draft.snapshot.pending.clone());
            let ticket = engine.enqueue(&draft.snapshot, own, &draft.changed_tables)?;
            drop((turn, draft));
            return ticket.redeem().await;
        }

        engine.queue.lock().note_large_commit(draft.snapshot.totals.commit);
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
