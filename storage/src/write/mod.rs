//! The one write path: a change stages a statement's rows, and a transaction gathers changes.

mod admission;
mod alter;
mod build;
mod by_key;
mod change;
mod commit;
mod delegation;
mod entries;
mod integrity;
mod jobs;
mod moves;
mod pages;
mod primary_key;
mod restructure;
mod rows;
mod transaction;

pub use change::{Change, Changed};
pub use delegation::Workers;
pub use integrity::Conflicts;
pub use jobs::{Job, LoadPart};
pub(crate) use rows::Rows;
pub use rows::cast_or_fail;
pub use transaction::{Savepoint, Transaction};
