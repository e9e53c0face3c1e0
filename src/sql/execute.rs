//! Runs a statement's text, alone or with values: directly if it can, and else by a plan.

use std::sync::Arc;

use datafusion::common::{DataFusionError, ParamValues, Result, ScalarValue};
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast;
use futures::future::BoxFuture;
use merged_index_dialect::name_items_apart;
use merged_index_mends::{any_node, node_has};
use merged_index_operators::external;

use super::direct::{Cache, Effort, Template, Verb, insert_directly, run_directly};
use super::dispatch::run_guessing;
use super::plan::parsed;
use super::syntax::lexer::numbered;
use super::syntax::parameters::{check_count, parameter_count};
use super::syntax::{Statement, standard};
use super::whole::start_whole;
use crate::Output;
use crate::error::refuse;
use crate::runner::Runner;
use crate::sql::syntax::visit_tables;

fn execute_by_plan<'a>(
    runner: &'a Runner,
    sql: &'a str,
    template: &'a Template,
    values: &'a [ScalarValue],
) -> BoxFuture<'a, Result<Output>> {
    Box::pin(async move {
        let last_value = runner.connection.last_value(None);
        let frame = if values.is_empty() {
            run_planned(runner, sql).await?
        } else {
            let sql = numbered(sql);
            check_count(parameter_count(&sql), values.len())?;
            let mut runner = Runner { parameters: Some(Arc::new(values.to_vec().into())), ..runner.clone() };
            runner.local.values_to_write_in = Some(values.into());
            run_planned(&runner, &sql).await?
        };
        let output = Output::of_frame(frame, template.verb == Verb::Write).await?;
        let last_key = runner.connection.last_value(None).filter(|own| Some(*own) != last_value);
        Ok(match output.rows_changed().zip(last_key) {
            Some((rows, key)) => output.having_changed(rows, Some(ScalarValue::from(key).to_array()?)),
            None => output,
        })
    })
}

pub(crate) fn execute_for_each<'a>(
    runner: &'a Runner,
    cache: &'a Cache,
    sql: &'a str,
    rows: &'a [Vec<ScalarValue>],
) -> BoxFuture<'a, Result<u64>> {
    Box::pin(async move {
        let Some(first) = rows.first() else { return Ok(0) };
        let template = Template::of(sql, first.len());
        if !matches!(template.verb, Verb::Write | Verb::Other) {
            return refuse!("only a statement that writes can be run for many rows of values");
        }
        let wanted = template.wanted.unwrap_or(first.len());
        rows.iter().try_for_each(|row| check_count(wanted, row.len()))?;
        runner.start_statement().await?;
        runner.connection.take_turn().await.map_err(external)?;
        if let Some(output) = insert_directly(runner, cache, &template, rows).await? {
            return Ok(output.rows_changed().unwrap_or_default());
        }
        let (whole, mut count) = (start_whole(runner).await?, 0);
        for row in rows {
            count += execute_template(runner, cache, sql, &template, row).await?.rows_changed().unwrap_or_default();
        }
        whole.end(Ok(())).await.map(|()| count)
    })
}

pub(crate) async fn execute_template(
    runner: &Runner,
    cache: &Cache,
    sql: &str,
    template: &Template,
    values: &[ScalarValue],
) -> Result<Output> {
    runner.start_statement().await?;
    match run_directly(runner, cache, template, values, Effort::Compile).await? {
        Some(output) => Ok(output),
        None => execute_by_plan(runner, sql, template, values).await,
    }
}

/// This and the other ways in give boxed futures, because a plain one is compiled again by each crate that awaits it.
pub(crate) fn run_statement<'a>(
    runner: &'a Runner,
    cache: &'a Cache,
    sql: &'a str,
) -> BoxFuture<'a, Result<DataFrame>> {
    Box::pin(async move {
        match Box::pin(run_if_small(runner, cache, sql)).await? {
            Some(frame) => Ok(frame),
            None => Box::pin(run_planned(runner, sql)).await,
        }
    })
}

/// Runs a write without a plan, if it can. A query's frame is a plan, which the caller may build on.
async fn run_if_small(runner: &Runner, cache: &Cache, sql: &str) -> Result<Option<DataFrame>> {
    runner.start_statement().await?;
    let values = match runner.parameters.as_deref() {
        None => Some(Vec::new()),
        Some(ParamValues::List(values)) if !sql.contains('?') => {
            values.iter().map(|own| own.metadata.is_none().then(|| own.value.clone())).collect()
        }
        Some(_) => None,
    };
    // A dump's statements are read by rules of their own.
    if let Some(values) = values.filter(|_| runner.local.origin.is_none())
        && let template @ Template { verb: Verb::Write, .. } = Template::of(sql, values.len())
        && let Some(output) = run_directly(runner, cache, &template, &values, Effort::Compile).await?
    {
        let (count, rows) = (output.rows_changed().unwrap_or_default(), output.into_batches().0);
        return rows.map_or_else(|| runner.count_result(count), |rows| runner.result(vec![rows])).map(Some);
    }
    Ok(None)
}

async fn run_planned(runner: &Runner, sql: &str) -> Result<DataFrame> {
    runner.connection.snapshot().durable().await.map_err(external)?;
    runner.show_schemas()?;
    let mut frame = run_guessing(runner, &|| parsed(runner, sql)).await;
    if frame.as_ref().is_err_and(is_of_planning)
        && let Ok(Statement::Host(host::Statement::Statement(mut statement))) = parsed(runner, sql)
        && matches!(*statement, ast::Statement::Query(_) | ast::Statement::Insert(_))
        && (name_items_apart(&mut statement) | name_series_by_aliases(&mut statement))
    {
        frame = match run_guessing(runner, &|| Ok(Statement::Host(standard(*statement.clone())))).await {
            Err(error) if is_of_planning(&error) => frame,
            other => other,
        };
    }
    runner.show_schemas()?;
    if frame.as_ref().is_ok_and(|frame| may_count(sql, frame.logical_plan())) {
        with_counts_saved(runner, frame?).await
    } else {
        frame
    }
}

/// A query that advances a sequence runs at once, and its numbers are recorded before anyone sees them.
async fn with_counts_saved(runner: &Runner, frame: DataFrame) -> Result<DataFrame> {
    let writer = runner.connection.writer().await.map_err(external)?;
    let schema = frame.schema().inner().clone();
    let batches = frame.collect().await?;
    writer.finish().await.map_err(external)?;
    runner.rows_result(schema, batches)
}

/// In PostgreSQL the `n` of `generate_series(1, 9) AS n` names the column too. Returns whether there was one.
fn name_series_by_aliases(statement: &mut ast::Statement) -> bool {
    let mut has_one = false;
    visit_tables(statement, |factor, _| {
        if let ast::TableFactor::Table { name, args: Some(_), alias: Some(alias), .. } = factor
            && alias.columns.is_empty()
            && name.to_string().eq_ignore_ascii_case("generate_series")
        {
            alias.columns.push(ast::TableAliasColumnDef { name: alias.name.clone(), data_type: None });
            has_one = true;
        }
    });
    has_one
}

fn is_of_planning(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::Plan(_) | DataFusionError::SchemaError(..))
}

fn may_count(sql: &str, plan: &LogicalPlan) -> bool {
    let counts =
        |part: &Expr| matches!(part, Expr::ScalarFunction(call) if ["nextval", "setval"].contains(&call.name()));
    let is_query = !matches!(plan, LogicalPlan::Explain(_) | LogicalPlan::Analyze(_));
    (sql.contains("val") || sql.contains("VAL")) && is_query && any_node(plan, |node| node_has(node, counts))
}
