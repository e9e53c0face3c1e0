//! The small commits that have given up the writer's turn and wait for the disk, and the tables that they changed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::catalog::TableId;
use crate::delta::{Pending, Receipt};
use crate::manifest::Totals;

/// Commits that share one write and one sync.
#[derive(Clone)]
pub(super) struct Group {
    pub entries: Arc<Pending>,
    pub totals: Arc<Totals>,
    pub receipt: Receipt,
}

#[derive(Default)]
pub(crate) struct Queue {
    /// All that is not yet durable, with the totals and the receipt of the newest commit.
    pub(super) unsynced: Option<Group>,
    /// The part of that which nobody has begun to write.
    pub(super) waiting: Option<Group>,
    pub last_write: Duration,
    /// The last commit since the opening that changed each table.
    pub changed_by: BTreeMap<TableId, u64>,
    /// The last that went by a manifest, and may have changed any.
    all_changed_by: u64,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.unsynced.is_none()
    }

    pub fn has_changed(&self, table: TableId, since: u64) -> bool {
        self.all_changed_by > since || self.changed_by.get(&table).is_some_and(|&commit| commit > since)
    }

    pub fn note_large_commit(&mut self, commit: u64) {
        self.all_changed_by = commit;
    }
}
