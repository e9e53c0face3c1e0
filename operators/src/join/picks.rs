//! Row numbers, and the rows of a column that they pick.

use std::borrow::Cow;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, UInt32Array, new_null_array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::{nullif, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use merged_index_vectors::Rows;

/// In a pair: the other row has no partner.
pub(crate) const NO_ROW: u32 = u32::MAX;

/// An input's row in each pair.
#[derive(Clone)]
pub(crate) enum Picks {
    /// Each of this many rows once, in order.
    All(usize),
    Rows(Vec<u32>),
}

impl Picks {
    pub fn len(&self) -> usize {
        match self {
            Self::All(count) => *count,
            Self::Rows(rows) => rows.len(),
        }
    }

    pub(super) fn to_rows(&self) -> Cow<'_, [u32]> {
        match self {
            Self::All(count) => (0..*count as u32).collect(),
            Self::Rows(rows) => Cow::Borrowed(rows),
        }
    }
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
