//! The physical operators of `datafusion-merged-index`: the join, the scan and the write.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod batches;
mod config;
mod details;
mod estimates;
mod exec;
mod expressions;
mod grouping;
mod index_read;
mod join;
mod key_filter;
mod lookup;
mod metrics;
mod narrow;
mod placed;
mod plan_estimate;
mod sample;
mod scan;
mod side;
mod sort_memory;
mod table_read;
mod tree;
mod write;

pub use config::MergedIndexConfig;
pub use estimates::{Estimate, FETCH_COST, Spread};
pub use exec::{MergedIndexJoinExec, MergedIndexScanExec, group_in_read, is_read, with_key_filter};
pub use index_read::IndexRead;
pub use join::{JoinInput, JoinRequest, Relation};
pub use key_filter::KeyFilter;
pub use lookup::PreparedRead;
pub use merged_index_vectors::external;
pub use narrow::NarrowExec;
pub use plan_estimate::Estimator;
pub use side::{key_prefix, stored_values};
pub use sort_memory::sort_memory;
pub use table_read::{TableRead, column_field, column_named};
pub use write::{MergeAction, MergedIndexWriteExec, Replan, Write, WriteKind, check_unaltered};

type Plan = std::sync::Arc<dyn datafusion::physical_plan::ExecutionPlan>;
