//! Rules that rewrite an aggregate wrongly (no upstream report).

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

use crate::physical_plans::{self, Plan, on_safe_parts};
use crate::plans::{Rewritten, Stock, types_of};

/// Beside a DISTINCT aggregate a sum becomes a sum of sums, which for decimals has another type.
pub fn group_distinct_values(node: LogicalPlan, stock: Stock) -> Rewritten<LogicalPlan> {
    if !matches!(node, LogicalPlan::Aggregate(_)) {
        return stock(node);
    }
    let rewritten = stock(node.clone())?;
    Ok(if types_of(&rewritten.data) == types_of(&node) { rewritten } else { Transformed::no(node) })
}

/// An aggregate with a FILTER is answered from the statistics of another one below it. With DISTINCT,
/// a constant NULL counts as a value.
pub fn answer_from_statistics(plan: Plan, stock: physical_plans::Stock) -> Result<Plan> {
    let is_misjudged = |groups: &AggregateExec| {
        groups.filter_expr().iter().any(Option::is_some) || groups.aggr_expr().iter().any(|call| call.is_distinct())
    };
    let is_safe = |part: &Plan| Ok(!part.exists(|node| Ok(node.downcast_ref().is_some_and(is_misjudged)))?);
    on_safe_parts(plan, &is_safe, stock)
}
