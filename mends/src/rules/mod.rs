//! Puts the mends into a session, each in or around the rule that it mends.

mod analyzer;
mod logical;
mod physical;

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;

use crate::from_items::FromItems;
use analyzer::mended_analysis;
pub use logical::optimize_projections;
use physical::mended_physical;

/// The builder must come from an existing state, so that it has its rules.
pub fn with_mends(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    for rule in builder.analyzer().iter_mut().flat_map(|analyzer| &mut analyzer.rules) {
        *rule = mended_analysis(rule.clone());
    }
    if let Some(optimizer) = builder.optimizer() {
        optimizer.rules = logical::mended_rules(std::mem::take(&mut optimizer.rules));
    }
    for rule in builder.physical_optimizers().iter_mut().flat_map(|optimizer| &mut optimizer.rules) {
        *rule = mended_physical(rule.clone());
    }
    if let Some(config) = builder.config() {
        // For `using_keys` and `grouping_sets`.
        config.options_mut().sql_parser.collect_spans = true;
        // It fails a GROUP BY over `x IS TRUE`, which only the logical plan knows never to be NULL.
        config.options_mut().execution.skip_physical_aggregate_schema_check = true;
    }
    builder.relation_planners().get_or_insert_default().push(Arc::new(FromItems));
    builder
}
