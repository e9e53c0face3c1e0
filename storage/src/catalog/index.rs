//! The one stored structure: the rows of one or more members, in the order of a shared key.

use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use super::table::{ColumnId, Table, TableId, types_as_ipc};

/// Changes whenever the index is rebuilt.
pub type IndexId = u32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Index {
    pub id: IndexId,
    /// `None` for a table's primary index.
    pub name: Option<String>,
    /// The types in which the members' keys are compared.
    #[serde(with = "types_as_ipc")]
    pub key_types: Vec<DataType>,
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub table: TableId,
    pub key: Vec<ColumnId>,
    /// The columns that the user asked for beside the key, or `None` for all, later ones too.
    pub include: Option<Vec<ColumnId>>,
    /// The key of the table's home, which a member with only some columns holds to find the rest.
    pub(crate) home_key: Vec<ColumnId>,
}

impl Member {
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
        table.identity().iter().copied().filter(|column| !self.key.contains(column)).collect()
    }
}

impl Index {
    /// The key column that gives back `column` bit for bit, so that it is not stored again.
    pub(crate) fn key_copy_of(&self, member: usize, table: &Table, column: ColumnId) -> Option<usize> {
        let place = self.members[member].key.iter().position(|&key| key == column)?;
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
