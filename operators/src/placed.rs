//! The rows that one join passes to the next, with the keys that later joins compare.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, UInt32Array};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::filter;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use merged_index_storage::repeat_indices;
use merged_index_vectors::{Formula, Rows, Sieve};

use crate::expressions::Expression;

/// A bit for each side.
pub(crate) type Sides = u32;

#[derive(Clone)]
pub(crate) struct Placed {
    pub batch: Rows,
    /// A side that was asked for and is not here has no row in any of these.
    pub places: Vec<Places>,
}

/// Where the rows of one side are in the index.
#[derive(Clone)]
pub(crate) struct Places {
    pub side: usize,
    /// Those of one window.
    pub keys: Arc<[ArrayRef]>,
    /// For each row, the number of its key, or NULL where an outer join found no row of the side.
    pub numbers: ArrayRef,
}

#[derive(Debug)]
pub(crate) enum Step {
    Filter(Expression, Sieve),
    Project(Vec<Expression>, Vec<Formula>),
}

impl Placed {
    pub fn nowhere(batch: Rows) -> Self {
        Self { batch, places: Vec::new() }
    }

    /// The rows of one side, whose `offsets` are by `keys`.
    pub fn of_side(batch: Rows, side: usize, keys: Arc<[ArrayRef]>, offsets: &[u32]) -> Self {
        Self {
            batch,
            places: vec![Places { side, keys, numbers: Arc::new(UInt32Array::from(repeat_indices(offsets))) }],
        }
    }

    pub fn len(&self) -> usize {
        self.batch.len()
    }

    pub fn places_of(&self, side: usize) -> Option<&Places> {
        self.places.iter().find(|places| places.side == side)
    }

    /// The places of the `wanted` sides, for the rows that `pick` takes.
    pub fn picked_places(
        &self,
        wanted: Sides,
        mut pick: impl FnMut(&ArrayRef) -> Result<ArrayRef>,
    ) -> Result<Vec<Places>> {
        let wanted = self.places.iter().filter(|places| wanted & 1 << places.side != 0);
        wanted.map(|places| Ok(Places { numbers: pick(&places.numbers)?, ..places.clone() })).collect()
    }

    pub fn only(&self, rows: BooleanBuffer) -> Result<Self> {
        let (batch, rows) = (self.batch.only(&rows), BooleanArray::from(rows));
        Ok(Self { batch, places: self.picked_places(Sides::MAX, |numbers| Ok(filter(numbers, &rows)?))? })
    }

    pub fn after(self, steps: &[Step]) -> Result<Self> {
        steps.iter().try_fold(self, |rows, step| match step {
            Step::Filter(_, sieve) => match sieve.apply(rows.batch.clone())?.survivors() {
                Some(survivors) => rows.only(survivors),
                None => Ok(rows),
            },
            Step::Project(_, formulas) => Ok(Self { batch: Formula::project(formulas, &rows.batch)?, ..rows }),
        })
    }
}

impl Step {
    pub fn filter(condition: Expression, input: &Schema, is_narrow: bool) -> Result<Self> {
        Sieve::new(std::slice::from_ref(&condition), input, is_narrow).map(|sieve| Self::Filter(condition, sieve))
    }

    pub fn project(columns: Vec<Expression>, input: &Schema, is_narrow: bool) -> Result<Self> {
        Formula::of_each(&columns, input, is_narrow).map(|formulas| Self::Project(columns, formulas))
    }

    /// The column before the step that one after it is a copy of.
    pub fn source_of(&self, column: usize) -> Option<usize> {
        match self {
            Self::Filter(..) => Some(column),
            Self::Project(columns, _) => columns.get(column)?.downcast_ref::<Column>().map(Column::index),
        }
    }
}
