//! The rule that finds join conditions in WHERE rebuilds a chain of inner joins with one meaning of
//! NULL for all, so `IS NOT DISTINCT FROM` turns into `=` or the other way round.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use merged_index_provider::{MergedIndexTableProvider, provider_of};

#[derive(Debug)]
pub(super) struct Guard(pub Arc<dyn OptimizerRule + Send + Sync>);

impl OptimizerRule for Guard {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if !plan.exists(is_null_equal_join)? || !plan.exists(is_stored)? {
            return self.0.rewrite(plan, config);
        }
        plan.map_subqueries(|subquery| self.rewrite(subquery, config))?
            .transform_sibling(|plan| plan.map_children(|input| self.rewrite(input, config)))
    }
}

fn is_null_equal_join(node: &LogicalPlan) -> Result<bool> {
    let LogicalPlan::Join(join) = node else { return Ok(false) };
    Ok(join.join_type == JoinType::Inner && join.null_equality == NullEquality::NullEqualsNull)
}

fn is_stored(node: &LogicalPlan) -> Result<bool> {
    let LogicalPlan::TableScan(scan) = node else { return Ok(false) };
    Ok(provider_of::<MergedIndexTableProvider>(&*scan.source).is_some())
}
