//! The planning passes of `datafusion-merged-index`.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod config;
mod group_in_reads;
mod joins;
mod pin_snapshot;
mod planner;
mod writes;

pub use config::MergedIndexConfig;
pub use group_in_reads::GroupInReads;
pub use joins::{Verdict, explain_joins};
pub use planner::MergedIndexPlanner;
pub use writes::InterceptWrites;
