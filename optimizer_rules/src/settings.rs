//! Runs some of DataFusion's rules with other settings, where a plan is accelerated.

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::config::{ConfigOptions, OptimizerOptions};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::HashJoinExec;
use merged_index_operators::MergedIndexConfig;

use crate::narrow::{becomes_narrow, has_read};
use crate::physical::{Physical, Plan};

#[derive(Debug)]
pub(crate) struct WithSettings {
    pub stock: Physical,
    pub change: fn(&Plan, &mut OptimizerOptions) -> Result<()>,
}

/// Narrow joins have filters of their own.
pub(crate) fn spare_join_filters(plan: &Plan, options: &mut OptimizerOptions) -> Result<()> {
    options.enable_join_dynamic_filter_pushdown &=
        plan.exists(|node| Ok(node.is::<HashJoinExec>() && !becomes_narrow(node)?))?;
    Ok(())
}

/// Rows that are parted by some of the keys of a group need no shuffle. DataFusion fears that few such partitions are
/// uneven, but a read makes them even.
pub(crate) fn keep_partitions(_: &Plan, options: &mut OptimizerOptions) -> Result<()> {
    options.subset_repartition_threshold = options.subset_repartition_threshold.min(2);
    Ok(())
}

impl PhysicalOptimizerRule for WithSettings {
    fn name(&self) -> &str {
        self.stock.name()
    }

    fn schema_check(&self) -> bool {
        self.stock.schema_check()
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        if !MergedIndexConfig::accelerates(options) || !has_read(&plan)? {
            return self.stock.optimize(plan, options);
        }
        let mut options = options.clone();
        (self.change)(&plan, &mut options.optimizer)?;
        self.stock.optimize(plan, &options)
    }
}
