//! Takes the columns that nothing uses out of a plan that we have changed.

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{Optimizer, OptimizerContext};
use merged_index_mends::optimize_projections;

pub(crate) fn drop_unused_columns(plan: LogicalPlan, session: &dyn Session) -> Result<LogicalPlan> {
    let context = OptimizerContext::new_with_config_options(session.config().options().clone()).with_max_passes(1);
    Optimizer::with_rules(vec![optimize_projections()]).optimize(plan, &context, |_, _| {})
}
