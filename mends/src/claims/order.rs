//! Hides an order or a constant that does not outlast an operator, so that no sort is dropped for it.

use std::sync::Arc;

use datafusion::common::{JoinType, Result};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{AcrossPartitions, ConstExpr};
use datafusion::physical_optimizer::output_requirements::OutputRequirementExec;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlanProperties, PhysicalExpr};

use super::UnorderedExec;
use super::moved_keys::moves_unique_columns;
use crate::physical_plans::Plan;

/// It runs once the sides of the joins are chosen.
pub fn hide_false_order(plan: Plan) -> Result<Plan> {
    hide(plan, 0)
}

/// `sort_keys` is the length of the longest order that is wanted above the node.
#[recursive::recursive]
fn hide(node: Plan, sort_keys: usize) -> Result<Plan> {
    let needs = node.required_input_ordering().into_iter().flatten().map(|order| order.first().len());
    let own = node.downcast_ref::<SortExec>().map(|sort| sort.expr().len());
    let above = Some(sort_keys).filter(|_| !node.is::<GlobalLimitExec>());
    let below = needs.filter(|_| !node.is::<OutputRequirementExec>()).chain(own).chain(above).max().unwrap_or(0);
    let mut inputs = node.children().into_iter().map(|input| hide(input.clone(), below)).collect::<Result<Vec<_>>>()?;
    hide_from(&node, &mut inputs);
    let node = replace_children_if_necessary(node, inputs)?;
    // A sort is pushed into both sides of a sort-merge join, and under a limit (apache/datafusion#24958).
    let is_limit = node.is::<GlobalLimitExec>() || node.is::<SortExec>() && node.fetch().is_some();
    Ok(match node {
        node if has_grouping_sets(&node) || sort_keys > 0 && is_limit => UnorderedExec::hiding_all(node),
        node if sort_keys > 1 && (moves_unique_columns(&node) || has_unlike_constants(&node)) => {
            UnorderedExec::hiding_all(node)
        }
        node if node.is::<SortMergeJoinExec>() => UnorderedExec::over(node),
        node => node,
    })
}

/// Hides what the node would wrongly make of its inputs' claims.
fn hide_from(node: &Plan, inputs: &mut [Plan]) {
    // The constants of a side are not those of its padded rows.
    for side in padded_sides(node) {
        if !inputs[*side].equivalence_properties().constants().is_empty() {
            inputs[*side] = UnorderedExec::hiding_all(inputs[*side].clone());
        }
    }
    // A join claims its probe side's order and then its build side's, which is false once two probe
    // rows tie (apache/datafusion#25052).
    if node
        .downcast_ref::<HashJoinExec>()
        .is_some_and(|join| matches!(join.join_type(), JoinType::Inner | JoinType::Right))
        && inputs[0].output_ordering().is_some()
    {
        inputs[0] = UnorderedExec::over(inputs[0].clone());
    }
    // A window fails if it was spared a sort because one of its keys follows from another.
    let partition_keys = (node.downcast_ref::<BoundedWindowAggExec>().map(BoundedWindowAggExec::window_expr))
        .or_else(|| node.downcast_ref::<WindowAggExec>().map(WindowAggExec::window_expr))
        .map_or(&[][..], |calls| calls[0].partition_by());
    let has_computed_key = partition_keys.len() > 1 && partition_keys.iter().any(|key| is_computed(key, &inputs[0]));
    if has_computed_key || has_grouping_sets(node) {
        inputs[0] = UnorderedExec::hiding_all(inputs[0].clone());
    }
}

/// A sort with a LIMIT drops a key that is constant in each partition, and then lets one partition's
/// rows rule out another's by the later keys (no upstream report).
fn has_unlike_constants(node: &Plan) -> bool {
    let is_unlike = |constant: &ConstExpr| constant.across_partitions == AcrossPartitions::Heterogeneous;
    node.is::<UnionExec>() && node.equivalence_properties().constants().iter().any(is_unlike)
}

/// They put NULL in their keys (apache/datafusion#24421).
fn has_grouping_sets(node: &Plan) -> bool {
    node.downcast_ref::<AggregateExec>().is_some_and(|groups| {
        groups.group_expr().has_grouping_set() && groups.mode().input_mode() == AggregateInputMode::Raw
    })
}

fn is_computed(value: &Arc<dyn PhysicalExpr>, rows: &Plan) -> bool {
    let Some(column) = value.downcast_ref::<Column>() else { return true };
    match (rows.downcast_ref::<ProjectionExec>(), &rows.children()[..]) {
        (Some(projection), [input]) => is_computed(&projection.expr()[column.index()].expr, input),
        (_, [input]) => input.schema() == rows.schema() && is_computed(value, input),
        _ => false,
    }
}

fn padded_sides(node: &Plan) -> &'static [usize] {
    let kind = (node.downcast_ref::<HashJoinExec>().map(|join| *join.join_type()))
        .or_else(|| node.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
        .or_else(|| node.downcast_ref::<SortMergeJoinExec>().map(SortMergeJoinExec::join_type));
    match kind {
        Some(JoinType::Left) => &[1],
        Some(JoinType::Right) => &[0],
        Some(JoinType::Full) => &[0, 1],
        _ => &[],
    }
}
