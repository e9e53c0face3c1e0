//! Moves a join from above other joins down to the one table that it is on. This is for what a chain of
//! inner joins does not cover: `IN`, `EXISTS` and outer joins.

use std::sync::Arc;

use datafusion::common::{Column, JoinType, NullEquality};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection};

use super::Rewriter;
use super::chain::{conditions_of, has_column, retyped, under_picks};
use super::replace::common_indexes;

/// The most joins that one passes.
const MAX_DEPTH: usize = 32;

impl Rewriter<'_> {
    pub(super) fn push_join(&self, top: &Join) -> Option<LogicalPlan> {
        let can_move = match top.join_type {
            JoinType::Inner | JoinType::Left => true,
            // With a filter it forms pairs, and below the inner joins there are more rows to form them of.
            JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => top.filter.is_none(),
            _ => false,
        };
        if !can_move || top.on.is_empty() || common_indexes(&[&top.right]).is_empty() {
            return None;
        }
        let pushed = self.push_into(top, &top.left, 0)?;
        let columns = top.schema.columns().into_iter().map(Expr::Column).collect();
        Projection::try_new_with_schema(columns, Arc::new(pushed), top.schema.clone()).ok().map(LogicalPlan::Projection)
    }

    /// `plan`, joined as the left input of `top` is. The columns are in any order.
    fn push_into(&self, top: &Join, plan: &Arc<LogicalPlan>, depth: usize) -> Option<LogicalPlan> {
        let is_there = |column: &Column| has_column(top.right.schema(), column) || has_column(plan.schema(), column);
        if depth > MAX_DEPTH || !conditions_of(top).flat_map(Expr::column_refs).all(is_there) {
            return None;
        }
        match (&**plan, &**under_picks(plan)) {
            (LogicalPlan::Projection(picks), LogicalPlan::Join(_)) => {
                let input = self.push_into(top, &picks.input, depth)?;
                let added = top.schema.columns().into_iter().skip(top.left.schema().fields().len()).map(Expr::Column);
                let columns = picks.expr.iter().cloned().chain(added).collect();
                Projection::try_new(columns, Arc::new(input)).ok().map(LogicalPlan::Projection)
            }
            (LogicalPlan::Join(passed), _) => {
                let through = |input: usize| {
                    let (mut join, into) = (passed.clone(), [&passed.left, &passed.right][input]);
                    let pushed = commutes(top, passed, input).then(|| self.push_into(top, into, depth + 1))??;
                    *[&mut join.left, &mut join.right][input] = Arc::new(pushed);
                    retyped(join, passed.join_type).ok().map(LogicalPlan::Join)
                };
                through(0).or_else(|| through(1))
            }
            _ => self.replace(&retyped(Join { left: plan.clone(), ..top.clone() }, top.join_type).ok()?).ok(),
        }
    }
}

/// Whether `top`, which is on one input of `passed`, gives the same rows if that input is joined first.
fn commutes(top: &Join, passed: &Join, input: usize) -> bool {
    use JoinType::*;
    let keeps_padded_rows = top.join_type == Left && top.null_equality == NullEquality::NullEqualsNothing;
    !conditions_of(passed).any(Expr::is_volatile)
        && match (passed.join_type, input) {
            (Inner, _) | (Left | LeftSemi | LeftAnti, 0) | (Right | RightSemi | RightAnti, 1) => true,
            (Left, _) | (Right, _) => keeps_padded_rows,
            _ => false,
        }
}
