//! The rule that hands a `GROUP BY` of a key to the read beneath it. It must come before any shuffle is planned.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use merged_index_operators::group_in_read;

use merged_index_operators::MergedIndexConfig;

#[derive(Debug)]
pub(crate) struct GroupInReads;

impl PhysicalOptimizerRule for GroupInReads {
    fn name(&self) -> &str {
        "group_in_merged_index"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, options: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        if !MergedIndexConfig::is_enabled(options) {
            return Ok(plan);
        }
        let replace = |node| {
            Ok(group_in_read(&node, options.execution.target_partitions, MergedIndexConfig::accelerates(options))?
                .map_or(Transformed::no(node), Transformed::yes))
        };
        Ok(plan.transform_down(replace)?.data)
    }
}
