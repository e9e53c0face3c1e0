//! Reads the constraints of a table's declaration, and refuses those that would not be enforced.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    ColumnDef, ColumnOption, CreateTable, Expr, Ident, IndexColumn, TableConstraint,
};

use crate::error::refuse;

#[derive(Default)]
pub(super) struct ColumnRules {
    pub not_null: bool,
    pub is_primary_key: bool,
    /// In SQL.
    pub default: Option<String>,
}

pub(super) fn column_rules(column: &ColumnDef) -> Result<ColumnRules> {
    let mut rules = ColumnRules::default();
    for option in &column.options {
        match &option.option {
            ColumnOption::Null | ColumnOption::Comment(_) => {}
            ColumnOption::NotNull => rules.not_null = true,
            ColumnOption::Default(default) => rules.default = Some(default.to_string()),
            ColumnOption::PrimaryKey(key) if key.characteristics.is_none() => rules.is_primary_key = true,
            other => return refuse(format!("{other} on column {}", column.name)),
        }
    }
    Ok(rules)
}

pub(super) fn table_rules(table: &CreateTable) -> Result<Vec<ColumnRules>> {
    let is_enforced = |constraint: &&TableConstraint| matches!(constraint, TableConstraint::PrimaryKey(key) if key.characteristics.is_none());
    if let Some(other) = table.constraints.iter().find(|constraint| !is_enforced(constraint)) {
        return refuse(other);
    }
    let columns = table.columns.iter().map(column_rules).collect::<Result<Vec<_>>>()?;
    if table.constraints.len() + columns.iter().filter(|column| column.is_primary_key).count() > 1 {
        return refuse!(
            "table {} has more than one PRIMARY KEY: for a key of several columns, write PRIMARY KEY (a, b)",
            table.name
        );
    }
    Ok(columns)
}

pub(super) fn primary_key_of<'a>(table: &'a CreateTable, columns: &[ColumnRules]) -> Result<Vec<&'a Ident>> {
    let Some(TableConstraint::PrimaryKey(key)) = table.constraints.first() else {
        return Ok(table
            .columns
            .iter()
            .zip(columns)
            .filter(|(_, rules)| rules.is_primary_key)
            .map(|(column, _)| &column.name)
            .collect());
    };
    let name = |part: &'a IndexColumn| match &part.column.expr {
        Expr::Identifier(name) => Ok(name),
        other => refuse!("a PRIMARY KEY lists columns, and {other} is not one"),
    };
    key.columns.iter().map(name).collect()
}

fn refuse<T>(constraint: impl std::fmt::Display) -> Result<T> {
    refuse!("{constraint} would not be enforced, so it is refused: only PRIMARY KEY, NOT NULL and DEFAULT are")
}
