//! Undoes the copy of a LIMIT that DataFusion puts on the preserved side of an outer join.
//!
//! With no order, a limit may pick any rows, and the first n rows of the join come from at most n
//! rows of that side. So it is right to drop such a limit, whoever wrote it.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{FetchType, Join, Limit, LogicalPlan, SkipType, TableScan};

use super::Rewriter;

impl Rewriter<'_> {
    pub(super) fn lift_limit(&self, limit: &Limit) -> Option<LogicalPlan> {
        let (skip, fetch) = bounds(limit)?;
        Some(LogicalPlan::Limit(Limit {
            input: Arc::new(self.replace_limited(&limit.input, skip.checked_add(fetch)?)?),
            ..limit.clone()
        }))
    }

    fn replace_limited(&self, plan: &LogicalPlan, rows: usize) -> Option<LogicalPlan> {
        let join = match plan {
            LogicalPlan::Projection(projection) => {
                return with_input(plan, self.replace_limited(&projection.input, rows)?);
            }
            LogicalPlan::Join(join) if join.join_type == JoinType::Left => {
                Join { left: Arc::new(unlimited(&join.left, rows)?), ..join.clone() }
            }
            LogicalPlan::Join(join) if join.join_type == JoinType::Right => {
                Join { right: Arc::new(unlimited(&join.right, rows)?), ..join.clone() }
            }
            _ => return None,
        };
        self.replace(&join).ok()
    }
}

/// `plan` without its limits of at least `rows` rows.
fn unlimited(plan: &LogicalPlan, rows: usize) -> Option<LogicalPlan> {
    match plan {
        LogicalPlan::Limit(limit) => bounds(limit)
            .filter(|&(skip, fetch)| skip == 0 && fetch >= rows)
            .and_then(|_| unlimited(&limit.input, rows)),
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
            with_input(plan, unlimited(plan.inputs()[0], rows)?)
        }
        LogicalPlan::Join(join) if join.join_type == JoinType::Left => {
            Some(LogicalPlan::Join(Join { left: Arc::new(unlimited(&join.left, rows)?), ..join.clone() }))
        }
        LogicalPlan::Join(join) if join.join_type == JoinType::Right => {
            Some(LogicalPlan::Join(Join { right: Arc::new(unlimited(&join.right, rows)?), ..join.clone() }))
        }
        LogicalPlan::TableScan(scan) => {
            Some(LogicalPlan::TableScan(TableScan { fetch: scan.fetch.filter(|&fetch| fetch < rows), ..scan.clone() }))
        }
        other => Some(other.clone()),
    }
}

fn with_input(plan: &LogicalPlan, input: LogicalPlan) -> Option<LogicalPlan> {
    Some(plan.clone().map_children(|_| Ok(Transformed::yes(input.clone()))).ok()?.data)
}

fn bounds(limit: &Limit) -> Option<(usize, usize)> {
    match (limit.get_skip_type().ok()?, limit.get_fetch_type().ok()?) {
        (SkipType::Literal(skip), FetchType::Literal(Some(fetch))) => Some((skip, fetch)),
        _ => None,
    }
}
