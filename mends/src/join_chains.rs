//! The rule that finds join conditions in WHERE rebuilds a chain of inner joins with one meaning of
//! NULL for all, so `IS NOT DISTINCT FROM` turns into `=` or the other way round (apache/datafusion#16356
//! mended a part of this). It also rebuilds the chain again under each of its joins, which for a long one
//! takes minutes. It is kept from both kinds.
//!
//! Another rule adds an `=` to the keys of a join in which NULLs match.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, NullEquality};
use datafusion::logical_expr::{Join, LogicalPlan};

use crate::plans::{Rewritten, Stock, any_node};

const LONG_CHAIN: usize = 16;

#[recursive::recursive]
pub fn find_join_conditions(plan: LogicalPlan, stock: Stock) -> Rewritten<LogicalPlan> {
    if !any_node(&plan, |node| is_null_equal_join(node) || ends_long_chain(node)) {
        return stock(plan);
    }
    plan.map_subqueries(|subquery| find_join_conditions(subquery, stock))?
        .transform_sibling(|plan| plan.map_children(|input| find_join_conditions(input, stock)))
}

pub fn find_join_keys(node: LogicalPlan, stock: Stock) -> Rewritten<LogicalPlan> {
    match &node {
        LogicalPlan::Join(join) if join.null_equality == NullEquality::NullEqualsNull => Ok(Transformed::no(node)),
        _ => stock(node),
    }
}

fn inner_join(node: &LogicalPlan) -> Option<&Join> {
    if let LogicalPlan::Join(join @ Join { join_type: JoinType::Inner, .. }) = node { Some(join) } else { None }
}

fn is_null_equal_join(node: &LogicalPlan) -> bool {
    inner_join(node).is_some_and(|join| join.null_equality == NullEquality::NullEqualsNull)
}

/// Of joins that have their keys already, so that the rule has nothing to find.
fn ends_long_chain(node: &LogicalPlan) -> bool {
    let chain = || std::iter::successors(inner_join(node), |join| inner_join(&join.left));
    chain().nth(LONG_CHAIN).is_some() && chain().all(|join| !join.on.is_empty())
}
