//! What a scan reads of an index.

use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;
use merged_index_columns::chunk::MemberRows;
use merged_index_columns::key::KeyRange;

use super::footer::Role;
use super::statistics::BlockStatistics;
use crate::catalog::{Catalog, ColumnId, Index, Placement, Table};

/// Rules out blocks by their statistics. The reader must still test the rows that it gets.
pub trait BlockFilter: Send + Sync {
    /// For each block, whether a row of it may pass. `None` if that cannot be told.
    fn may_match(&self, statistics: &BlockStatistics) -> Option<BooleanBuffer>;
}

#[derive(Clone)]
pub struct Selection {
    pub index: Arc<Index>,
    /// The same member twice gives a self-join.
    pub members: Vec<SelectedMember>,
    /// Whether chunks must have their keys.
    pub keys: bool,
    /// How many leading key columns the rows of a group share.
    pub prefix: usize,
    /// Whether the members' columns may come as small integers and dictionary codes, and not in their own types.
    pub is_narrow: bool,
}

#[derive(Clone)]
pub struct SelectedMember {
    pub member: usize,
    pub table: Arc<Table>,
    pub columns: Vec<ColumnId>,
    pub filter: Option<Arc<dyn BlockFilter>>,
    /// Whether groups where this member has no row that passes are of no use, and may be skipped.
    pub required: bool,
    pub(crate) identity: Vec<ColumnId>,
}

impl SelectedMember {
    /// The member must hold each of `columns`.
    pub fn new(placement: &Placement, table: &Arc<Table>, columns: Vec<ColumnId>) -> Self {
        Self {
            member: placement.member,
            identity: placement.member().identity(table),
            table: table.clone(),
            columns,
            filter: None,
            required: false,
        }
    }

    pub(crate) fn no_rows(&self, key_count: usize) -> MemberRows {
        MemberRows::none(
            self.member,
            key_count,
            &self.table.data_types(&self.columns),
            &self.table.data_types(&self.identity),
        )
    }
}

impl Selection {
    pub fn new(index: &Arc<Index>, members: Vec<SelectedMember>) -> Self {
        Self { index: index.clone(), members, keys: false, prefix: index.key_types.len(), is_narrow: false }
    }

    pub fn of_member(placement: &Placement, table: &Arc<Table>, columns: Vec<ColumnId>) -> Self {
        Self::new(&placement.index, vec![SelectedMember::new(placement, table, columns)])
    }

    pub(crate) fn everything(catalog: &Catalog, index: &Arc<Index>) -> Self {
        let members = index.members.iter().enumerate().map(|(number, member)| {
            let table = catalog.table_of(member);
            SelectedMember::new(&Placement { index: index.clone(), member: number }, table, member.columns(table))
        });
        Self { keys: true, ..Self::new(index, members.collect()) }
    }

    pub(crate) fn type_of(&self, role: Role) -> &DataType {
        match role {
            Role::Key { place } => &self.index.key_types[place],
            Role::Offsets { .. } => &DataType::UInt32,
            Role::Tombstones { .. } => &DataType::Boolean,
            Role::Values { member, slot } => {
                let table = self.table_of(member);
                table.data_type(table.column_in(slot))
            }
        }
    }

    pub(crate) fn table_of(&self, member: usize) -> &Table {
        let place = self.members.iter().position(|selected| selected.member == member);
        &self.members[place.expect("only selected members are read")].table
    }

    pub(crate) fn has_two_members(&self) -> bool {
        matches!(&self.members[..], [left, right] if left.member != right.member)
    }

    pub(crate) fn groups_by_whole_key(&self) -> bool {
        self.prefix == self.index.key_types.len()
    }

    /// Whether a group may have rows both in `range` and outside it.
    pub(crate) fn is_cut_by(&self, range: &KeyRange) -> bool {
        [&range.start, &range.end].iter().any(|end| end.splits_group(&self.index.key_types[..self.prefix]))
    }

    /// Whether whole groups that have rows of only the members in the set `present` are of use.
    pub(crate) fn is_useful(&self, present: u32) -> bool {
        let required = Want::members_where(&self.members, |place| self.members[place].required);
        present != 0 && present & required == required
    }
}

/// What a scan needs of one block.
#[derive(Clone, Copy)]
pub(crate) struct Want {
    /// A bit for each selected member. The others come with no rows.
    pub members: u32,
    pub keys: bool,
    pub identity: bool,
    /// Whether keys that lack a required member may be left out: no other layer could give them one.
    pub only_useful: bool,
}

impl Want {
    pub fn members_where(members: &[SelectedMember], is_wanted: impl Fn(usize) -> bool) -> u32 {
        (0..members.len()).filter(|&place| is_wanted(place)).map(|place| 1 << place).sum()
    }

    pub fn has(self, place: usize) -> bool {
        self.members & (1 << place) != 0
    }

    pub fn serves(self, other: Self) -> bool {
        self.members == other.members
            && self.keys >= other.keys
            && self.identity >= other.identity
            && self.only_useful <= other.only_useful
    }
}
