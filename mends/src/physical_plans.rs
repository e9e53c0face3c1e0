//! Short ways to search and rewrite physical plans.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};

pub type Plan = Arc<dyn ExecutionPlan>;

/// One of DataFusion's own rules.
pub type Stock<'a> = &'a dyn Fn(Plan) -> Result<Plan>;

/// Runs a rule on the largest parts of the plan that are safe from it.
#[recursive::recursive]
pub fn on_safe_parts(plan: Plan, is_safe: &dyn Fn(&Plan) -> Result<bool>, stock: Stock) -> Result<Plan> {
    if is_safe(&plan)? {
        return stock(plan);
    }
    Ok(plan.map_children(|input| on_safe_parts(input, is_safe, stock).map(Transformed::yes))?.data)
}

pub fn place_of(expression: &Arc<dyn PhysicalExpr>) -> Option<usize> {
    expression.downcast_ref::<Column>().map(Column::index)
}
