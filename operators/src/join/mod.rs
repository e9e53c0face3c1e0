//! The join of an index's members, as a tree of joins of two inputs. Each of those is one algorithm, with
//! the join type as data: the right-handed types are the left-handed ones with the inputs swapped.

mod compile;
mod descent;
mod groups;
mod large_group;
mod matching;
mod not_in;
mod output;
mod pairs;
mod pass;
mod picks;
mod request;
mod stream;
mod window;

pub(crate) use pass::{Filters, Pass, Piece};
pub(crate) use picks::{NO_ROW, Picks, RowPicker};
pub use request::{JoinInput, JoinRequest, Relation};
