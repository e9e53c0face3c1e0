//! The rule: replaces each join that a merged index can serve by a scan of that index.

mod advice;
mod chain;
mod choose;
mod explain;
mod flatten;
mod lift_limit;
mod origin;
mod proven;
mod push_join;
mod refusal;
mod regroup;
mod replace;

use std::cell::Cell;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{LogicalPlan, WriteOp};
use merged_index_operators::MergedIndexConfig;

pub use explain::{Verdict, explain_joins};
pub(crate) use proven::remove_proven_joins;

struct Rewriter<'a> {
    session: &'a dyn Session,
    /// Scans that differ only in their providers count as equal, so each gets a name of its own.
    scans: Cell<usize>,
}

pub(crate) fn merge_joins(plan: LogicalPlan, session: &dyn Session) -> Result<Transformed<LogicalPlan>> {
    // DataFusion reads another provider's DELETE and UPDATE off the shape of their input.
    let is_foreign_write =
        |node: &LogicalPlan| Ok(matches!(node, LogicalPlan::Dml(write) if !matches!(write.op, WriteOp::Insert(_))));
    if !MergedIndexConfig::is_enabled(session.config_options()) || plan.exists(is_foreign_write)? {
        return Ok(Transformed::no(plan));
    }
    let rewriter = Rewriter { session, scans: Cell::new(0) };
    let or_same = |node, rewritten: Option<LogicalPlan>| Ok(rewritten.map_or(Transformed::no(node), Transformed::yes));
    plan.transform_down_up_with_subqueries(
        |node| {
            let rewritten = match &node {
                LogicalPlan::Join(join) => rewriter.replace(join).ok().or_else(|| rewriter.regroup(&node)),
                LogicalPlan::Limit(limit) => rewriter.lift_limit(limit),
                _ => None,
            };
            or_same(node, rewritten)
        },
        // On the way up, so that it gets only the tables that no inner join has taken.
        |node| {
            let rewritten = if let LogicalPlan::Join(join) = &node { rewriter.push_join(join) } else { None };
            or_same(node, rewritten)
        },
    )
}
