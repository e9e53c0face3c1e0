//! A read's tree of joins, each of two inputs.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::JoinType;
use merged_index_storage::KeyRanges;
use merged_index_vectors::Sieve;

use crate::expressions::Expression;
use crate::placed::Step;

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
    pub output: Vec<ColumnOrigin>,
    pub schema: SchemaRef,
    /// What the query does to the output before it joins it again.
    pub steps: Vec<Step>,
}

/// Where a column of a join's output comes from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum ColumnOrigin {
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
    pub(crate) fn of(join_type: JoinType) -> (Self, bool) {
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
    pub(crate) fn pads(self, input: usize) -> bool {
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

#[derive(Clone, Debug)]
pub(crate) enum Node {
    /// The read's sides are numbered from left to right.
    Side(usize),
    Join(Arc<Join>),
}

impl Node {
    pub fn as_join(&self) -> Option<&Join> {
        if let Self::Join(join) = self { Some(join) } else { None }
    }

    pub fn sides(&self) -> Range<usize> {
        match self {
            Self::Side(side) => *side..side + 1,
            Self::Join(join) => join.sides(),
        }
    }

    /// Each comes after those beneath it.
    pub fn joins(&self) -> Vec<&Join> {
        let beneath = self.as_join().into_iter().flat_map(|join| &join.inputs).flat_map(Self::joins);
        beneath.chain(self.as_join()).collect()
    }

    /// The joins above a side, topmost first, each with the input that has it.
    pub fn path_to(&self, side: usize) -> impl Iterator<Item = (&Join, usize)> {
        fn step(node: &Node, side: usize) -> Option<(&Join, usize)> {
            node.as_join().map(|join| (join, usize::from(side >= join.inputs[1].sides().start)))
        }
        std::iter::successors(step(self, side), move |(join, input)| step(&join.inputs[*input], side))
    }

    /// Whether it can be read for any ranges that keep together the rows that share `columns` key columns.
    pub fn stays_within(&self, columns: usize) -> bool {
        self.as_join().is_none_or(|join| join.prefix >= columns)
    }

    /// Whether a row of the output may have NULLs in the place of a row of `side`.
    pub fn may_pad(&self, side: usize) -> bool {
        self.path_to(side).any(|(join, input)| join.kind.pads(input))
    }

    /// Whether a group with no row of `side` has no output.
    pub fn requires(&self, side: usize) -> bool {
        self.path_to(side).all(|(join, input)| join.kind.needs_partner(1 - input))
    }

    /// Whether dropping a row of `side` drops its rows of the output, and changes no others.
    pub fn can_drop_rows_of(&self, side: usize) -> bool {
        self.path_to(side).all(|(join, input)| join.kind == Kind::Inner || join.kind != Kind::Full && input == 0)
    }

    /// The side, and its output, that a column is a copy of.
    pub fn origin(&self, column: usize) -> Option<(usize, usize)> {
        let join = match self {
            Self::Side(side) => return Some((*side, column)),
            Self::Join(join) => join,
        };
        match *join.output.get(join.steps.iter().rev().try_fold(column, |column, step| step.source_of(column))?)? {
            ColumnOrigin::Input { input, column } => join.inputs[input].origin(column),
            ColumnOrigin::Mark => None,
        }
    }

    /// What the output needs, given what the rows of each side are in. `widen` fits an input's to its join.
    pub fn ranges(
        &self,
        of_side: &dyn Fn(usize) -> KeyRanges,
        widen: &dyn Fn(KeyRanges, &Join) -> KeyRanges,
    ) -> KeyRanges {
        let join = match self {
            Self::Side(side) => return of_side(*side),
            Self::Join(join) => join,
        };
        let of_input = |input: usize| widen(join.inputs[input].ranges(of_side, widen), join);
        match join.kind {
            Kind::Inner | Kind::Semi => of_input(0).intersect(&of_input(1)),
            Kind::Full => of_input(0).union(&of_input(1)),
            Kind::Left | Kind::Anti | Kind::Mark => of_input(0),
        }
    }
}

impl Join {
    pub fn sides(&self) -> Range<usize> {
        self.inputs[0].sides().start..self.inputs[1].sides().end
    }
}
