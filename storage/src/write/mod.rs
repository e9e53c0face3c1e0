//! The one write path: a change stages a statement's rows, and a transaction gathers changes.

mod admission;
mod alter;
mod build;
mod by_key;
mod cascade;
mod change;
mod closing;
mod commit;
mod conflicts;
mod delegation;
mod draft;
mod entries;
mod integrity;
mod jobs;
mod moves;
mod pages;
mod primary_key;
mod restructure;
mod transaction;
mod turn;

pub use change::{Change, Changed};
pub use conflicts::Conflicts;
pub use delegation::Workers;
pub use jobs::{Job, LoadPart};
pub use transaction::{Savepoint, Transaction};
