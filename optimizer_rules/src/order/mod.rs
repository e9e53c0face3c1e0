//! The rule that orders the joins that no merged index has taken, and picks the input that each holds.
//!
//! DataFusion joins tables in the order in which the query names them, and only swaps a join's two inputs.

mod graph;
mod rebuild;
mod search;

use std::fmt;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode, SortMergeJoinExec,
};
use merged_index_operators::{Estimate, Estimator, MergedIndexConfig, NarrowExec};

use graph::{Graph, Ordered};

use crate::physical::{Physical, Plan};

/// One core fills a narrow join's table. With more cores than this, more rows than this are better shared out.
const SHARED_BEYOND: (usize, f64) = (4, 4e6);

/// Wraps DataFusion's `join_selection`, which then leaves the inputs where they are.
pub(crate) struct OrderJoins {
    pub stock: Physical,
    pub estimator: Estimator,
    /// Whether the plan runs in this process, where narrow joins can.
    pub is_local: bool,
}

impl PhysicalOptimizerRule for OrderJoins {
    fn name(&self) -> &str {
        self.stock.name()
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        let applies = MergedIndexConfig::accelerates(options)
            && plan.exists(|node| Ok(is_join(node)))?
            && plan.exists(|node| Ok((self.estimator)(node).is_some()))?
            && !plan.exists(|node| Ok(node.boundedness().is_unbounded()))?;
        if !applies {
            return self.stock.optimize(plan, options);
        }
        let plan = Orderer { rule: self, options }.order(&plan)?.plan;
        let mut options = options.clone();
        options.optimizer.join_reordering = false;
        self.stock.optimize(plan, &options)
    }
}

impl fmt::Debug for OrderJoins {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "OrderJoins({:?})", self.stock)
    }
}

fn is_join(node: &Plan) -> bool {
    node.is::<HashJoinExec>()
        || node.is::<SortMergeJoinExec>()
        || node.is::<NestedLoopJoinExec>()
        || node.is::<CrossJoinExec>()
}

struct Orderer<'a> {
    rule: &'a OrderJoins,
    options: &'a ConfigOptions,
}

impl Orderer<'_> {
    #[recursive::recursive]
    fn order(&self, plan: &Plan) -> Result<Ordered> {
        if let Some(estimate) = (self.rule.estimator)(plan) {
            return Ok(Ordered { plan: plan.clone(), estimate, has_read: true });
        }
        let may_move = self.options.optimizer.join_reordering;
        if let Some(graph) = may_move.then(|| Graph::of(plan, &|input| self.order(input))).transpose()?.flatten() {
            return self.rebuild(&graph, &search::best_tree(&graph), plan);
        }
        let inputs = plan.children().into_iter().map(|input| self.order(input)).collect::<Result<Vec<_>>>()?;
        let plan =
            replace_children_if_necessary(plan.clone(), inputs.iter().map(|input| input.plan.clone()).collect())?;
        let estimates: Vec<_> = inputs.iter().map(|input| input.estimate.clone()).collect();
        let (estimate, has_read) =
            (Estimate::of_operator(&plan, &estimates), inputs.iter().any(|input| input.has_read));
        let swaps = may_move && matches!(&inputs[..], [left, right] if left.weight() > right.weight());
        let plan = if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
            let swaps = swaps && !join.null_aware && join.join_type.supports_swap();
            let is_narrow = self.is_narrow(join, &inputs[usize::from(swaps)], &inputs[usize::from(!swaps)]);
            let mode = if is_narrow { PartitionMode::CollectLeft } else { join.mode };
            if swaps { join.swap_inputs(mode)? } else { join.builder().with_partition_mode(mode).build_exec()? }
        } else if let Some(join) =
            plan.downcast_ref::<NestedLoopJoinExec>().filter(|own| swaps && own.join_type().supports_swap())
        {
            join.swap_inputs()?
        } else if let Some(join) = plan.downcast_ref::<CrossJoinExec>().filter(|_| swaps) {
            join.swap_inputs()?
        } else {
            plan
        };
        Ok(Ordered { plan, estimate, has_read })
    }

    /// Whether the join is to be ours, which collects its left input.
    fn is_narrow(&self, join: &HashJoinExec, held: &Ordered, probing: &Ordered) -> bool {
        let is_shared =
            self.options.execution.target_partitions > SHARED_BEYOND.0 && held.estimate.rows > SHARED_BEYOND.1;
        self.rule.is_local && probing.has_read && NarrowExec::takes_join(join) && !is_shared
    }
}
