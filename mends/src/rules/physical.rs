//! The mends around the physical optimizer's rules.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;

use crate::aggregates::answer_from_statistics;
use crate::claims::{
    arrange_until_sane, drop_filters_that_wait, hide_false_order, limit_each_partition, project_after_filters,
    safe_dynamic_filters, skip_in_order, where_unambiguous,
};
use crate::merge_joins::hash_unmergeable_keys;
use crate::physical_plans::Plan;
use crate::scope::is_physical_mended;

type Physical = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

pub fn mended_physical(rule: Physical) -> Physical {
    let run: fn(&Physical, Plan, &ConfigOptions) -> Result<Plan> = match rule.name() {
        "join_selection" => |rule, plan, options| {
            hide_false_order(skip_in_order(rule.optimize(hash_unmergeable_keys(plan)?, options)?)?)
        },
        "aggregate_statistics" => {
            |rule, plan, options| answer_from_statistics(plan, &|part| rule.optimize(part, options))
        }
        // It fails on a union whose inputs it had split alike, and then has split otherwise. No upstream report.
        "EnsureRequirements" => |rule, plan, options| {
            rule.optimize(plan.clone(), options).or_else(|_| {
                let mut options = options.clone();
                options.optimizer.prefer_existing_union = true;
                rule.optimize(plan, &options)
            })
        },
        "PushdownSort" => |rule, plan, options| limit_each_partition(rule.optimize(plan, options)?),
        "ProjectionPushdown" => |rule, plan, options| rule.optimize(project_after_filters(plan)?, options),
        "FilterPushdown" => |rule, plan, options| where_unambiguous(plan, false, &|part| rule.optimize(part, options)),
        "FilterPushdown(Post)" => |rule, plan, options| {
            let options = safe_dynamic_filters(&plan, options)?;
            drop_filters_that_wait(where_unambiguous(plan, true, &|part| rule.optimize(part, &options))?)
        },
        "SanityCheckPlan" => |rule, plan, options| arrange_until_sane(plan, &|plan| rule.optimize(plan, options)),
        // It follows a sort key by name, through computed columns and windows, and reserves memory for
        // the whole LIMIT. No upstream report.
        "LimitAggregation" => |_, plan, _| Ok(plan),
        _ => return rule,
    };
    Arc::new(MendedPhysical { rule, run })
}

#[derive(Debug)]
struct MendedPhysical {
    rule: Physical,
    run: fn(&Physical, Plan, &ConfigOptions) -> Result<Plan>,
}

impl PhysicalOptimizerRule for MendedPhysical {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn schema_check(&self) -> bool {
        self.rule.schema_check()
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        if is_physical_mended(&plan, options)? {
            (self.run)(&self.rule, plan, options)
        } else {
            self.rule.optimize(plan, options)
        }
    }
}
