//! The rules that a table's rows must keep.

use serde::{Deserialize, Serialize};

use super::ids::{ColumnId, TableId};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Constraint {
    pub name: String,
    /// Those of a key in its order, or else those that its SQL names.
    pub columns: Vec<ColumnId>,
    pub rule: Rule,
    pub timing: Timing,
    /// If not, rows from before it may break it.
    pub is_validated: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Rule {
    /// In SQL.
    Check(String),
    Unique(Unique),
    Foreign(ForeignKey),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Timing {
    #[default]
    Immediate,
    /// Checked after each statement, unless the transaction asks otherwise.
    Deferrable,
    /// Checked at the commit, unless the transaction asks otherwise.
    Deferred,
}

/// A key of columns has an index of the constraint's name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Unique {
    /// The key in SQL, if it is more than columns.
    pub expressions: Vec<String>,
    /// In SQL, which rows count.
    pub condition: Option<String>,
    pub nulls_are_equal: bool,
    /// Whether `CREATE UNIQUE INDEX` made it.
    pub is_index: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForeignKey {
    pub parent: TableId,
    pub parent_columns: Vec<ColumnId>,
    pub on_delete: Action,
    pub on_update: Action,
    /// Whether a key must be all NULL, or not at all.
    pub matches_fully: bool,
}

/// What becomes of the rows whose parent goes, or changes its key.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Action {
    #[default]
    NoAction,
    Restrict,
    Cascade,
    /// In these places of the key.
    SetNull(Vec<usize>),
    SetDefault(Vec<usize>),
}

impl Constraint {
    pub fn foreign_key(&self) -> Option<&ForeignKey> {
        if let Rule::Foreign(key) = &self.rule { Some(key) } else { None }
    }

    pub fn unique(&self) -> Option<&Unique> {
        if let Rule::Unique(unique) = &self.rule { Some(unique) } else { None }
    }

    /// Whether, after every statement, no two rows have the same values in its columns, NULL apart.
    pub fn is_unique_key(&self) -> bool {
        let is_whole = |unique: &Unique| unique.expressions.is_empty() && unique.condition.is_none();
        self.timing == Timing::Immediate && self.unique().is_some_and(is_whole)
    }
}

pub fn are_same_columns(a: &[ColumnId], b: &[ColumnId]) -> bool {
    a.len() == b.len() && a.iter().all(|column| b.contains(column))
}
