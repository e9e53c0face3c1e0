//! The last rule: puts our narrow operators in the place of DataFusion's above our reads.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use merged_index_mends::{UnorderedExec, bound_view_buffers};
use merged_index_operators::{MergedIndexConfig, NarrowExec, is_read};

use crate::key_filters::with_key_filters;
use crate::physical::Plan;

#[derive(Debug)]
pub(crate) struct NarrowOperators;

impl PhysicalOptimizerRule for NarrowOperators {
    fn name(&self) -> &str {
        "narrow_operators"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, mut plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        if MergedIndexConfig::accelerates(options) && has_read(&plan)? {
            plan = narrowed(&plan)?;
        }
        bound_view_buffers(plan, options)
    }
}

pub(crate) fn has_read(plan: &Plan) -> Result<bool> {
    plan.exists(|node| Ok(is_read(node)))
}

/// Whether it is a join that this rule replaces.
pub(crate) fn becomes_narrow(node: &Plan) -> Result<bool> {
    match node.downcast_ref::<HashJoinExec>() {
        Some(join) if join.mode == PartitionMode::CollectLeft && NarrowExec::takes_join(join) => has_read(&join.right),
        _ => Ok(false),
    }
}

#[recursive::recursive]
fn narrowed(plan: &Plan) -> Result<Plan> {
    let (mut given, mut key_filters): (Vec<_>, _) = (plan.children().into_iter().cloned().collect(), Vec::new());
    let is_narrow_join = becomes_narrow(plan)?;
    if let Some(join) = plan.downcast_ref::<HashJoinExec>().filter(|_| is_narrow_join) {
        (given[1], key_filters) = with_key_filters(join)?;
    }
    let inputs = given.iter().map(narrowed).collect::<Result<Vec<_>>>()?;
    let direct = inputs.iter().enumerate().map(|(place, input)| direct(input, is_narrow_join && place == 0));
    let direct: Vec<_> = direct.collect();
    let gains = is_narrow_join
        || (plan.is::<AggregateExec>() || plan.is::<BoundedWindowAggExec>() || plan.is::<WindowAggExec>())
            && has_read(plan)?
        || !plan.is::<HashJoinExec>() && direct.iter().any(|(input, _)| is_read(input) || input.is::<NarrowExec>());
    match gains.then(|| NarrowExec::new(plan, direct, key_filters)).transpose()?.flatten() {
        Some(narrow) => Ok(Arc::new(narrow)),
        None => replace_children_if_necessary(plan.clone(), inputs),
    }
}

/// What lies under the operators that only pass rows on, and how many those are. A join collects the partitions that it
/// holds itself.
fn direct(plan: &Plan, is_held: bool) -> (Plan, usize) {
    let passes_on =
        plan.is::<UnorderedExec>() || is_held && plan.is::<CoalescePartitionsExec>() && plan.fetch().is_none();
    if !passes_on {
        return (plan.clone(), 0);
    }
    let (input, depth) = direct(plan.children()[0], is_held);
    (input, depth + 1)
}
