//! The one write path: a change stages a statement's rows, and a transaction gathers changes.

mod by_key;
mod change;
mod commit;
mod primary_key;
mod restructure;
mod rows;
mod sorted_rows;
mod transaction;

pub use change::{Change, Changed};
pub(crate) use rows::Rows;
pub use rows::cast_or_fail;
pub(crate) use sorted_rows::SortedRows;
pub use transaction::{Savepoint, Transaction};
