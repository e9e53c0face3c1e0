//! A join claims to be sorted by its probe side's order and then by its build side's. That is false
//! once two probe rows tie, so once the sides are chosen, the build side's order is hidden.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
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
        let hide = |node: Arc<dyn ExecutionPlan>| {
            let Some(side) = appended_side(&node) else { return Ok(Transformed::no(node)) };
            let mut children: Vec<_> = node.children().into_iter().cloned().collect();
            if children[side].output_ordering().is_none() || !reads_stored_tables(&children[side])? {
                return Ok(Transformed::no(node));
            }
            children[side] = UnorderedExec::over(children[side].clone());
            datafusion::physical_plan::execution_plan::replace_children_if_necessary(node, children)
                .map(Transformed::yes)
        };
        Ok(self.0.optimize(plan, config)?.transform_up(hide)?.data)
    }
}

/// The side whose order a join appends to the other's.
fn appended_side(node: &Arc<dyn ExecutionPlan>) -> Option<usize> {
    if let Some(join) = node.downcast_ref::<HashJoinExec>() {
        return matches!(join.join_type(), JoinType::Inner | JoinType::Right).then_some(0);
    }
    match node.downcast_ref::<SortMergeJoinExec>()?.join_type() {
        JoinType::Inner | JoinType::Left => Some(1),
        JoinType::Right => Some(0),
        _ => None,
    }
}
