//! The rows that one join passes to the next, with the keys that later joins compare.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{filter, filter_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use merged_index_storage::repeat_indices;

use crate::expressions::{Expression, batch_of, evaluate, passing};

/// A bit for each side.
pub(crate) type Sides = u32;

#[derive(Clone)]
pub(crate) struct Placed {
    pub batch: RecordBatch,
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

#[derive(Clone, Debug)]
pub(crate) enum Step {
    Filter(Expression),
    Project(Vec<Expression>, SchemaRef),
}

impl Placed {
    pub fn nowhere(batch: RecordBatch) -> Self {
        Self { batch, places: Vec::new() }
    }

    /// The rows of one side, whose `offsets` are by `keys`.
    pub fn of_side(batch: RecordBatch, side: usize, keys: Arc<[ArrayRef]>, offsets: &[u32]) -> Self {
        Self {
            batch,
            places: vec![Places { side, keys, numbers: Arc::new(UInt32Array::from(repeat_indices(offsets))) }],
        }
    }

    pub fn len(&self) -> usize {
        self.batch.num_rows()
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
        let rows = BooleanArray::from(rows);
        let places = self.picked_places(Sides::MAX, |numbers| Ok(filter(numbers, &rows)?))?;
        Ok(Self { batch: filter_record_batch(&self.batch, &rows)?, places })
    }

    pub fn after(self, steps: &[Step]) -> Result<Self> {
        steps.iter().try_fold(self, |rows, step| match step {
            // An expression of constants could fail even on no rows.
            Step::Filter(_) if rows.len() == 0 => Ok(rows),
            Step::Project(_, schema) if rows.len() == 0 => Ok(Self::nowhere(RecordBatch::new_empty(schema.clone()))),
            Step::Filter(filter) => rows.only(passing(&rows.batch, filter)?),
            Step::Project(columns, schema) => {
                Ok(Self { batch: batch_of(schema, evaluate(columns, &rows.batch)?, rows.len())?, ..rows })
            }
        })
    }
}

impl Step {
    /// The column before the step that one after it is a copy of.
    pub fn source_of(&self, column: usize) -> Option<usize> {
        match self {
            Self::Filter(_) => Some(column),
            Self::Project(columns, _) => columns.get(column)?.downcast_ref::<Column>().map(Column::index),
        }
    }
}
