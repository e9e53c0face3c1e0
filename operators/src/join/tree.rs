//! What follows from the shape of a read's tree of joins.

use std::ops::Range;
use std::sync::Arc;

use merged_index_storage::KeyRanges;

use super::{Join, Kind, Source};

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
            Source::Input { input, column } => join.inputs[input].origin(column),
            Source::Mark => None,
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
