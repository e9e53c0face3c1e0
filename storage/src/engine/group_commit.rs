//! Writes all the commits in the queue with one sync.
//!
//! Readers do not see a commit in the queue. The next writer does, so commits keep one order, and it fails if they fail.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use merged_index_columns::{Error, ErrorKind, Result};
use tokio::sync::OwnedMutexGuard;

use super::queue::{Group, Queue};
use super::{Engine, Head};
use crate::blocking::{has_own_thread, unblock};
use crate::catalog::TableId;
use crate::delta::{Pending, Receipt, is_tombstone};
use crate::options::Layout;
use crate::read::Snapshot;

/// A write that is smaller and quicker than this stays on an async worker: two changes of thread would double it.
const BRIEF_WRITE: (usize, Duration) = (64 << 10, Duration::from_millis(1));

/// A commit's place in the queue. The first of each group has the duty to write it.
pub(crate) struct Ticket {
    receipt: Receipt,
    duty: Option<Arc<Engine>>,
}

impl Engine {
    /// What the holder of the writer's turn starts from.
    pub fn writers_snapshot(&self) -> Snapshot {
        let queue = self.queue.lock();
        let mut snapshot = self.snapshot();
        if let Some(Group { entries, totals, receipt }) = queue.unsynced.clone() {
            (snapshot.pending, snapshot.totals, snapshot.unsynced) = (entries, totals, Some(receipt));
        }
        snapshot
    }

    /// The caller has the turn. `draft` is its snapshot, and `own` the entries that it has added to that.
    pub fn enqueue(self: &Arc<Self>, draft: &Snapshot, own: Arc<Pending>, tables: &[TableId]) -> Result<Ticket> {
        let mut queue = self.queue.lock();
        draft.unsynced.iter().try_for_each(Receipt::check)?;
        queue.changed_by.extend(tables.iter().map(|&table| (table, draft.totals.commit)));
        let receipt = queue.waiting.as_ref().map_or_else(Receipt::default, |group| group.receipt.clone());
        let duty = queue.waiting.is_none().then(|| self.clone());
        let Queue { unsynced, waiting, .. } = &mut *queue;
        for group in [unsynced, waiting] {
            let entries = match group.take() {
                Some(Group { mut entries, .. }) => {
                    Arc::make_mut(&mut entries).extend(&own);
                    entries
                }
                None => own.clone(),
            };
            *group = Some(Group { entries, totals: draft.totals.clone(), receipt: receipt.clone() });
        }
        Ok(Ticket { receipt, duty })
    }

    fn next_write_is_brief(&self, head: &Head) -> bool {
        let has_store = self.snapshot().deltas.last().is_some_and(|last| last.generation.number == head.generation);
        let queue = self.queue.lock();
        has_store
            && queue.last_write < BRIEF_WRITE.1
            && queue.waiting.as_ref().is_none_or(|group| group.entries.bytes < BRIEF_WRITE.0)
    }

    /// Blocks. The group's commits learn the outcome from their receipt.
    fn write_waiting(&self, mut head: OwnedMutexGuard<Head>) {
        let Some(Group { entries, totals, receipt }) = self.queue.lock().waiting.take() else { return };
        let keeps_tombstones = self.environment.layout == Layout::Columns;
        let stored = |value: &Bytes| (keeps_tombstones || !is_tombstone(value)).then(|| value.clone());
        let write = || {
            if head.store_failed {
                return Err(Error::io(self.environment.folder.display(), "an earlier write failed"));
            }
            let writes = entries.entries.iter().map(|(key, value)| (key.clone(), stored(value))).collect();
            self.write_delta(&mut head, writes, &entries.counts, totals, self.environment.options.sync_commits)
        };
        let start = Instant::now();
        // Not even a panic in a store may leave commits waiting.
        let outcome = catch_unwind(AssertUnwindSafe(write)).unwrap_or_else(|_| {
            head.store_failed = true;
            Err(Error::new(ErrorKind::Internal, "the store stopped in the middle of a commit"))
        });
        let mut queue = self.queue.lock();
        queue.last_write = start.elapsed();
        if outcome.is_err() {
            // What is behind it has read what it wrote, and must learn of this before it can join the queue.
            let behind = queue.waiting.take().map(|group| group.receipt);
            behind.iter().chain([&receipt]).for_each(|receipt| receipt.settle(outcome.clone()));
        }
        let _written = queue.unsynced.take();
        queue.unsynced = queue.waiting.clone();
        // The threads that this wakes would at once wait for the two.
        drop((queue, head));
        receipt.settle(outcome);
    }
}

impl Ticket {
    /// Returns when the commit is durable and visible, or has failed.
    pub async fn redeem(mut self) -> Result<()> {
        if let Some(engine) = self.duty.clone() {
            let has_own_thread = has_own_thread();
            if !has_own_thread && engine.writer_turn.try_lock().is_err() {
                // The task that got the turn may be next on this worker, where no other can take it.
                tokio::task::yield_now().await;
            }
            let head = engine.head.clone().lock_owned().await;
            self.duty = None;
            if has_own_thread || engine.next_write_is_brief(&head) {
                engine.write_waiting(head);
            } else {
                let write = move || {
                    engine.write_waiting(head);
                    Ok(())
                };
                unblock(write).await?;
            }
        }
        self.receipt.wait().await
    }
}

/// Others wait for the group of a commit that is cancelled.
impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some(engine) = self.duty.take() {
            std::thread::spawn(move || engine.write_waiting(engine.head.clone().blocking_lock_owned()));
        }
    }
}
