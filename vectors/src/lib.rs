//! Filters, expressions, hash joins and aggregates on columns in their narrow forms: small integers, dictionary
//! codes, and row numbers in place of copied rows. Whatever cannot be proved to give DataFusion's result on a
//! batch is left to DataFusion for that batch.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod concat;
mod distinct;
mod exact;
mod formula;
mod grouping;
mod integers;
mod joining;
mod key_set;
mod masks;
mod number_map;
mod rows;
mod sieve;
mod vector;
mod window;

use std::sync::Arc;

use datafusion::error::DataFusionError;
use datafusion::physical_expr::PhysicalExpr;

pub use concat::with_few_buffers;
pub use distinct::distinct_and_runs;
pub use exact::EXACT;
pub use formula::{Formula, can_fail};
pub use grouping::{Aggregation, GroupTable};
pub use integers::{Integers, gathered};
pub use joining::{JoinTable, Matches, Probe};
pub use key_set::KeySet;
pub use masks::{bits_at, mask_of, set_rows};
pub use rows::Rows;
pub use sieve::{Sieve, Sifting};
pub use vector::{RowNumbers, Vector};
pub use window::{Windows, runs_of};

pub type Expression = Arc<dyn PhysicalExpr>;

/// Carries a storage error through DataFusion with its kind.
pub fn external(error: merged_index_columns::Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}
