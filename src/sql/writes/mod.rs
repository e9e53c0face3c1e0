//! INSERT, UPDATE and DELETE. DataFusion plans the plain forms, which become [one write](merged_index_operators::Write).
//! It has no plan for `RETURNING`, `ON CONFLICT`, `FROM`, `USING` or `WITH`, so such a statement is run in parts:
//! queries for its rows, a change, and a query on what that changed.

mod changes;
mod conflicts;
mod prepared;
mod row_query;
mod values;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, internal_err};
use datafusion::dataframe::DataFrame;
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, WriteOp};
use datafusion::sql::sqlparser::ast::{
    AssignmentTarget, Delete, FromTable, ObjectName, Query, SetExpr, SqliteOnConflict, Statement, TableFactor,
    TableObject, With,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use merged_index_dialect::parse_query;
use merged_index_mends::{any_node, node_has};
use merged_index_operators::{check_unaltered, external};
use merged_index_provider::{MergedIndexTableProvider, Presenter, needs_database, provider_of};
use merged_index_storage::{Savepoint, Table, Transaction};

use changes::change_rows;
pub(super) use changes::{PlannedChange, plan_delete, plan_update};
use conflicts::insert_rows;
pub(super) use conflicts::{PlannedInsert, plan_insert};
pub(super) use prepared::{execute_write, prepare_write, prepared_write};
use row_query::Outcome;
pub(super) use row_query::RowQuery;
use values::{complete_assignments, complete_insert};

use super::plan::{plan_as_written, planned, run_in_host, run_plan};
use super::syntax::standard;
use crate::error::refuse;
use crate::runner::Runner;

/// One write of a statement.
struct Part<'a> {
    transaction: &'a mut Transaction,
    /// Where the statement began, and so what its queries read.
    start: &'a Savepoint,
    with: Option<With>,
}

fn write_in(body: &SetExpr) -> Option<&Statement> {
    match body {
        SetExpr::Insert(write) | SetExpr::Update(write) | SetExpr::Delete(write) | SetExpr::Merge(write) => Some(write),
        _ => None,
    }
}

pub(super) fn has_write(query: &Query) -> bool {
    let named = query.with.iter().flat_map(|with| &with.cte_tables).map(|own| &*own.query);
    named.chain([query]).any(|query| write_in(&query.body).is_some())
}

fn target_of(statement: &Statement) -> Option<&ObjectName> {
    let factor = match statement {
        Statement::Insert(insert) => {
            return if let TableObject::TableName(name) = &insert.table { Some(name) } else { None };
        }
        Statement::Update(update) => &update.table.relation,
        Statement::Delete(Delete {
            from: FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from), ..
        }) => &from.first()?.relation,
        _ => return None,
    };
    if let TableFactor::Table { name, .. } = factor { Some(name) } else { None }
}

pub(super) fn stored_target(runner: &Runner, statement: &Statement) -> Option<Arc<Table>> {
    let name = runner.name_in_database(target_of(statement)?).ok()??;
    runner.connection.snapshot().catalog().find_table(&name).cloned()
}

pub(super) fn needs_parts(runner: &Runner, statement: &Statement) -> bool {
    // DataFusion would find a view where the table is.
    let is_zoned = || {
        let provider = stored_target(runner, statement).map(|table| runner.presenter.table(&table));
        provider.is_some_and(|own| own.is_ok_and(|own| own.get_logical_plan().is_some()))
    };
    let has_clause = match statement {
        Statement::Query(query) => return has_write(query),
        Statement::Insert(own) => {
            own.on.is_some()
                || own.returning.is_some()
                || own.table_alias.is_some()
                || own.or == Some(SqliteOnConflict::Ignore)
        }
        Statement::Update(own) => {
            let has_tuple = own.assignments.iter().any(|own| matches!(own.target, AssignmentTarget::Tuple(_)));
            own.from.is_some() || own.returning.is_some() || has_tuple || is_zoned()
        }
        Statement::Delete(own) => own.using.is_some() || own.returning.is_some() || is_zoned(),
        _ => false,
    };
    has_clause && stored_target(runner, statement).is_some()
}

pub(super) async fn run_write(runner: &Runner, mut statement: Statement) -> Result<DataFrame> {
    if needs_parts(runner, &statement) {
        return Box::pin(write_in_parts(runner, statement)).await;
    }
    let table = stored_target(runner, &statement);
    match &mut statement {
        Statement::Insert(insert) => complete_insert(runner, insert, table.as_deref())?,
        Statement::Update(update) => complete_assignments(runner, &mut update.assignments, table.as_deref())?,
        Statement::Delete(delete) => return delete_in_host(runner, delete.clone()).await,
        _ => {}
    }
    let plan = planned(runner, standard(statement)).await?;
    if let LogicalPlan::Dml(statement) = &plan
        && statement.op == WriteOp::Insert(InsertOp::Append)
        && let Some(table) = provider_of::<MergedIndexTableProvider>(&*statement.target)
        && let Some(workers) = runner.workers(Some(&statement.input))
        && !any_node(&statement.input, |node| node_has(node, needs_database))
    {
        let mut writer = runner.connection.writer().await.map_err(external)?;
        check_unaltered(table.table(), writer.transaction().snapshot())?;
        if writer.transaction().can_load_on_workers(table.table()) {
            let count = writer.transaction().load_on(&table.table().name, &*workers).await.map_err(external)?;
            writer.finish().await.map_err(external)?;
            return runner.count_result(count);
        }
        writer.finish().await.map_err(external)?;
    }
    run_plan(runner, plan).await
}

/// DataFusion drops the table's alias, so the rows are found by the same clauses as a query.
async fn delete_in_host(runner: &Runner, delete: Delete) -> Result<DataFrame> {
    let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
    let aliased = match from.first().map(|from| &from.relation) {
        Some(TableFactor::Table { name, alias: Some(_), .. }) if delete.limit.is_none() => name,
        _ => return run_in_host(runner, standard(Statement::Delete(delete))).await,
    };
    // This refuses the clauses that are not supported.
    planned(runner, standard(Statement::Delete(Delete { selection: None, ..delete.clone() }))).await?;
    let mut query = Parser::new(&GenericDialect).try_with_sql("SELECT 1")?.parse_query()?;
    if let SetExpr::Select(select) = &mut *query.body {
        (select.from, select.selection) = (from.clone(), delete.selection.clone());
    }
    let LogicalPlan::Projection(rows) = plan_as_written(runner, standard(Statement::Query(query))).await? else {
        return internal_err!("the rows of a DELETE were not planned as a projection");
    };
    let name = runner.reference_of(aliased)?;
    let target = provider_as_source(runner.context.table_provider(name.clone()).await?);
    run_plan(runner, LogicalPlan::Dml(DmlStatement::new(name, target, WriteOp::Delete, rows.input))).await
}

/// The writes that `WITH` names are run first, in order. Each then stands for the rows that it returned.
pub(super) async fn write_in_parts(runner: &Runner, statement: Statement) -> Result<DataFrame> {
    let mut writer = runner.connection.writer().await.map_err(external)?;
    let (transaction, mut runner) = (writer.transaction(), runner.clone());
    let start = &transaction.savepoint();
    let outcome = match statement {
        Statement::Query(mut query) => {
            for place in 0..query.with.as_ref().map_or(0, |with| with.cte_tables.len()) {
                let Some(all) = &mut query.with else { break };
                let Some(write) = write_in(&all.cte_tables[place].query.body).cloned() else { continue };
                let with = (place > 0).then(|| With { cte_tables: all.cte_tables[..place].to_vec(), ..all.clone() });
                let rows = match write_part(&runner, write, Part { transaction, start, with }).await? {
                    Outcome::Rows(rows) => rows,
                    Outcome::Count(count) => runner.count_result(count)?.collect().await?,
                };
                let name = format!("__written_{place}");
                all.cte_tables[place].query = parse_query(&format!("SELECT * FROM {name}()"))?;
                runner.local.tables.push((name, Arc::new(MemTable::try_new(rows[0].schema(), vec![rows])?)));
            }
            match write_in(&query.body).cloned() {
                Some(write) => write_part(&runner, write, Part { transaction, start, with: query.with }).await?,
                None => {
                    let frame =
                        DataFrame::new(runner.state(), planned(&runner, standard(Statement::Query(query))).await?);
                    Outcome::Rows(row_query::batches_of(frame).await?)
                }
            }
        }
        write => write_part(&runner, write, Part { transaction, start, with: None }).await?,
    };
    writer.finish().await.map_err(external)?;
    match outcome {
        Outcome::Count(count) => runner.count_result(count),
        Outcome::Rows(rows) => runner.result(rows),
    }
}

async fn write_part(runner: &Runner, statement: Statement, part: Part<'_>) -> Result<Outcome> {
    let Some(table) = stored_target(runner, &statement) else {
        return refuse!("WITH can come before an INSERT, UPDATE or DELETE of a stored table, and no other write");
    };
    let only_adds = matches!(&statement, Statement::Insert(own) if own.on.is_none());
    if !only_adds && part.transaction.has_replaced_rows(&table, part.start) {
        return refuse!("one statement cannot update or delete rows of table {} in two of its parts", table.name);
    }
    let Part { transaction, with, .. } = part;
    match statement {
        Statement::Insert(insert) => {
            let planned = Box::pin(plan_insert(runner, insert, table, with, transaction.snapshot())).await?;
            Box::pin(insert_rows(runner, planned, transaction)).await
        }
        Statement::Update(update) => {
            Box::pin(change_rows(runner, Box::pin(plan_update(runner, update, table, with)).await?, transaction)).await
        }
        Statement::Delete(delete) => {
            Box::pin(change_rows(runner, Box::pin(plan_delete(runner, delete, table, with)).await?, transaction)).await
        }
        other => internal_err!("{other} has no target"),
    }
}
