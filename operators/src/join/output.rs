//! Builds a join's batches from row numbers.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, UInt32Array, new_null_array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::{nullif, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use merged_index_vectors::{Rows, Vector};
use tokio::task::coop::consume_budget;

use super::groups::Groups;
use super::matching::Matching;
use super::pairs::{NO_ROW, Pairs, Picks};
use super::placed::Sides;
use super::{Join, Kind, Placed, Source};
use crate::exec::Pass;

/// About the most that repeating rows may copy for one batch.
const BATCH_BYTES: usize = 8 << 20;

/// How many pairs to form at a time, if no more than `most`.
pub(super) fn pair_limit(groups: &Groups, most: usize) -> usize {
    let row_bytes =
        |rows: &Placed| rows.batch.columns.iter().map(Vector::array_bytes).sum::<usize>() / rows.len().max(1);
    most.min(BATCH_BYTES / groups.inputs.iter().map(row_bytes).sum::<usize>().max(1)).max(1)
}

/// Gives the picked rows of any column.
pub(crate) struct RowPicker {
    /// `None` for all.
    rows: Option<UInt32Array>,
    /// Whether the rows are one stretch, which needs no copy. Worked out on first use.
    is_stretch: Option<bool>,
}

impl RowPicker {
    pub fn new(picks: Picks, has_padding: bool) -> Self {
        let Picks::Rows(mut rows) = picks else { return Self { rows: None, is_stretch: None } };
        let nulls =
            has_padding.then(|| NullBuffer::new(BooleanBuffer::collect_bool(rows.len(), |pair| rows[pair] != NO_ROW)));
        if has_padding {
            rows.iter_mut().for_each(|row| *row = if *row == NO_ROW { 0 } else { *row });
        }
        Self { rows: Some(UInt32Array::new(rows.into(), nulls)), is_stretch: has_padding.then_some(false) }
    }

    /// The first row and the count, if the rows are one stretch, which needs no copy.
    fn stretch(&mut self) -> Option<(usize, usize)> {
        let rows = self.rows.as_ref().map(UInt32Array::values).filter(|rows| !rows.is_empty())?;
        let ends_fit = || rows[rows.len() - 1].wrapping_sub(rows[0]) as usize == rows.len() - 1;
        let ascends = || rows.iter().zip(&rows[1..]).fold(true, |ascends, (row, next)| ascends & (row < next));
        self.is_stretch.get_or_insert_with(|| ends_fit() && ascends()).then(|| (rows[0] as usize, rows.len()))
    }

    pub fn pick_rows(&mut self, rows: &Rows) -> Result<Rows> {
        let stretch = if rows.columns.is_empty() { None } else { self.stretch() };
        match (&self.rows, stretch) {
            (None, _) => Ok(rows.clone()),
            (_, Some((first, count))) => Ok(rows.slice(first, count)),
            (Some(picks), None) => match picks.nulls() {
                Some(nulls) => rows.pick_padded(picks.values(), nulls),
                None => Ok(rows.pick(picks.values())),
            },
        }
    }

    pub fn pick(&mut self, column: &ArrayRef) -> Result<ArrayRef> {
        let stretch = self.stretch();
        let Some(picks) = &self.rows else { return Ok(column.clone()) };
        let rows = picks.values();
        if column.is_empty() || rows.is_empty() {
            return Ok(new_null_array(column.data_type(), rows.len()));
        }
        if let Some((first, count)) = stretch {
            return Ok(column.slice(first, count));
        }
        // Arrow takes by indices with NULLs far slower. The padding picks row zero, which here costs no copy of a string.
        if let Some(nulls) =
            picks.nulls().filter(|_| column.data_type().is_primitive() || *column.data_type() == DataType::Utf8View)
        {
            let taken = take(column, &UInt32Array::new(rows.clone(), None), None)?;
            return Ok(nullif(&taken, &BooleanArray::new(!nulls.inner(), None))?);
        }
        Ok(take(column, picks, None)?)
    }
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
        let column = |source: &Source| match *source {
            Source::Input { input, column } => inputs[input].columns[column].clone(),
            Source::Mark => unreachable!("a mark join outputs no pairs"),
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
            Source::Input { input: of, column } if of == input => rows.batch.columns[column].clone(),
            Source::Input { .. } => new_null_array(field.data_type(), rows.len()).into(),
            Source::Mark => Vector::from(Arc::new(BooleanArray::new(matched.clone(), None)) as ArrayRef),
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
