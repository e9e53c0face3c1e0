//! The rules that a table's rows must keep, and their declaration.

use std::sync::Arc;

use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use super::declare::check_key;
use super::{Catalog, ColumnId, IndexDefinition, MemberDefinition, Table, TableId};
use crate::error::{Error, Result};
use crate::key::common_key_type;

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

impl Table {
    /// Whether `columns`, in any order, are the primary key or a unique one.
    pub fn has_key(&self, columns: &[ColumnId]) -> bool {
        let uniques = self.constraints.iter().filter(|own| own.is_unique_key()).map(|own| &own.columns);
        uniques.chain([&self.primary_key]).any(|key| are_same_columns(key, columns))
    }
}

pub fn are_same_columns(a: &[ColumnId], b: &[ColumnId]) -> bool {
    a.len() == b.len() && a.iter().all(|column| b.contains(column))
}

impl Catalog {
    /// The foreign keys that lead to `parent`, each after its table.
    pub fn references_to(&self, parent: TableId) -> impl Iterator<Item = (&Arc<Table>, &Constraint, &ForeignKey)> {
        self.tables.iter().flat_map(move |table| {
            let keys = table.constraints.iter().filter_map(move |own| Some((table, own, own.foreign_key()?)));
            keys.filter(move |(.., key)| key.parent == parent)
        })
    }

    pub fn parent_of(&self, key: &ForeignKey) -> &Arc<Table> {
        self.table_by_id(key.parent).expect("a table is not dropped while a foreign key leads to it")
    }

    pub(crate) fn check_unreferenced(&self, table: &Table, verb: &str) -> Result<()> {
        match self.references_to(table.id).find(|(child, ..)| child.id != table.id) {
            None => Ok(()),
            Some((child, constraint, _)) => Err(Error::invalid(format!(
                "cannot {verb} table {}: the FOREIGN KEY {} of table {} refers to it. Name that table too, or add CASCADE",
                table.name, constraint.name, child.name
            ))),
        }
    }

    pub(crate) fn with_constraint(&self, table: &Table, constraint: Constraint) -> Result<Self> {
        let (name, mut table) = (constraint.name.clone(), table.clone());
        if table.constraint(&name).is_some() || !table.primary_key.is_empty() && table.name_of_primary_key() == name {
            return Err(Error::invalid(format!("constraint {name} of table {} already exists", table.name)));
        }
        let is_indexed = constraint.unique().is_some_and(|unique| unique.expressions.is_empty());
        let key = table.names_of(&constraint.columns);
        let member = MemberDefinition { table: table.name.clone(), key, include: Some(Vec::new()), partner: None };
        table.constraints.push(constraint);
        let next = self.replacing(table);
        next.check_foreign_keys()?;
        if is_indexed { next.with_index(&IndexDefinition { name, members: vec![member] }) } else { Ok(next) }
    }

    pub(crate) fn without_constraint(&self, table: &Table, name: &str) -> Result<Self> {
        let missing = || Error::invalid(format!("table {} has no constraint {name}", table.name));
        let is_unique = table.constraint(name).ok_or_else(missing)?.unique().is_some();
        let mut table = table.clone();
        table.constraints.retain(|constraint| constraint.name != name);
        let (id, mut next) = (table.id, self.replacing(table));
        next.check_foreign_keys()?;
        next.indexes
            .retain(|index| !(is_unique && index.name.as_deref() == Some(name) && index.members[0].table == id));
        next.lay_out(self);
        Ok(next)
    }

    pub(crate) fn check_foreign_keys(&self) -> Result<()> {
        for table in &self.tables {
            for (constraint, key) in table.constraints.iter().filter_map(|own| Some((own, own.foreign_key()?))) {
                check_key(table, &constraint.columns)?;
                let parent = self.parent_of(key);
                if !parent.has_key(&key.parent_columns) {
                    return Err(Error::invalid(format!(
                        "the FOREIGN KEY {} of table {} needs a PRIMARY KEY or UNIQUE constraint on {} ({})",
                        constraint.name,
                        table.name,
                        parent.name,
                        parent.column_names(&key.parent_columns)
                    )));
                }
                self.compared_types(table, constraint, key)?;
            }
        }
        Ok(())
    }

    /// The types in which a foreign key is compared with its parent's key.
    pub(crate) fn compared_types(&self, table: &Table, own: &Constraint, key: &ForeignKey) -> Result<Vec<DataType>> {
        let parent = self.parent_of(key);
        let unfit = |cause| Error::invalid(format!("the FOREIGN KEY {} of table {} {cause}", own.name, table.name));
        if own.columns.len() != key.parent_columns.len() {
            let counts = (own.columns.len(), key.parent_columns.len());
            return Err(unfit(format!("has {} columns, and refers to {}", counts.0, counts.1)));
        }
        let describe = |table: &Table, column| format!("{} ({})", table.column_name(column), table.data_type(column));
        let common = own.columns.iter().zip(&key.parent_columns).map(|(&own, &other)| {
            common_key_type(table.data_type(own), parent.data_type(other)).ok_or_else(|| {
                unfit(format!(
                    "cannot compare {} with {}.{}",
                    describe(table, own),
                    parent.name,
                    describe(parent, other)
                ))
            })
        });
        common.collect()
    }
}
