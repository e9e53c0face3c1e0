//! A sort that is found needless hands its LIMIT down, past operators that need all their rows
//! (apache/datafusion#18028). So such a sort gets its limit back only once the sorts are settled.
//! A sort under an OFFSET without a LIMIT is always found needless, so there its order is asked for.
//! A sort that a scan takes over leaves one limit for all partitions, where it had one for each.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Limit, LogicalPlan, Sort, lit};
use datafusion::physical_optimizer::output_requirements::OutputRequirementExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{Distribution, ExecutionPlanProperties};

use crate::physical_plans::Plan;
use crate::plans::Rewritten;

pub fn limit_after_windows(node: LogicalPlan) -> Rewritten<LogicalPlan> {
    let needs_all_rows = |node: &LogicalPlan| {
        Ok(match node {
            LogicalPlan::Limit(limit) => limit.skip.as_deref().is_some_and(|skip| *skip != lit(0i64)),
            _ => matches!(node, LogicalPlan::Window(_) | LogicalPlan::Unnest(_)),
        })
    };
    match node {
        LogicalPlan::Sort(sort @ Sort { fetch: Some(rows), .. }) if sort.input.exists(needs_all_rows)? => {
            let (fetch, input) =
                (Some(Box::new(lit(rows as i64))), Arc::new(LogicalPlan::Sort(Sort { fetch: None, ..sort })));
            Ok(Transformed::yes(LogicalPlan::Limit(Limit { skip: None, fetch, input })))
        }
        other => Ok(Transformed::no(other)),
    }
}

pub fn limit_each_partition(plan: Plan) -> Result<Plan> {
    let visit = |node: Plan| match (node.downcast_ref::<GlobalLimitExec>(), node.fetch()) {
        (Some(limit), Some(rows)) if limit.skip() == 0 && limit.input().output_partitioning().partition_count() > 1 => {
            Ok(Transformed::yes(Arc::new(LocalLimitExec::new(limit.input().clone(), rows)) as _))
        }
        _ => Ok(Transformed::no(node)),
    };
    Ok(plan.transform_up(visit)?.data)
}

pub fn skip_in_order(plan: Plan) -> Result<Plan> {
    let visit = |node: Plan| {
        let offset = node.downcast_ref::<GlobalLimitExec>().filter(|limit| limit.fetch().is_none());
        let mended = offset.map(|offset| over_sort(offset.skip(), offset.input())).transpose()?.flatten();
        Ok(mended.map_or(Transformed::no(node), Transformed::yes))
    };
    Ok(plan.transform_up(visit)?.data)
}

/// Puts the OFFSET straight over the sort, if only projections are between them.
fn over_sort(skip: usize, input: &Plan) -> Result<Option<Plan>> {
    if let Some(projection) = input.downcast_ref::<ProjectionExec>() {
        let rest = over_sort(skip, projection.input())?;
        return rest.map(|rest| replace_children_if_necessary(input.clone(), vec![rest])).transpose();
    }
    Ok(input.downcast_ref::<SortExec>().map(|sort| {
        let order = Some(sort.expr().clone().into());
        let sorted = OutputRequirementExec::new(input.clone(), order, Distribution::SinglePartition, sort.fetch());
        Arc::new(GlobalLimitExec::new(Arc::new(sorted), skip, None)) as _
    }))
}
