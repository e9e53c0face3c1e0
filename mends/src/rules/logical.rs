//! The mends in and around the logical optimizer's rules.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use crate::aggregates::group_distinct_values;
use crate::claims::{limit_after_windows, with_true_dependencies, with_true_node_dependencies};
use crate::filters::push_filter;
use crate::join_chains::{find_join_conditions, find_join_keys};
use crate::memory_writes::refuse_unsafe_write;
use crate::plans::{Rewritten, Stock};
use crate::prepare::{hidden_in, hide, is_preparing};
use crate::repeated_keys::drop_repeated_keys;
use crate::scope::is_mended;
use crate::shared_expressions::share_expressions;
use crate::simplifier::simplify;

type Logical = Arc<dyn OptimizerRule + Send + Sync>;

pub fn mended_rules(rules: Vec<Logical>) -> Vec<Logical> {
    let rules = rules.into_iter().map(mended_logical);
    [Arc::new(FirstRule) as Logical].into_iter().chain(rules).chain([Arc::new(LastRule) as _]).collect()
}

#[derive(Debug)]
struct FirstRule;

impl OptimizerRule for FirstRule {
    fn name(&self) -> &str {
        "begin_mends"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Rewritten<LogicalPlan> {
        let waits = is_preparing(config) && is_mended(&plan, &config.options());
        Ok(if waits { Transformed::yes(hide(plan)) } else { Transformed::no(plan) })
    }
}

#[derive(Debug)]
struct LastRule;

impl OptimizerRule for LastRule {
    fn name(&self) -> &str {
        "end_mends"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Rewritten<LogicalPlan> {
        if let Some(prepared) = hidden_in(&plan) {
            return Ok(Transformed::yes(prepared.clone()));
        }
        if !is_mended(&plan, &config.options()) {
            return Ok(Transformed::no(plan));
        }
        refuse_unsafe_write(&plan)?;
        plan.transform_up_with_subqueries(|node| drop_repeated_keys(node)?.transform_data(limit_after_windows))
    }
}

type Step = fn(LogicalPlan, Stock) -> Rewritten<LogicalPlan>;

fn with_keys(node: LogicalPlan, stock: Stock) -> Rewritten<LogicalPlan> {
    stock(node)?.transform_data(with_true_node_dependencies)
}

/// That rule, for a plan whose stored tables may by now be hidden in nodes of our own.
pub fn optimize_projections() -> Logical {
    Arc::new(MendedLogical {
        rule: Arc::new(OptimizeProjections::new()),
        step: with_keys,
        uses_keys: true,
        always: true,
    })
}

fn mended_logical(rule: Logical) -> Logical {
    let (step, uses_keys): (Step, _) = match rule.name() {
        "simplify_expressions" => (simplify, false),
        "push_down_filter" => (push_filter, false),
        "eliminate_cross_join" => (find_join_conditions, false),
        "extract_equijoin_predicate" => (find_join_keys, false),
        "single_distinct_aggregation_to_group_by" => (group_distinct_values, false),
        "replace_distinct_aggregate" => (|node, stock| with_keys(drop_repeated_keys(node)?.data, stock), true),
        "common_sub_expression_eliminate" => (share_expressions, false),
        "eliminate_join" | "eliminate_duplicated_expr" | "optimize_projections" => (with_keys, true),
        // They lose a computed column that has the name of its input (apache/datafusion#25414).
        "extract_leaf_expressions" | "push_down_leaf_projections" => (|node, _| Ok(Transformed::no(node)), false),
        _ => return rule,
    };
    Arc::new(MendedLogical { rule, step, uses_keys, always: false })
}

/// It walks the plan itself, since only the whole plan shows whether it is mended.
#[derive(Debug)]
struct MendedLogical {
    rule: Logical,
    step: Step,
    uses_keys: bool,
    always: bool,
}

impl OptimizerRule for MendedLogical {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn rewrite(&self, mut plan: LogicalPlan, config: &dyn OptimizerConfig) -> Rewritten<LogicalPlan> {
        let is_mended = self.always || is_mended(&plan, &config.options());
        if is_mended && self.uses_keys {
            plan = with_true_dependencies(plan)?;
        }
        let stock = |node| self.rule.rewrite(node, config);
        let step = |node| if is_mended { (self.step)(node, &stock) } else { stock(node) };
        match self.rule.apply_order() {
            Some(order) => walk(plan, order, &step, is_mended && self.uses_keys),
            None => step(plan),
        }
    }
}

/// As the optimizer does it: a node whose input has another schema gets its own afresh.
#[recursive::recursive]
fn walk(node: LogicalPlan, order: ApplyOrder, step: Stock, uses_keys: bool) -> Rewritten<LogicalPlan> {
    let below = |node: LogicalPlan| {
        let mut is_stale = false;
        let node = node.map_subqueries(|subquery| walk(subquery, order, step, uses_keys))?.transform_data(|node| {
            node.map_children(|input| {
                let before = input.schema().clone();
                walk(input, order, step, uses_keys)
                    .inspect(|after| is_stale |= after.transformed && *after.data.schema() != before)
            })
        })?;
        let node = if is_stale { node.map_data(LogicalPlan::recompute_schema)? } else { node };
        if is_stale && uses_keys { node.transform_data(with_true_node_dependencies) } else { Ok(node) }
    };
    match order {
        ApplyOrder::TopDown => step(node)?.transform_children(below),
        ApplyOrder::BottomUp => below(node)?.transform_data(step),
    }
}
