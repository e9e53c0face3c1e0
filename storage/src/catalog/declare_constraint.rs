//! Checks a constraint, and returns the catalog that has it or has lost it.

use std::sync::Arc;

use arrow::datatypes::DataType;
use merged_index_columns::key::common_key_type;
use merged_index_columns::{Error, Result};

use super::Catalog;
use super::constraint::{Constraint, ForeignKey};
use super::declare::check_key;
use super::declare_index::{IndexDefinition, MemberDefinition};
use super::ids::TableId;
use super::table::Table;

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
