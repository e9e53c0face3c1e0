//! A join claims to be sorted by its probe side's order and then by its build side's. That is false
//! once two probe rows tie, so once the sides are chosen, the build side's order is hidden.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{HashJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use merged_index_operators::UnorderedExec;

use super::reads_stored_tables;

#[derive(Debug)]
pub(super) struct Guard(pub Arc<dyn PhysicalOptimizerRule + Send + Sync>);

impl PhysicalOptimizerRule for Guard {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.0.optimize(plan, config)?.transform_up(hide_false_order)?.data)
    }
}

fn hide_false_order(node: Arc<dyn ExecutionPlan>) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
    // DataFusion also pushes sorts into both sides of this join, so none of its order can be trusted.
    if node.is::<SortMergeJoinExec>() && reads_stored_tables(&node)? {
        return Ok(Transformed::yes(UnorderedExec::over(node)));
    }
    let Some(join) = node.downcast_ref::<HashJoinExec>() else { return Ok(Transformed::no(node)) };
    let appends_order = matches!(join.join_type(), JoinType::Inner | JoinType::Right);
    if !appends_order || join.left().output_ordering().is_none() || !reads_stored_tables(join.left())? {
        return Ok(Transformed::no(node));
    }
    let sides = vec![UnorderedExec::over(join.left().clone()), join.right().clone()];
    replace_children_if_necessary(node, sides).map(Transformed::yes)
}
