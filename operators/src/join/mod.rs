//! The join of two members. It is one algorithm, with the join type as data: the right-handed
//! types are the left-handed ones with the sides swapped.

mod groups;
mod large_group;
mod matching;
mod output;
mod pairs;
mod request;
mod stream;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::JoinType;

pub use request::JoinRequest;

use crate::side::Expression;

#[derive(Clone, Debug)]
pub(crate) struct Join {
    /// As the query has it.
    pub join_type: JoinType,
    pub kind: Kind,
    /// How many leading columns of the key are joined on.
    pub prefix: usize,
    pub nulls_match: bool,
    /// `NOT IN`, for which a NULL on either side is a doubt.
    pub null_aware: bool,
    pub filter: Option<PairFilter>,
}

/// The rest of the ON condition.
#[derive(Clone, Debug)]
pub(crate) struct PairFilter {
    pub expression: Expression,
    pub schema: SchemaRef,
    /// The side and output of each column of `schema`.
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
    /// And whether the sides swap.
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

    fn outputs_pairs(self) -> bool {
        matches!(self, Self::Inner | Self::Left | Self::Full)
    }

    /// Whether a row of `side` that has no partner has no bearing on the output.
    pub fn needs_partner(self, side: usize) -> bool {
        match self {
            Self::Inner | Self::Semi => true,
            Self::Left | Self::Anti | Self::Mark => side == 1,
            Self::Full => false,
        }
    }
}
