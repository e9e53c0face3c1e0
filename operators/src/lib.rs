//! The physical operators of `datafusion-merged-index`: the join, the scan and the write.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod estimates;
mod exec;
mod expressions;
mod grouping;
mod index_read;
mod join;
mod lookup;
mod scan;
mod side;
mod sort_memory;
mod table_read;
mod write;

use datafusion::error::DataFusionError;

pub use estimates::FETCH_COST;
pub use exec::{MergedIndexJoinExec, MergedIndexScanExec, group_in_read};
pub use index_read::IndexRead;
pub use join::{JoinInput, JoinRequest, Relation};
pub use lookup::PreparedRead;
pub use side::{key_prefix, stored_values};
pub use sort_memory::sort_memory;
pub use table_read::{TableRead, column_field, column_named};
pub use write::{MergeAction, MergedIndexWriteExec, Replan, Write, WriteKind, check_unaltered};

/// Carries a storage error through DataFusion with its kind.
pub fn external(error: merged_index_storage::Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}
