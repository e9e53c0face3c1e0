//! Keeps some of DataFusion's own rules from the plans that they get wrong, where those plans read
//! stored tables.

mod filter_pushdown;
mod join_order;
mod null_equal_joins;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::optimizer::OptimizerRule;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use merged_index_operators::{MergedIndexJoinExec, MergedIndexScanExec};

pub fn guard_logical_rule(rule: Arc<dyn OptimizerRule + Send + Sync>) -> Arc<dyn OptimizerRule + Send + Sync> {
    if rule.name() == "eliminate_cross_join" { Arc::new(null_equal_joins::Guard(rule)) } else { rule }
}

pub fn guard_physical_rule(
    rule: Arc<dyn PhysicalOptimizerRule + Send + Sync>,
) -> Arc<dyn PhysicalOptimizerRule + Send + Sync> {
    match rule.name() {
        "FilterPushdown" => Arc::new(filter_pushdown::Guard { rule, is_dynamic: false }),
        "FilterPushdown(Post)" => Arc::new(filter_pushdown::Guard { rule, is_dynamic: true }),
        "join_selection" => Arc::new(join_order::Guard(rule)),
        _ => rule,
    }
}

fn reads_stored_tables(plan: &Arc<dyn ExecutionPlan>) -> Result<bool> {
    plan.exists(|node| Ok(node.is::<MergedIndexJoinExec>() || node.is::<MergedIndexScanExec>()))
}
