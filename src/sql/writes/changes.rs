//! UPDATE and DELETE as a query of the target joined to the other tables, and a change of the rows that it finds.

use std::sync::Arc;

use datafusion::arrow::array::BooleanArray;
use datafusion::arrow::compute::filter_record_batch;
use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlanBuilder, ident};
use datafusion::physical_plan::execute_stream;
use datafusion::sql::sqlparser::ast::{
    Delete, FromTable, TableFactor, TableWithJoins, Update, UpdateTableFromKind, With,
};
use futures::TryStreamExt;
use merged_index_operators::external;
use merged_index_storage::{ColumnId, ROW_ID, Table, Transaction, cast_or_fail, encode_keys};

use super::row_query::{Outcome, Returning, RowQuery, Scope, columns_of, numbered, plan_assignments, plan_over};
use crate::error::refuse;
use crate::runner::Runner;

pub(in crate::sql) struct PlannedChange {
    pub table: Arc<Table>,
    /// Whether other tables are joined to it.
    pub has_others: bool,
    /// Its values are the new row, or else what is returned of one that is deleted.
    pub rows: RowQuery,
    /// `None` for a DELETE.
    pub assigned: Option<Vec<ColumnId>>,
    pub returning: Option<RowQuery>,
}

pub(crate) async fn plan_update(
    runner: &Runner,
    update: Update,
    table: Arc<Table>,
    with: Option<With>,
) -> Result<PlannedChange> {
    if update.or.is_some() || update.limit.is_some() || !update.order_by.is_empty() || update.output.is_some() {
        return refuse!("this UPDATE takes none of OR, ORDER BY, LIMIT and OUTPUT");
    }
    let others = update.from.map(|(UpdateTableFromKind::BeforeSet(own) | UpdateTableFromKind::AfterSet(own))| own);
    let scope = scope_of(&[update.table], table, others, with)?;
    let (rows, assigned) = plan_assignments(runner, &scope, true, update.assignments, (update.selection, None)).await?;
    let returning = Returning::plan(runner, &scope, update.returning).await?;
    Ok(PlannedChange {
        has_others: !scope.others.is_empty(),
        table: scope.table,
        rows,
        assigned: Some(assigned),
        returning,
    })
}

pub(crate) async fn plan_delete(
    runner: &Runner,
    delete: Delete,
    table: Arc<Table>,
    with: Option<With>,
) -> Result<PlannedChange> {
    if !delete.tables.is_empty() || delete.limit.is_some() || !delete.order_by.is_empty() || delete.output.is_some() {
        return refuse!("this DELETE takes one table, and none of ORDER BY, LIMIT and OUTPUT");
    }
    let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
    let scope = scope_of(from, table, delete.using, with)?;
    let mut rows = plan_over(runner, &scope, true, Vec::new(), delete.selection).await?;
    rows.values = columns_of(&rows.input);
    rows.values.truncate(if delete.returning.is_some() { scope.table.schema.fields().len() } else { 0 });
    let returning = Returning::plan(runner, &scope, delete.returning).await?;
    Ok(PlannedChange { has_others: !scope.others.is_empty(), table: scope.table, rows, assigned: None, returning })
}

pub(super) async fn change_rows(
    runner: &Runner,
    planned: PlannedChange,
    transaction: &mut Transaction,
) -> Result<Outcome> {
    let PlannedChange { ref table, has_others, rows, assigned, returning } = planned;
    let (all, state, mut returning) = (columns_of(&rows.input), runner.state(), Returning::new(returning));
    let entry_columns = transaction.snapshot().catalog().entry_columns(table);
    let old =
        entry_columns.iter().map(|&own| all[if own == ROW_ID { table.schema.fields().len() } else { own }].clone());
    let others = if returning.wants_rows() { &all[table.all_columns().len()..] } else { &[] };
    let (new_at, others_at) = (entry_columns.len(), entry_columns.len() + rows.values.len());
    let mut plan = numbered(old.chain(rows.values).chain(others.iter().cloned()).collect(), rows.input)?;

    // A row that has several partners is changed once, by any of them.
    let identity: Vec<_> = (0..new_at).filter(|&place| table.identity().contains(&entry_columns[place])).collect();
    if has_others {
        plan = LogicalPlanBuilder::from(plan)
            .sort_by(identity.iter().map(|place| ident(format!("__change_{place}"))))?
            .build()?;
    }
    let mut batches = execute_stream(state.create_physical_plan(&plan).await?, state.task_ctx())?;
    let (mut change, mut last) = (transaction.change(&table.name, runner.sort_memory()).map_err(external)?, Vec::new());
    while let Some(mut batch) = batches.try_next().await? {
        if has_others {
            let keys = encode_keys(batch.project(&identity)?.columns()).map_err(external)?;
            let is_first = |key: &[u8]| std::mem::replace(&mut last, key.to_vec()) != key;
            batch = filter_record_batch(
                &batch,
                &BooleanArray::from(keys.iter().flatten().map(is_first).collect::<Vec<_>>()),
            )?;
        }
        if batch.num_rows() == 0 {
            continue;
        }
        let columns = batch.columns();
        let old = entry_columns.iter().zip(columns).map(|(&own, values)| cast_or_fail(values, table.data_type(own)));
        let (old, mut shown) =
            (old.collect::<Result<Vec<_>, _>>().map_err(external)?, columns[new_at..others_at].to_vec());
        match &assigned {
            Some(assigned) => {
                if returning.wants_rows() {
                    shown = change.admitted(&shown).map_err(external)?;
                }
                change.update(&old, &shown, assigned).await
            }
            None => change.delete(&old).await,
        }
        .map_err(external)?;
        returning.add(batch.num_rows(), || [&shown, &columns[others_at..]].concat());
    }
    drop(batches);
    transaction.apply(change).await.map_err(external)?;
    returning.finish(runner).await
}

fn scope_of(
    from: &[TableWithJoins],
    table: Arc<Table>,
    others: Option<Vec<TableWithJoins>>,
    with: Option<With>,
) -> Result<Scope> {
    let alias = match from {
        [TableWithJoins { relation: TableFactor::Table { name, alias, .. }, joins }] if joins.is_empty() => {
            alias.as_ref().map(|alias| &alias.name).or(name.0.last().and_then(|own| own.as_ident()))
        }
        _ => None,
    };
    match alias {
        Some(alias) => Ok(Scope { table, aliases: vec![alias.clone()], others: others.unwrap_or_default(), with }),
        None => refuse!("a write has one table, {}: name the others after FROM or USING", table.name),
    }
}
