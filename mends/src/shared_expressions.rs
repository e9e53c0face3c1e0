//! The rule for common subexpressions fails on a cast beside the column whose name it has, and takes two
//! windows for one if the keys of one begin those of the other (no upstream report). It is kept from such plans.

use datafusion::common::cse::NormalizeEq;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::namesakes::has_namesakes;
use crate::plans::{Rewritten, Stock, any_node, unaliased};

pub fn share_expressions(plan: LogicalPlan, stock: Stock) -> Rewritten<LogicalPlan> {
    let is_misread = any_node(&plan, |node| has_namesakes(node.schema()) || has_alike_windows(node));
    if is_misread { Ok(Transformed::no(plan)) } else { stock(plan) }
}

fn has_alike_windows(mut node: &LogicalPlan) -> bool {
    let mut calls: Vec<&Expr> = Vec::new();
    while let LogicalPlan::Window(window) = node {
        calls.extend(window.window_expr.iter().map(unaliased));
        node = &window.input;
    }
    calls.iter().enumerate().any(|(place, call)| calls[..place].iter().any(|earlier| earlier.normalize_eq(call)))
}
