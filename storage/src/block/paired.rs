//! A block cut down to the keys that a join can use. Where few rows have a partner, a join caches
//! this cut, and so neither keeps nor passes the other rows again.

use arrow::array::{ArrayRef, AsArray, BooleanArray, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter;
use arrow::datatypes::UInt32Type;
use merged_index_columns::Result;
use merged_index_columns::arrays::compact;
use merged_index_columns::chunk::{keys_with_rows, offsets_of_keys, rows_of_keys};

use super::footer::{BlockMeta, Role};
use super::selection::{Selection, Want};

/// A block is cut only if that leaves fewer than one key in this many.
const SPARSE: u64 = 4;

/// Which of a block's keys its columns are for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Cut {
    Whole,
    /// Those under which this member has a row.
    KeysOf(u8),
    /// Those under which both have.
    Shared,
}

impl Cut {
    pub(crate) fn of(block: &BlockMeta, want: Want, selection: &Selection) -> Self {
        let ([left, right], [first, second]) = (&selection.members[..], &block.members[..]) else { return Self::Whole };
        let has_both = left.member != right.member && want.has(0) && want.has(1) && first.rows > 0 && second.rows > 0;
        if !want.only_useful || !has_both || block.extent.start.splits_key() || block.extent.end.splits_key() {
            return Self::Whole;
        }
        let keys_of = |member: usize| (Self::KeysOf(member as u8), u64::from(block.members[member].keys));
        let (cut, keys) = match (left.required, right.required) {
            (true, true) => (Self::Shared, (keys_of(0).1 + keys_of(1).1).saturating_sub(block.keys.into())),
            (true, false) => keys_of(left.member),
            (false, true) => keys_of(right.member),
            (false, false) => return Self::Whole,
        };
        if keys * SPARSE < u64::from(block.keys) { cut } else { Self::Whole }
    }
}

/// Turns a block's whole columns into those of another cut.
pub(crate) struct Cutter {
    keys: BooleanArray,
    /// For each member.
    rows: [BooleanArray; 2],
}

impl Cutter {
    pub fn new(cut: Cut, offsets: [&ArrayRef; 2]) -> Self {
        let offsets = offsets.map(|offsets| offsets.as_primitive::<UInt32Type>().values());
        let keys = match cut {
            Cut::Whole => BooleanBuffer::new_set(offsets[0].len() - 1),
            Cut::KeysOf(member) => keys_with_rows(offsets[usize::from(member)]),
            Cut::Shared => &keys_with_rows(offsets[0]) & &keys_with_rows(offsets[1]),
        };
        Self { rows: offsets.map(|offsets| rows_of_keys(offsets, &keys).into()), keys: keys.into() }
    }

    pub fn cut(&self, role: Role, whole: &ArrayRef) -> Result<ArrayRef> {
        match role {
            Role::Key { .. } => compact(&filter(whole, &self.keys)?),
            Role::Tombstones { member } | Role::Values { member, .. } => compact(&filter(whole, &self.rows[member])?),
            Role::Offsets { .. } => {
                let offsets = offsets_of_keys(whole.as_primitive::<UInt32Type>().values(), self.keys.values());
                Ok(std::sync::Arc::new(UInt32Array::new(offsets, None)))
            }
        }
    }
}
