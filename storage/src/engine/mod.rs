//! The current state of an open database, and the two ways in which it changes: a write to the
//! delta, and a new manifest.

mod group_commit;
mod publish;
mod queue;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use merged_index_columns::{Error, Result};
use parking_lot::RwLock;
use tokio::sync::{Mutex, Notify, OwnedMutexGuard};

use queue::Queue;

use crate::blocking::unblock;
use crate::catalog::IndexId;
use crate::delta::{Delta, Generation, Record};
use crate::environment::Environment;
use crate::manifest::Totals;
use crate::options::Layout;
use crate::read::Snapshot;
use crate::run::Version;
use crate::store::Edit;

/// Writing more than this twice costs more than a sync saves by it.
const SMALL_COMMIT_BYTES: u64 = 64 << 10;
/// About what a store's log adds.
const ENTRY_OVERHEAD_BYTES: u64 = 24;
/// In entries that a scan could read in that time: for any checkpoint, and for each of its entries.
const CHECKPOINT_COST: (u64, u64) = (50_000, 1);

/// Locks are taken in the order of the fields.
pub(crate) struct Engine {
    pub writer_turn: Arc<Mutex<()>>,
    pub compacting: Mutex<()>,
    pub checkpointing: Mutex<()>,
    pub head: Arc<Mutex<Head>>,
    pub queue: parking_lot::Mutex<Queue>,
    current: RwLock<Snapshot>,
    pub checkpoint_due: Notify,
    pub compaction_due: Notify,
    /// The database has been taken over, removed or replaced.
    pub is_fenced: AtomicBool,
    pub environment: Arc<Environment>,
    /// Of commits that the opening found, and that the database lacks.
    pub warnings: Vec<String>,
}

/// Whoever holds it may replace the current snapshot.
#[derive(Default)]
pub(crate) struct Head {
    /// The number of the next manifest.
    pub next_manifest: u64,
    /// Manifests that the next one makes obsolete.
    pub old_manifests: Vec<u64>,
    /// Of the manifest that a reader is on.
    pub stamp: String,
    /// The number of the generation that takes the next commit.
    pub generation: u64,
    /// What the small commits that waited for the disk have put in that generation, or in the last.
    pub synced_bytes: u64,
    /// Versions whose manifest may or may not be on disk. Their runs stay until one supersedes it.
    pub unsettled: Vec<Arc<Version>>,
    /// A store may or may not hold a commit that was reported as failed.
    pub store_failed: bool,
}

impl Head {
    /// After a failed write, nothing is committed until a new manifest has put the doubt to rest.
    pub fn is_in_doubt(&self) -> bool {
        self.store_failed || !self.unsettled.is_empty()
    }
}

impl Engine {
    pub fn new(snapshot: Snapshot, head: Head) -> Self {
        Self {
            writer_turn: Arc::default(),
            compacting: Mutex::default(),
            checkpointing: Mutex::default(),
            head: Arc::new(Mutex::new(head)),
            queue: Default::default(),
            environment: snapshot.environment.clone(),
            current: RwLock::new(snapshot),
            checkpoint_due: Notify::new(),
            compaction_due: Notify::new(),
            is_fenced: AtomicBool::new(false),
            warnings: Vec::new(),
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        self.current.read().clone()
    }

    pub fn install(&self, snapshot: Snapshot) {
        // Dropping the old one can close a store, which readers must not wait for.
        let _old = std::mem::replace(&mut *self.current.write(), snapshot);
    }

    /// Blocks. `counts` is the number of `writes` to each index. Zero says that an index has none left.
    pub fn write_delta(
        &self,
        head: &mut Head,
        writes: Vec<Edit>,
        counts: &BTreeMap<IndexId, u64>,
        totals: Arc<Totals>,
        sync: bool,
    ) -> Result<()> {
        self.check_still_ours()?;
        let mut next = self.snapshot();
        let mut deltas = next.deltas.to_vec();
        let (generation, mut record) = match deltas.pop_if(|last| last.generation.number == head.generation) {
            Some(Delta { generation, record, .. }) => (generation, record),
            None => {
                let generation =
                    Generation::create(&self.environment, head.generation, std::mem::take(&mut head.synced_bytes))
                        .inspect_err(|_| head.generation += 1)?;
                (generation, Record { follows: next.totals.commit, ..Record::default() })
            }
        };
        let bytes_before = record.bytes;
        record.totals = totals.clone();
        record.bytes +=
            writes.iter().map(|(key, value)| key.len() + value.as_ref().map_or(0, |value| value.len())).sum::<usize>()
                as u64;
        // Each commit leaves a version of the record behind, even one with no entries.
        record.bytes += 64
            + 8 * totals.rows.len() as u64
            + totals.offsets.iter().map(|(name, offset)| (name.len() + offset.len()) as u64).sum::<u64>();
        for (&index, &count) in counts {
            match count {
                0 => _ = record.entries.remove(&index),
                _ => *record.entries.entry(index).or_default() += count,
            }
        }
        if sync && record.bytes - bytes_before < SMALL_COMMIT_BYTES {
            head.synced_bytes += record.bytes - bytes_before + ENTRY_OVERHEAD_BYTES * writes.len() as u64;
        }
        let is_full =
            record.bytes >= self.environment.options.checkpoint_bytes as u64 || self.slows_scans(&generation, &record);

        deltas.push(Delta::write(&generation, writes, record, sync).inspect_err(|_| head.store_failed = true)?);
        if sync {
            self.environment.witness(totals.commit);
        }
        (next.deltas, next.totals) = (deltas.into(), totals);
        self.install(next);
        if is_full && self.environment.layout == Layout::Columns {
            self.checkpoint_due.notify_one();
        }
        Ok(())
    }

    /// Whether scans have spent about as long on a generation as its checkpoint would take.
    pub fn slows_scans(&self, generation: &Generation, record: &Record) -> bool {
        let cost = CHECKPOINT_COST.0 + CHECKPOINT_COST.1 * record.entries.values().sum::<u64>();
        self.environment.checkpoints_early() && generation.toll.load(Ordering::Relaxed) > cost
    }

    /// Blocks. Makes the commits that did not wait for the disk durable.
    pub fn sync_store(&self, head: &mut Head) -> Result<()> {
        let snapshot = self.snapshot();
        if let Some(delta) =
            snapshot.deltas.last().filter(|delta| delta.generation.number == head.generation && !head.store_failed)
        {
            delta.generation.store.sync().inspect_err(|_| head.store_failed = true)?;
            self.environment.witness(snapshot.totals.commit);
        }
        Ok(())
    }

    pub async fn sync_delta(self: &Arc<Self>, mut head: OwnedMutexGuard<Head>) -> Result<OwnedMutexGuard<Head>> {
        if self.environment.options.sync_commits {
            return Ok(head);
        }
        let engine = self.clone();
        unblock(move || engine.sync_store(&mut head).map(|()| head)).await
    }

    pub fn must_reopen(&self) -> Error {
        Error::io(self.environment.folder.display(), "an earlier write failed; reopen the database to write again")
    }
}
