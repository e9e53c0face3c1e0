//! Has DataFusion parse, plan and run a statement, with the files and the parameters that it names.

use std::collections::HashMap;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::{DdlStatement, Expr, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser as host;
use merged_index_mends::{any_node, map_named, mend_every_plan, node_has, with_final_columns};

use super::files::plan_with_files;
use super::syntax::Statement;
use super::{files, syntax};
use crate::runner::Runner;

pub(super) fn parsed(runner: &Runner, sql: &str) -> Result<Statement> {
    let mut statement = syntax::parse(sql, &runner.context.copied_config().options().sql_parser, runner.local.origin)?;
    if let Some(values) = &runner.local.values_to_write_in
        && let Statement::Host(host::Statement::Statement(own)) | Statement::Overriding(host::Statement::Statement(own)) =
            &mut statement
    {
        syntax::parameters::write_in(&mut **own, |place| values.get(place));
    }
    Ok(statement)
}

pub(super) async fn run_in_host(runner: &Runner, statement: host::Statement) -> Result<DataFrame> {
    run_plan(runner, planned(runner, statement).await?).await
}

pub(super) async fn planned(runner: &Runner, statement: host::Statement) -> Result<LogicalPlan> {
    let plan = plan_as_written(runner, statement).await?;
    Ok(with_final_columns(runner.context.copied_config().options(), plan))
}

pub(super) async fn plan_as_written(runner: &Runner, statement: host::Statement) -> Result<LogicalPlan> {
    let plan = plan_with_files(runner, statement).await?;
    match (&runner.local.fixed_parameters, &runner.parameters) {
        (Some(values), _) => with_some_parameters(plan, values),
        (None, Some(values)) => plan.replace_params_with_values(values),
        (None, None) => Ok(plan),
    }
}

pub(super) async fn run_plan(runner: &Runner, plan: LogicalPlan) -> Result<DataFrame> {
    runner.confinement.iter().try_for_each(|_| files::check_setting(&plan))?;
    let frame = match plan {
        // Its query runs at once, and it changes nothing but the catalog, which the copy shares.
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(_)) => {
            SessionContext::new_with_state(runner.state()).execute_logical_plan(plan).await?
        }
        _ => runner.context.execute_logical_plan(plan).await?,
    };
    let (mut state, plan) = frame.into_parts();
    mend_every_plan(&mut state);
    let frame = DataFrame::new(state, plan);
    // DataFusion would leave a write undone until its frame is collected.
    if !matches!(frame.logical_plan(), LogicalPlan::Dml(_)) {
        return Ok(frame);
    }
    runner.result(frame.collect().await?)
}

/// Others stay parameters.
fn with_some_parameters(plan: LogicalPlan, values: &HashMap<String, ScalarValue>) -> Result<LogicalPlan> {
    let replace = |part: Expr| match &part {
        Expr::Placeholder(own) if let Some(value) = own.id.get(1..).and_then(|name| values.get(name)) => {
            Ok(Transformed::yes(Expr::Literal(value.clone(), None)))
        }
        _ => Ok(Transformed::no(part)),
    };
    let in_node = |node| map_named(node, |whole| whole.transform_up(replace))?.map_data(LogicalPlan::recompute_schema);
    let has_one = |part: &Expr| matches!(part, Expr::Placeholder(own) if own.id.get(1..).is_some_and(|name| values.contains_key(name)));
    if any_node(&plan, |node| node_has(node, has_one)) {
        Ok(plan.transform_up_with_subqueries(in_node)?.data)
    } else {
        Ok(plan)
    }
}
