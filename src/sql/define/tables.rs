//! `CREATE TABLE`.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast;
use merged_index_dialect::Declared;
use merged_index_operators::{Write, WriteKind, external};
use merged_index_storage::{Table, Transaction};

use super::catalog::{objects_of, table_of};
use super::columns::{complete_column, define_column, plan_table, sequence_options, type_of, typed};
use super::constraints::{add_constraint, set_primary_key};
use super::schemas::{hide_if_declared_again, is_for_session_alone};
use crate::error::refuse;
use crate::runner::Runner;
use crate::sql::plan::run_in_host;
use crate::sql::syntax::constraints::{ConstraintKind, ConstraintSpec};
use crate::sql::syntax::parse_in_host;
use crate::sql::syntax::tables::TableSpec;

pub(crate) async fn create_table(runner: &Runner, mut spec: TableSpec) -> Result<DataFrame> {
    let name = runner.name_in_database(&spec.name)?;
    let hides_stored = name
        .as_ref()
        .is_some_and(|name| !spec.if_not_exists && !spec.or_replace && hide_if_declared_again(runner, name));
    let Some(name) = name.filter(|_| !hides_stored && !is_for_session_alone(runner, &spec.name)) else {
        let mut statement = parse_in_host(&spec.text, &runner.context.copied_config().options().sql_parser)?;
        if let host::Statement::Statement(inner) = &mut statement
            && let ast::Statement::CreateTable(table) = &mut **inner
        {
            table.or_replace |= hides_stored;
        }
        return run_in_host(runner, statement).await;
    };
    if let Some(parent) = spec.inherits.first() {
        return refuse!("table {name} cannot inherit from {parent}: declare its columns");
    }

    // The turn is taken first, so that the query reads what the transaction starts from.
    let mut writer = runner.connection.writer().await.map_err(external)?;
    let transaction = writer.transaction();
    let is_stored = transaction.snapshot().catalog().find_table(&name).is_some();
    if runner.exists(&name)? && spec.if_not_exists {
        return runner.no_result();
    }
    if runner.exists(&name)? && !is_stored {
        return refuse!(
            "the name {name} is in use: there is a view or an outside table {name}, which must be dropped first"
        );
    }
    let only_names = spec.query.is_some() && spec.columns.iter().all(|column| column.data_type.is_none());
    let names = if only_names { std::mem::take(&mut spec.columns) } else { Vec::new() };
    let types = spec
        .columns
        .iter()
        .map(|column| type_of(runner, column, objects_of(transaction)))
        .collect::<Result<Vec<_>>>()?;
    let (columns, has_rows) = (|| spec.columns.iter().zip(&types), spec.query.is_some());
    let plan =
        plan_table(runner, columns().map(|(column, own)| (column.name.clone(), own)).collect(), spec.query.take())
            .await?;

    let mut fields = fields_of(runner, &plan.input)?;
    fields.iter_mut().zip(&names).for_each(|(field, column)| field.set_name(runner.name_of(&column.name)));
    fields.iter_mut().zip(&types).for_each(|(field, own)| *field = typed(field, own));
    let (mut table, mut constraints) = (Table::new(name.clone(), Arc::new(Schema::new(fields))), Vec::new());
    for (column, declared) in columns().enumerate() {
        constraints.extend(define_column(&mut table, column, declared, objects_of(transaction))?);
    }
    for constraint in &spec.constraints {
        match &constraint.kind {
            ConstraintKind::PrimaryKey(key) => set_primary_key(runner, &mut table, key, constraint)?,
            _ => constraints.push(constraint.clone()),
        }
    }
    let is_plain = table.is_plain()
        && constraints.is_empty()
        && columns().all(|(spec, own)| sequence_options(spec, own).is_none());
    let workers = runner.workers(Some(&plan.input)).filter(|_| has_rows && is_plain);
    let rows = match has_rows && workers.is_none() {
        true => Some(runner.state().create_physical_plan(&plan.input).await?),
        false => None,
    };

    if spec.or_replace && is_stored {
        transaction.drop_table(&name, &runner.sort_memory()).await.map_err(external)?;
    }
    transaction.create_table(table).await.map_err(external)?;
    for (column, declared) in columns().enumerate() {
        complete_column(runner, transaction, &name, column, declared).await?;
    }
    add_constraints(runner, transaction, &name, constraints).await?;
    if let Some(workers) = workers {
        transaction.load_on(&name, &*workers).await.map_err(external)?;
    } else if let Some(rows) = rows {
        Write {
            connection: runner.connection.clone(),
            table: table_of(transaction, &name)?,
            kind: WriteKind::Insert,
            planned_on: None,
        }
        .apply(transaction, rows, runner.context.task_ctx())
        .await?;
    }
    writer.finish().await.map_err(external)?;
    runner.no_result()
}

/// All nullable: that a query's column happens to have no NULL says nothing of later rows.
fn fields_of(runner: &Runner, query: &LogicalPlan) -> Result<Vec<Field>> {
    let mut fields: Vec<_> = query.schema().fields().iter().map(|own| Field::clone(own).with_nullable(true)).collect();
    if fields.iter().any(|field| Declared::of(field).is_some()) {
        // Only then does a cast lose its operand's declared type.
        let state = runner.state();
        let analyzed = state.analyzer().execute_and_check(query.clone(), state.config_options(), |_, _| {})?;
        for (field, own) in fields.iter_mut().zip(analyzed.schema().fields()) {
            *field = Declared::set(Declared::of(own).as_ref(), field.clone());
        }
    }
    Ok(fields)
}

/// Foreign keys come last, since they may lead to the table's own unique keys.
pub(super) async fn add_constraints(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &str,
    mut all: Vec<ConstraintSpec>,
) -> Result<()> {
    all.sort_by_key(|own| matches!(own.kind, ConstraintKind::Foreign(_)));
    for constraint in &all {
        add_constraint(runner, transaction, table, constraint).await?;
    }
    Ok(())
}
