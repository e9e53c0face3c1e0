//! Builds a join's batches from row numbers.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, new_null_array};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use merged_index_vectors::{Rows, Vector};
use tokio::task::coop::consume_budget;

use super::groups::Groups;
use super::matching::Matching;
use super::pairs::Pairs;
use super::pass::Pass;
use super::picks::RowPicker;
use crate::placed::{Placed, Sides};
use crate::tree::{ColumnOrigin, Join, Kind};

/// About the most that repeating rows may copy for one batch.
const BATCH_BYTES: usize = 8 << 20;

/// How many pairs to form at a time, if no more than `most`.
pub(super) fn pair_limit(groups: &Groups, most: usize) -> usize {
    let row_bytes =
        |rows: &Placed| rows.batch.columns.iter().map(Vector::array_bytes).sum::<usize>() / rows.len().max(1);
    most.min(BATCH_BYTES / groups.inputs.iter().map(row_bytes).sum::<usize>().max(1)).max(1)
}

impl Pass {
    /// The next of the join's rows for groups that are whole, with the places of the sides `wanted`.
    /// It must not be called again once the matching is finished.
    pub(super) async fn next_rows(&self, matching: &mut Matching<'_>, wanted: Sides) -> Result<Placed> {
        while let Some(pairs) = matching.next_padded()? {
            consume_budget().await;
            if matching.join.kind.outputs_pairs() {
                return self.paired_rows(matching.join, &matching.groups, pairs, wanted);
            }
        }
        self.settled_rows(matching.join, 0, &matching.groups.inputs[0], matching.matched(0), wanted)
    }

    pub(super) fn paired_rows(&self, join: &Join, groups: &Groups, pairs: Pairs, wanted: Sides) -> Result<Placed> {
        let (count, Pairs { picks: [left, right], has_padding }) = (pairs.len(), pairs);
        let mut pickers = [RowPicker::new(left, has_padding[0]), RowPicker::new(right, has_padding[1])];
        let inputs = [pickers[0].pick_rows(&groups.inputs[0].batch)?, pickers[1].pick_rows(&groups.inputs[1].batch)?];
        let column = |source: &ColumnOrigin| match *source {
            ColumnOrigin::Input { input, column } => inputs[input].columns[column].clone(),
            ColumnOrigin::Mark => unreachable!("a mark join outputs no pairs"),
        };
        let (columns, mut places) = (join.output.iter().map(column).collect(), Vec::new());
        for (rows, picker) in groups.inputs.iter().zip(&mut pickers) {
            places.extend(rows.picked_places(wanted, |numbers| picker.pick(numbers))?);
        }
        self.finished(join, Placed { batch: Rows::new(columns, count), places })
    }

    /// What the join makes of an input's rows once it is known which of them are `matched`.
    pub(super) fn settled_rows(
        &self,
        join: &Join,
        input: usize,
        rows: &Placed,
        matched: BooleanBuffer,
        wanted: Sides,
    ) -> Result<Placed> {
        let rows = match join.kind {
            Kind::Mark => rows.clone(),
            Kind::Inner | Kind::Semi => rows.only(matched.clone())?,
            Kind::Left | Kind::Full | Kind::Anti => rows.only(!&self.with_doubts(join, rows, matched.clone()))?,
        };
        let columns = join.output.iter().zip(join.schema.fields()).map(|(source, field)| match *source {
            ColumnOrigin::Input { input: of, column } if of == input => rows.batch.columns[column].clone(),
            ColumnOrigin::Input { .. } => new_null_array(field.data_type(), rows.len()).into(),
            ColumnOrigin::Mark => Vector::from(Arc::new(BooleanArray::new(matched.clone(), None)) as ArrayRef),
        });
        let places = rows.picked_places(wanted, |numbers| Ok(numbers.clone()))?;
        self.finished(join, Placed { batch: Rows::new(columns.collect(), rows.len()), places })
    }

    /// Tells the memory pool of the most that a join allocates: row numbers and copied rows.
    pub(super) fn finished(&self, join: &Join, rows: Placed) -> Result<Placed> {
        let bytes = 8 * rows.len() + rows.batch.columns.iter().map(Vector::array_bytes).sum::<usize>();
        if bytes > self.memory.size() {
            self.memory.try_resize(bytes)?;
        }
        rows.after(&join.steps)
    }
}
