//! Keeps two of DataFusion's own rules from the plans that they get wrong, where those plans read
//! stored tables.

mod filter_pushdown;
mod null_equal_joins;

use std::sync::Arc;

use datafusion::optimizer::OptimizerRule;
use datafusion::physical_optimizer::PhysicalOptimizerRule;

pub fn guard_logical_rule(rule: Arc<dyn OptimizerRule + Send + Sync>) -> Arc<dyn OptimizerRule + Send + Sync> {
    if rule.name() == "eliminate_cross_join" { Arc::new(null_equal_joins::Guard(rule)) } else { rule }
}

pub fn guard_physical_rule(
    rule: Arc<dyn PhysicalOptimizerRule + Send + Sync>,
) -> Arc<dyn PhysicalOptimizerRule + Send + Sync> {
    match ["FilterPushdown", "FilterPushdown(Post)"].iter().position(|name| *name == rule.name()) {
        Some(phase) => Arc::new(filter_pushdown::Guard { rule, is_dynamic: phase == 1 }),
        None => rule,
    }
}
