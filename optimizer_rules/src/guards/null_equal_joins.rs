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
        let is_stored = |node: &LogicalPlan| {
            Ok(
                matches!(node, LogicalPlan::TableScan(scan) if provider_of::<MergedIndexTableProvider>(&*scan.source).is_some()),
            )
        };
        if !has_null_equal_join(&plan)? || !plan.exists(is_stored)? {
            return self.0.rewrite(plan, config);
        }
        plan.map_subqueries(|subquery| self.rewrite(subquery, config))?
            .transform_sibling(|plan| plan.map_children(|input| self.rewrite(input, config)))
    }
}

fn has_null_equal_join(plan: &LogicalPlan) -> Result<bool> {
    plan.exists(|node| Ok(matches!(node, LogicalPlan::Join(join) if join.join_type == JoinType::Inner && join.null_equality == NullEquality::NullEqualsNull)))
}
