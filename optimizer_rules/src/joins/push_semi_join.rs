//! Moves an `IN` or `EXISTS` from above a chain of inner joins down to the one table that it tests.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::logical_expr::{Join, LogicalPlan, Projection};

use super::Rewriter;
use super::chain::{covers, under_picks};

impl Rewriter<'_> {
    pub(super) fn push_semi_join(&self, semi: &Join) -> Option<LogicalPlan> {
        // With a filter it forms pairs, and below the inner joins there are more rows to form them of.
        if !matches!(semi.join_type, JoinType::LeftSemi | JoinType::LeftAnti) || semi.filter.is_some() {
            return None;
        }
        self.push_into(semi, &semi.left)
    }

    fn push_into(&self, semi: &Join, plan: &Arc<LogicalPlan>) -> Option<LogicalPlan> {
        if !semi.on.iter().all(|(key, _)| covers(plan.schema(), key)) {
            return None;
        }
        match (&**plan, &**under_picks(plan)) {
            (LogicalPlan::Projection(picks), LogicalPlan::Join(_)) => {
                let input = Arc::new(self.push_into(semi, &picks.input)?);
                Projection::try_new_with_schema(picks.expr.clone(), input, picks.schema.clone())
                    .ok()
                    .map(LogicalPlan::Projection)
            }
            (LogicalPlan::Join(inner), _) if inner.join_type == JoinType::Inner => {
                let on_left =
                    self.push_into(semi, &inner.left).map(|left| Join { left: Arc::new(left), ..inner.clone() });
                on_left
                    .or_else(|| Some(Join { right: Arc::new(self.push_into(semi, &inner.right)?), ..inner.clone() }))
                    .map(LogicalPlan::Join)
            }
            _ => self.replace(&Join { left: plan.clone(), schema: plan.schema().clone(), ..semi.clone() }, &[]).ok(),
        }
    }
}
