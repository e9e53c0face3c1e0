//! Enums and domains. A column takes a copy of what its type says, when it is declared.

use std::collections::HashSet;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::ObjectName;
use merged_index_dialect::{Declared, column_type, parse_type};
use merged_index_operators::external;
use merged_index_storage::{ColumnId, Domain, Table, Transaction, UserType};

use super::catalog::{edit_objects, objects_of, try_edit_objects};
use super::columns::{edit_field, field_of};
use crate::error::{invalid, refuse};
use crate::runner::Runner;

pub(super) async fn create_enum(
    runner: &Runner,
    transaction: &mut Transaction,
    name: &ObjectName,
    labels: Vec<String>,
) -> Result<()> {
    let mut seen = HashSet::new();
    if let Some(twice) = labels.iter().find(|label| !seen.insert(*label)) {
        return refuse!("type {name} has the label '{twice}' twice");
    }
    create_type(runner, transaction, name, UserType::Enum(labels)).await
}

pub(super) async fn create_domain(
    runner: &Runner,
    transaction: &mut Transaction,
    name: &ObjectName,
    mut domain: Domain,
) -> Result<()> {
    let base = column_type(&parse_type(&domain.base)?, objects_of(transaction), runner.local.origin)?;
    field_of(runner, &"value".into(), &base).await?;
    // It takes in what it is built on, so that no type depends on another domain.
    for inner in base.domains {
        domain.base = inner.base;
        domain.default = domain.default.or(inner.default);
        domain.not_null |= inner.not_null;
        domain.checks.extend(inner.checks);
    }
    create_type(runner, transaction, name, UserType::Domain(domain)).await
}

async fn create_type(runner: &Runner, transaction: &mut Transaction, name: &ObjectName, new: UserType) -> Result<()> {
    let name = runner.stored_name(name)?;
    try_edit_objects(transaction, |objects| match objects.types.insert(name.clone(), new) {
        Some(_) => refuse!("type {name} already exists"),
        None => Ok(()),
    })
    .await
}

pub(super) async fn add_label(
    runner: &Runner,
    transaction: &mut Transaction,
    name: &ObjectName,
    label: String,
    if_not_exists: bool,
    beside: Option<(String, bool)>,
) -> Result<()> {
    let name = runner.stored_name(name)?;
    let Some(UserType::Enum(mut labels)) = objects_of(transaction).types.get(&name).cloned() else {
        return refuse!("there is no enum {name}");
    };
    if labels.contains(&label) {
        return if if_not_exists { Ok(()) } else { refuse!("type {name} already has the label '{label}'") };
    }
    let place = beside.map_or(Ok(labels.len()), |(other, is_after)| {
        let place = labels.iter().position(|own| *own == other).map(|place| place + usize::from(is_after));
        place.ok_or_else(|| invalid(format!("type {name} has no label '{other}'")))
    })?;
    labels.insert(place, label);
    let declared = Declared::Enum { name: name.clone(), labels: labels.clone() };
    for table in transaction.snapshot().catalog().tables().to_vec() {
        let (columns, mut table) = (columns_of_type(&table, &name), Table::clone(&table));
        columns
            .iter()
            .for_each(|&column| edit_field(&mut table, column, |field| Declared::set(Some(&declared), field)));
        if !columns.is_empty() {
            transaction.amend_table(table).await.map_err(external)?;
        }
    }
    edit_objects(transaction, |objects| objects.types.extend([(name, UserType::Enum(labels))])).await
}

pub(super) async fn drop_types(
    runner: &Runner,
    transaction: &mut Transaction,
    names: &[ObjectName],
    if_exists: bool,
) -> Result<()> {
    for name in names.iter().filter(|name| !if_exists || runner.stored_name(name).is_ok()) {
        let (name, tables) = (runner.stored_name(name)?, transaction.snapshot().catalog().tables());
        if let Some(table) = tables.iter().find(|table| !columns_of_type(table, &name).is_empty()) {
            return refuse!("cannot drop type {name}: table {} has a column of it", table.name);
        }
        try_edit_objects(transaction, |objects| match objects.types.remove(&name) {
            None if !if_exists => refuse!("type {name} does not exist"),
            _ => Ok(()),
        })
        .await?;
    }
    Ok(())
}

fn columns_of_type(table: &Table, name: &str) -> Vec<ColumnId> {
    let has_it = |&column: &ColumnId| matches!(Declared::of(table.schema.field(column)), Some(Declared::Enum { name: own, .. }) if own == name);
    table.user_columns().into_iter().filter(has_it).collect()
}
