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
mod placed;
mod request;
mod stream;
mod tree;
mod window;

use std::ops::Range;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::JoinType;
use merged_index_vectors::Sieve;

pub(crate) use not_in::Doubt;
pub(crate) use output::RowPicker;
pub(crate) use pairs::{NO_ROW, Picks};
pub(crate) use placed::{Placed, Step};
pub use request::{JoinInput, JoinRequest, Relation};
pub(crate) use stream::{Piece, Scope};
pub(crate) use tree::Node;

use crate::side::Expression;

#[derive(Debug)]
pub(crate) struct Join {
    /// As the query has it.
    pub join_type: JoinType,
    pub kind: Kind,
    /// The first is the one whose rows it keeps.
    pub inputs: [Node; 2],
    /// In each input, the side whose key is compared.
    pub anchors: [usize; 2],
    /// The columns of the index's key that are compared. Rows that have them equal have the earlier ones equal too.
    pub key: Range<usize>,
    /// How many leading key columns are equal in all the rows that make one row of the output.
    pub prefix: usize,
    pub nulls_match: bool,
    /// For `NOT IN`, to which a NULL on either side is a doubt: the first input's column that is tested.
    pub null_aware: Option<usize>,
    pub filter: Option<PairFilter>,
    pub output: Vec<Source>,
    pub schema: SchemaRef,
    /// What the query does to the output before it joins it again.
    pub steps: Vec<Step>,
}

/// Where a column of a join's output comes from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source {
    Input { input: usize, column: usize },
    Mark,
}

/// The rest of the ON condition.
#[derive(Debug)]
pub(crate) struct PairFilter {
    pub expression: Expression,
    pub sieve: Sieve,
    /// The input, and its column, of each column that it is over.
    pub columns: Vec<(usize, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Inner,
    Left,
    Full,
    Semi,
    Anti,
    Mark,
}

impl Join {
    pub fn is_mirrored(&self) -> bool {
        Kind::of(self.join_type).1
    }
}

impl Kind {
    /// And whether the inputs swap.
    fn of(join_type: JoinType) -> (Self, bool) {
        match join_type {
            JoinType::Inner => (Self::Inner, false),
            JoinType::Full => (Self::Full, false),
            JoinType::Left => (Self::Left, false),
            JoinType::Right => (Self::Left, true),
            JoinType::LeftSemi => (Self::Semi, false),
            JoinType::RightSemi => (Self::Semi, true),
            JoinType::LeftAnti => (Self::Anti, false),
            JoinType::RightAnti => (Self::Anti, true),
            JoinType::LeftMark => (Self::Mark, false),
            JoinType::RightMark => (Self::Mark, true),
        }
    }

    pub fn outputs_pairs(self) -> bool {
        matches!(self, Self::Inner | Self::Left | Self::Full)
    }

    /// Whether it can put NULLs in the place of a row of `input`.
    fn pads(self, input: usize) -> bool {
        self == Self::Full || self == Self::Left && input == 1
    }

    /// Whether a row of `input` that has no partner has no bearing on the output.
    pub fn needs_partner(self, input: usize) -> bool {
        match self {
            Self::Inner | Self::Semi => true,
            Self::Left | Self::Anti | Self::Mark => input == 1,
            Self::Full => false,
        }
    }
}
