//! The planning passes of `datafusion-merged-index`.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod group_in_reads;
mod joins;
mod key_filters;
mod narrow;
mod order;
mod physical;
mod pin_snapshot;
mod planner;
mod settings;
mod unused_columns;
mod writes;

use std::sync::Arc;

use merged_index_operators::{Estimate, Estimator};

pub use joins::{Verdict, explain_joins};
pub use merged_index_operators::MergedIndexConfig;
use order::OrderJoins;
use physical::Physical;
pub use planner::MergedIndexPlanner;
use settings::{WithSettings, keep_partitions, spare_join_filters};
pub use writes::InterceptWrites;

/// Adds ours to a session's rules, which have their mends.
pub fn add_physical_rules(rules: &mut Vec<Physical>) {
    wrap(rules, "join_selection", |stock| Arc::new(OrderJoins { stock, estimator: Estimate::of_read, is_local: true }));
    wrap(rules, "FilterPushdown(Post)", |stock| Arc::new(WithSettings { stock, change: spare_join_filters }));
    wrap(rules, "EnsureRequirements", |stock| Arc::new(WithSettings { stock, change: keep_partitions }));
    rules.insert(0, Arc::new(group_in_reads::GroupInReads));
    rules.push(Arc::new(narrow::NarrowOperators));
}

/// Gives a cluster's plans the same order of joins.
pub fn add_cluster_rules(rules: &mut [Physical], estimator: Estimator) {
    wrap(rules, "join_selection", |stock| Arc::new(OrderJoins { stock, estimator, is_local: false }));
}

/// Wraps the rule of this name, if the session has it.
fn wrap(rules: &mut [Physical], name: &str, wrapper: impl Fn(Physical) -> Physical) {
    rules.iter_mut().filter(|rule| rule.name() == name).for_each(|rule| *rule = wrapper(rule.clone()));
}
