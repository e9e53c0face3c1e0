//! Notes the rows that a statement adds, removes or puts elsewhere in a hierarchy, so that their descendants can follow.
//!
//! The rows under one primary key are under its row if there is one, and else among the orphans. So each
//! key that the statement touches has an old and a new prefix, and all that lies under the old one moves.

use arrow::array::{Array, LargeBinaryArray};
use merged_index_columns::Result;
use merged_index_columns::key::{KeyRange, encode_keys};

use crate::catalog::{Placement, Table};
use crate::read::Snapshot;
use crate::rows::Rows;
use crate::sort::{Keyed, Sorter};

/// In the order in which one key's are sorted.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Leaves,
    Arrives,
}

/// Where a statement's rows were and will be, as the parents of one level.
pub(super) struct Moves {
    pub placement: Placement,
    pub level: usize,
    /// Each key is a primary key, a step, and the key's columns before the level.
    pub sorter: Sorter,
    has_leavers: bool,
}

impl Moves {
    /// `None` if no row could inherit from those of `placement`.
    pub fn of(snapshot: &Snapshot, placement: &Placement) -> Option<Self> {
        let (index, level) = (&placement.index, placement.member().child_level?);
        let has_rows = |member: usize| snapshot.row_count(snapshot.catalog().table_of(&index.members[member])) > 0;
        index.descendants(level).any(has_rows).then(|| Self {
            placement: placement.clone(),
            level,
            sorter: Sorter::default(),
            has_leavers: false,
        })
    }

    pub fn note(&mut self, placed: &Rows, table: &Table, step: Step) -> Result<()> {
        let (keys, level) = (placed.keys(&self.placement, table)?, self.placement.index.level(self.level));
        let (above, own) = (encode_keys(&keys[..level.start])?, encode_keys(&keys[level])?);
        let notes = (0..own.len()).map(|row| [own.value(row), &[step as u8], above.value(row)].concat());
        self.has_leavers |= matches!(step, Step::Leaves);
        self.sorter.push(Keyed { keys: LargeBinaryArray::from_iter_values(notes), columns: Vec::new() })
    }

    /// New rows move nothing unless there are orphans.
    pub fn may_move(&self, snapshot: &Snapshot) -> Result<bool> {
        let of_orphans = KeyRange::prefix(&KeyRange::null_key(self.placement.index.level(self.level).start));
        Ok(self.has_leavers
            || !self.sorter.is_empty() && snapshot.may_have_entries(self.placement.index.id, &of_orphans)?)
    }
}
