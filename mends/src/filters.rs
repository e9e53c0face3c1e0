//! Keeps a filter above an operator under which it would mean something else.
//!
//! Under a GROUP BY it draws a volatile key again (apache/datafusion#25415). A total has its row even
//! when its input has none. A volatile condition must be drawn once for each row that it was asked of.

use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::namesakes::has_namesakes;
use crate::plans::{Rewritten, Stock, any_part, is_larger_than};

/// A condition is not made longer than this by putting a projection's expressions in it.
const MAX_PARTS: usize = 10_000;

pub fn push_filter(node: LogicalPlan, stock: Stock) -> Rewritten<LogicalPlan> {
    let (mut input, mut conditions) = (&node, Vec::new());
    while let LogicalPlan::Filter(filter) = input {
        conditions.push(&filter.predicate);
        input = &filter.input;
    }
    let is_volatile = || conditions.iter().any(|condition| condition.is_volatile());
    let stays = !conditions.is_empty()
        && match input {
            LogicalPlan::Aggregate(groups) => {
                groups.group_expr.is_empty()
                    || groups.group_expr.iter().any(|key| key.is_volatile() || matches!(key, Expr::GroupingSet(_)))
                    || is_volatile()
            }
            LogicalPlan::Distinct(_) | LogicalPlan::Window(_) | LogicalPlan::Unnest(_) => is_volatile(),
            LogicalPlan::Projection(picks) if has_namesakes(&picks.schema) => true,
            LogicalPlan::Projection(picks) => {
                picks.expr.iter().any(|pick| {
                    any_part(pick, |part| matches!(part, Expr::BinaryExpr(_) | Expr::Case(_) | Expr::ScalarFunction(_)))
                }) && conditions.iter().any(|condition| is_larger_than(condition, MAX_PARTS))
            }
            _ => false,
        };
    if stays { Ok(Transformed::no(node)) } else { stock(node) }
}
