//! What DataFusion believes of a plan's rows where it no longer holds: keys, order, constants and bounds.

mod barrier;
mod dynamic_filters;
mod filter_columns;
mod filter_projections;
mod keys;
mod limits;
mod lost_order;
mod moved_keys;
mod order;
mod waiting_joins;

pub use barrier::UnorderedExec;
pub use dynamic_filters::safe_dynamic_filters;
pub use filter_columns::where_unambiguous;
pub use filter_projections::project_after_filters;
pub use keys::{with_true_dependencies, with_true_node_dependencies};
pub use limits::{limit_after_windows, limit_each_partition, skip_in_order};
pub use lost_order::arrange_until_sane;
pub use order::hide_false_order;
pub use waiting_joins::drop_filters_that_wait;
