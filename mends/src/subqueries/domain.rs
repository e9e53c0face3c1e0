//! The distinct outer values with which a subquery is run.
//!
//! They come from running the outer query a second time. That must find every value that the first
//! run does, though it may find more.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result, not_impl_err};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, WindowFunctionDefinition};

use crate::plans::{aggregate, any_node, expressions_of, node_has, visible_columns};

pub(super) fn domain(outer: &LogicalPlan, columns: &[Column]) -> Result<LogicalPlan> {
    let rows = without_choices(outer.clone())?;
    let uses_floats = columns.iter().any(|column| {
        outer.schema().qualified_field_from_column(column).is_ok_and(|(_, field)| field.data_type().is_floating())
    });
    if any_node(&rows, |node| may_differ(node) || uses_floats && adds_floats(node)) {
        return not_impl_err!(
            "this correlated subquery needs its outer rows twice, and they could differ (by a LIMIT, a volatile \
             function, a numbering or a sum of floats): store them in a table first"
        );
    }
    aggregate(rows, expressions_of(columns), Vec::new())
}

/// Drops the limits and volatile filters that only take rows away.
#[recursive::recursive]
fn without_choices(plan: LogicalPlan) -> Result<LogicalPlan> {
    let only_loses_rows = match &plan {
        LogicalPlan::Limit(limit) => return without_choices(LogicalPlan::clone(&limit.input)),
        LogicalPlan::Sort(sort) => return without_choices(LogicalPlan::clone(&sort.input)),
        LogicalPlan::Filter(filter) if filter.predicate.is_volatile() => {
            return without_choices(Arc::unwrap_or_clone(filter.input.clone()));
        }
        LogicalPlan::Join(join) => matches!(join.join_type, JoinType::Inner | JoinType::LeftSemi),
        other => matches!(
            other,
            LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_)
        ),
    };
    if !only_loses_rows {
        return Ok(plan);
    }
    Ok(plan.map_children(|input| without_choices(input).map(Transformed::yes))?.data)
}

fn may_differ(node: &LogicalPlan) -> bool {
    match node {
        LogicalPlan::Limit(limit) => {
            !matches!(*limit.input, LogicalPlan::Sort(_)) && limit.input.schema().iter().count() > 0
        }
        _ => node_has(node, |part| match part {
            Expr::WindowFunction(call) => {
                call.params.order_by.is_empty() && matches!(call.fun, WindowFunctionDefinition::WindowUDF(_))
            }
            _ => part.is_volatile_node(),
        }),
    }
}

/// The last digits of such a sum depend on the order in which its rows arrive.
fn adds_floats(node: &LogicalPlan) -> bool {
    let Ok(schema) = visible_columns(node) else { return false };
    node_has(node, |part| {
        let (name, arguments) = match part {
            Expr::AggregateFunction(call) => (call.func.name(), &call.params.args),
            Expr::WindowFunction(call) => (call.fun.name(), &call.params.args),
            _ => return false,
        };
        !["min", "max", "count"].contains(&name)
            && arguments.iter().any(|argument| argument.get_type(&schema).is_ok_and(|kind| kind.is_floating()))
    })
}
