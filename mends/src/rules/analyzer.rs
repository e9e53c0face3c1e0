//! The mends around the analyzer's rules.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;

use crate::analysis::{after_coercion, before_coercion};
use crate::grouping_sets::keep_sets_as_written;
use crate::scope::is_mended;

type Analysis = Arc<dyn AnalyzerRule + Send + Sync>;

pub fn mended_analysis(rule: Analysis) -> Analysis {
    let run: fn(&Analysis, LogicalPlan, &ConfigOptions) -> Result<LogicalPlan> = match rule.name() {
        "resolve_grouping_function" => |rule, plan, options| rule.analyze(keep_sets_as_written(plan)?, options),
        "type_coercion" => {
            |rule, plan, options| after_coercion(rule.analyze(before_coercion(plan, options)?, options)?)
        }
        _ => return rule,
    };
    Arc::new(MendedAnalysis { rule, run })
}

#[derive(Debug)]
struct MendedAnalysis {
    rule: Analysis,
    run: fn(&Analysis, LogicalPlan, &ConfigOptions) -> Result<LogicalPlan>,
}

impl AnalyzerRule for MendedAnalysis {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        if is_mended(&plan, options) { (self.run)(&self.rule, plan, options) } else { self.rule.analyze(plan, options) }
    }
}
