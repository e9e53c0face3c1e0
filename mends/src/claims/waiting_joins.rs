//! A join with a dynamic filter waits until all its partitions have been started. A join above it does
//! not read a partition that has no partners, and the statement then never ends (a remnant of
//! apache/datafusion#21625). Such a join is left without its filter.

use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode, SortMergeJoinExec};
use datafusion::physical_plan::repartition::RepartitionExec;

use crate::physical_plans::Plan;

pub fn drop_filters_that_wait(plan: Plan) -> Result<Plan> {
    visit(plan, false)
}

/// `is_read_in_part` says whether some of the node's partitions may be read and others not.
#[recursive::recursive]
fn visit(node: Plan, is_read_in_part: bool) -> Result<Plan> {
    let is_read_in_part = is_read_in_part && node.output_partitioning().partition_count() > 1;
    let join = node.downcast_ref::<HashJoinExec>();
    let reads_in_part = |input: usize| match join {
        Some(join) if *join.partition_mode() == PartitionMode::Partitioned => is_read_in_part || input == 1,
        _ => node.is::<SortMergeJoinExec>() || is_read_in_part && !node.is::<RepartitionExec>(),
    };
    let inputs =
        node.children().into_iter().enumerate().map(|(place, input)| visit(input.clone(), reads_in_part(place)));
    let inputs = inputs.collect::<Result<_>>()?;
    let node = match join.filter(|_| is_read_in_part) {
        Some(join) => join.builder().reset_state().build_exec()?,
        None => node,
    };
    replace_children_if_necessary(node, inputs)
}
