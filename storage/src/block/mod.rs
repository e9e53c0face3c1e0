//! What a file of blocks says of itself, what a manifest says of the file, and what a reader asks of it.
//!
//! Nothing here reads or writes a file.

mod file_entry;
mod footer;
mod outline;
mod paired;
mod selection;
mod statistics;

pub(crate) use file_entry::{FileEntry, MAX_BLOCKS, RUNS};
pub(crate) use footer::{BlockMeta, ColumnMeta, Footer, Location, MemberMeta, Part, Role};
pub(crate) use outline::{Mark, Outline, RunEntry, split_keys};
pub(crate) use paired::{Cut, Cutter};
pub(crate) use selection::Want;
pub use selection::{BlockFilter, SelectedMember, Selection};
pub(crate) use statistics::encode_bounds;
pub use statistics::{BlockStatistics, ColumnBounds};
