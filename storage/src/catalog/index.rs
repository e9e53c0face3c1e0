//! The one stored structure: the rows of one or more members, in the order of a shared key.
//!
//! The key is in levels. A member's own columns fill its level, and each level below the first holds the
//! primary key of one member, its parent. A row inherits the columns before its level from its parent's
//! row, and has NULL in all others. So the rows that join at any level share a prefix of the key.

use std::ops::Range;

use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use super::ids::{ColumnId, TableId};
use super::table::Table;

/// Changes whenever the index is rebuilt.
pub type IndexId = u32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Index {
    pub id: IndexId,
    /// `None` for a table's primary index.
    pub name: Option<String>,
    /// The types in which the members' keys are compared.
    #[serde(with = "super::types_as_ipc")]
    pub key_types: Vec<DataType>,
    /// Each comes after the one that it is joined to.
    pub members: Vec<Member>,
    /// Where each level but the first starts among the key's columns.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) level_starts: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub table: TableId,
    /// The columns that place its rows, at `level`.
    pub key: Vec<ColumnId>,
    /// The columns that the user asked for beside the key, or `None` for all, later ones too.
    pub include: Option<Vec<ColumnId>>,
    /// The key of the table's home, which a member with only some columns holds to find the rest.
    pub(crate) home_key: Vec<ColumnId>,
    #[serde(default)]
    pub level: usize,
    /// The earlier member whose columns its key was declared equal to.
    #[serde(default)]
    pub joined_to: usize,
    /// The level of which it is the parent.
    #[serde(default)]
    pub child_level: Option<usize>,
}

impl Member {
    pub(super) fn new(table: TableId, key: Vec<ColumnId>, include: Option<Vec<ColumnId>>) -> Self {
        Self { table, key, include, home_key: Vec::new(), level: 0, joined_to: 0, child_level: None }
    }

    pub fn holds_all(&self) -> bool {
        self.include.is_none()
    }

    pub fn holds(&self, table: &Table, column: ColumnId) -> bool {
        let Some(include) = &self.include else { return true };
        [include, &self.key, &self.home_key, table.identity()].iter().any(|columns| columns.contains(&column))
    }

    pub fn columns(&self, table: &Table) -> Vec<ColumnId> {
        let mut columns = table.all_columns();
        columns.retain(|&column| self.holds(table, column));
        columns
    }

    /// The columns that order the rows of one key.
    pub fn identity(&self, table: &Table) -> Vec<ColumnId> {
        let is_needed = |column: &ColumnId| self.child_level.is_none() && !self.key.contains(column);
        table.identity().iter().copied().filter(is_needed).collect()
    }

    /// The levels at which it can be joined, each with its columns there.
    pub fn levels<'a>(&'a self, table: &'a Table) -> impl Iterator<Item = (usize, &'a [ColumnId])> {
        [(self.level, &self.key[..])].into_iter().chain(self.child_level.map(|level| (level, &table.primary_key[..])))
    }

    pub fn columns_at<'a>(&'a self, table: &'a Table, level: usize) -> Option<&'a [ColumnId]> {
        self.levels(table).find(|(own, _)| *own == level).map(|(_, columns)| columns)
    }

    /// Whether a row's primary key has all the columns that place it.
    pub(crate) fn is_placed_by_primary_key(&self, table: &Table) -> bool {
        self.key.iter().all(|column| table.primary_key.contains(column))
    }
}

impl Index {
    pub fn is_hierarchy(&self) -> bool {
        !self.level_starts.is_empty()
    }

    pub fn level_count(&self) -> usize {
        self.level_starts.len() + 1
    }

    /// The places of a level's columns in the key.
    pub fn level(&self, level: usize) -> Range<usize> {
        let start = level.checked_sub(1).map_or(0, |above| self.level_starts[above]);
        start..self.level_starts.get(level).copied().unwrap_or(self.key_types.len())
    }

    /// The level in which a prefix of the key ends.
    pub fn level_of_prefix(&self, columns: usize) -> usize {
        self.level_starts.partition_point(|&start| start < columns)
    }

    /// Of a level below the first.
    pub fn parent_of(&self, level: usize) -> usize {
        self.members
            .iter()
            .position(|member| member.child_level == Some(level))
            .expect("a level is made for its parent")
    }

    /// The members that inherit from the parent of `level`.
    pub(crate) fn descendants(&self, level: usize) -> impl Iterator<Item = usize> {
        let above = |&own: &usize| (own > 0).then(|| self.members[self.parent_of(own)].level);
        let inherits = move |&member: &usize| {
            std::iter::successors(Some(self.members[member].level), above).any(|own| own == level)
        };
        (0..self.members.len()).filter(inherits)
    }

    /// A member's own columns in the key, ascending, each after its place.
    pub fn key_columns<'a>(&'a self, member: usize, table: &'a Table) -> impl Iterator<Item = (usize, ColumnId)> {
        self.members[member].levels(table).flat_map(|(level, columns)| self.level(level).zip(columns.iter().copied()))
    }

    /// A member's rows have NULL in the key's columns from this one on.
    pub fn key_end(&self, member: usize) -> usize {
        let member = &self.members[member];
        self.level(member.child_level.unwrap_or(member.level)).end
    }

    /// The key column that gives back `column` bit for bit, so that it is not stored again.
    pub(crate) fn key_copy_of(&self, member: usize, table: &Table, column: ColumnId) -> Option<usize> {
        let (place, _) = self.key_columns(member, table).find(|&(_, own)| own == column)?;
        let data_type = table.data_type(column);
        (*data_type == self.key_types[place] && !data_type.is_floating()).then_some(place)
    }

    /// The columns of a member that are stored beside the key.
    pub(crate) fn stored_columns(&self, member: usize, table: &Table) -> Vec<ColumnId> {
        let mut columns = self.members[member].columns(table);
        columns.retain(|&column| self.key_copy_of(member, table, column).is_none());
        columns
    }
}
