//! Statements about indexes.

use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use merged_index_operators::external;
use merged_index_optimizer_rules::explain_joins;
use merged_index_storage::{Catalog, IndexDefinition, Table, Transaction};

use super::catalog::{beside, free_name, objects_of};
use super::constraints::{add_constraint, drop_constraint};
use super::index_members::members_of;
use crate::runner::Runner;
use crate::sql::plan::planned;
use crate::sql::syntax::constraints::ConstraintSpec;
use crate::sql::syntax::{CreateIndex, Key};

pub(crate) async fn create_index(runner: &Runner, index: CreateIndex) -> Result<()> {
    let mut writer = runner.connection.writer().await.map_err(external)?;
    let transaction = writer.transaction();
    let (catalog, first) = (transaction.snapshot().catalog(), &index.members[0]);
    let table = runner.stored_name(&first.table)?;
    if let Key::Unsupported = first.key {
        let name = index.name.map_or("An index".into(), |name| format!("Index {name}"));
        runner.add_notes(&[format!(
            "{name} on {table} was not built, which changes no result: only columns can be indexed, in order."
        )]);
        return catalog.table(&table).map(drop).map_err(external);
    }
    let named = index.name.as_ref().map(|name| beside(&table, &runner.name_of(name), catalog.objects()));
    if !(index.if_not_exists && named.as_ref().is_some_and(|name| catalog.find_index(name).is_some())) {
        let members = members_of(runner, &index.members, catalog)?;
        let usual =
            || free_name(&format!("{table}_{}_idx", members[0].key.join("_")), |own| catalog.find_index(own).is_some());
        let definition = IndexDefinition { name: named.unwrap_or_else(usual), members };
        transaction
            .create_index(&definition, &runner.sort_memory(), runner.workers(None).as_deref())
            .await
            .map_err(external)?;
    }
    writer.finish().await.map_err(external)
}

pub(crate) async fn create_unique_index(
    runner: &Runner,
    table: &ObjectName,
    if_not_exists: bool,
    key: &ConstraintSpec,
) -> Result<()> {
    let mut writer = runner.connection.writer().await.map_err(external)?;
    let (transaction, table) = (writer.transaction(), runner.stored_name(table)?);
    let catalog = transaction.snapshot().catalog();
    let name = key.name.as_ref().map(|name| beside(&table, &runner.name_of(name), catalog.objects()));
    if !(if_not_exists
        && name.is_some_and(|name| catalog.find_index(&name).is_some() || with_unique_index(catalog, &name).is_some()))
    {
        add_constraint(runner, transaction, &table, key).await?;
    }
    writer.finish().await.map_err(external)
}

pub(super) async fn drop_index(
    runner: &Runner,
    transaction: &mut Transaction,
    name: &str,
    if_exists: bool,
    cascade: bool,
) -> Result<()> {
    let catalog = transaction.snapshot().catalog().clone();
    match with_unique_index(&catalog, name) {
        Some(table) => drop_constraint(runner, transaction, &table.name, name, cascade).await,
        None if if_exists && catalog.find_index(name).is_none() => Ok(()),
        None => transaction.drop_index(name, &runner.sort_memory()).await.map_err(external),
    }
}

pub(super) async fn rename_index(
    runner: &Runner,
    transaction: &mut Transaction,
    name: &ObjectName,
    new: &Ident,
) -> Result<()> {
    let (name, catalog) = (runner.stored_name(name)?, transaction.snapshot().catalog());
    let new = beside(&name, &runner.name_of(new), objects_of(transaction));
    let Some(table) =
        catalog.tables().iter().find(|table| table.constraint(&name).is_some_and(|own| own.unique().is_some()))
    else {
        return transaction.rename_index(&name, &new).await.map_err(external);
    };
    let mut table = Table::clone(table);
    table.constraints.iter_mut().filter(|own| own.name == name).for_each(|own| own.name.clone_from(&new));
    transaction.amend_table(table).await.map_err(external)
}

pub(crate) async fn explain_merged(runner: &Runner, query: host::Statement) -> Result<DataFrame> {
    let state = runner.context.state();
    let verdicts = explain_joins(state.optimize(&planned(runner, query).await?)?, &state)?;
    let mut rows: Vec<_> = verdicts
        .into_iter()
        .map(|verdict| [Some(verdict.join), verdict.index, Some(verdict.reason), verdict.advice])
        .collect();
    if rows.is_empty() {
        rows.push([None, None, Some("the optimized query has no join".into()), None]);
    }
    runner.text_result(["join", "index", "reason", "advice"], rows)
}

fn with_unique_index<'a>(catalog: &'a Catalog, name: &str) -> Option<&'a Table> {
    let has_it = |table: &&Table| table.constraint(name).and_then(|own| own.unique()).is_some_and(|own| own.is_index);
    catalog.tables().iter().map(|table| &**table).find(has_it)
}
