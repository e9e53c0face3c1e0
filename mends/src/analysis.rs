//! The order of the mends that run before the optimizer.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::resolve_grouping_function::ResolveGroupingFunction;

use crate::aggregates::mend_aggregate;
use crate::builtins::mend_builtin;
use crate::grouping_sets::keep_sets_as_written;
use crate::memory_writes::write_by_query;
use crate::namesakes::rename_cast_keys;
use crate::numbers::{check_arithmetic, choose_types, compare_by_value, hide_lossy_cast};
use crate::plans::{Rewritten, any_node, map_named, node_has, types_of, visible_columns};
use crate::repeated_keys::distinct_on_columns;
use crate::repeats::evaluate_once;
use crate::set_operations::count_copies;
use crate::subqueries::unnest;
use crate::using_keys::merge_using_keys;
use crate::windows::partition_by_columns;

/// A query with the column types that it will have when it runs. One that is not ready, or is in
/// error, is left to be mended or refused then.
pub fn with_final_types(query: &LogicalPlan, options: &ConfigOptions) -> LogicalPlan {
    let grouped = || ResolveGroupingFunction::new().analyze(keep_sets_as_written(query.clone())?, options);
    let typed = || before_coercion(grouped()?, options);
    let has_parameters = any_node(query, |node| node_has(node, |part| matches!(part, Expr::Placeholder(_))));
    let typed = if has_parameters { None } else { typed().ok() };
    typed.filter(|typed| types_of(typed) != types_of(query)).unwrap_or_else(|| query.clone())
}

/// It can be run on its own result.
pub(crate) fn before_coercion(plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
    let plan = merge_using_keys(plan, options)?;
    choose_types(unnest(count_copies(write_by_query(plan)?)?, options)?)
}

pub(crate) fn after_coercion(plan: LogicalPlan) -> Result<LogicalPlan> {
    let plan = plan.transform_up_with_subqueries(|node| rename_cast_keys(node).map(Transformed::yes))?.data;
    let plan = plan
        .transform_up_with_subqueries(|node| {
            distinct_on_columns(partition_by_columns(compare_by_value(node)?)?).map(Transformed::yes)
        })?
        .data;
    Ok(plan.transform_up_with_subqueries(with_safe_functions)?.data)
}

fn with_safe_functions(node: LogicalPlan) -> Rewritten<LogicalPlan> {
    const STEPS: [fn(Expr, &DFSchema) -> Rewritten<Expr>; 5] =
        [check_arithmetic, hide_lossy_cast, mend_aggregate, mend_builtin, |part, _| evaluate_once(part)];
    if let LogicalPlan::Dml(_) = node {
        return Ok(Transformed::no(node));
    }
    let schema = visible_columns(&node)?;
    let mend =
        |part: Expr| STEPS.iter().try_fold(part, |part, step| Ok(step(part, &schema)?.data)).map(Transformed::yes);
    map_named(node, |expression| expression.transform_up(mend))?.map_data(LogicalPlan::recompute_schema)
}
