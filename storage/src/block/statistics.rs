//! The least and greatest value of each column of each block.

use arrow::array::{
    Array, ArrayRef, ArrowNativeTypeOp, AsArray, BooleanArray, UInt32Array, downcast_primitive_array, new_null_array,
};
use arrow::compute::{filter, take};
use merged_index_columns::Result;
use merged_index_columns::arrays::ByteValues;
use merged_index_columns::key::{ColumnDecoder, RowEncoder, is_key_type};

use super::footer::{Footer, Role};
use crate::catalog::{ColumnId, Table};

/// Longer bounds would swell the footer, and are left unknown.
const MAX_BOUND_BYTES: usize = 40;

/// One member's statistics in one file, a row for each block.
pub struct BlockStatistics<'a> {
    pub(crate) footer: &'a Footer,
    pub(crate) member: usize,
    pub(crate) table: &'a Table,
}

pub struct ColumnBounds {
    /// NULL where unknown.
    pub min: ArrayRef,
    /// NULL where unknown.
    pub max: ArrayRef,
    pub null_counts: UInt32Array,
}

impl BlockStatistics<'_> {
    pub fn block_count(&self) -> usize {
        self.footer.blocks.len()
    }

    pub fn row_counts(&self) -> UInt32Array {
        self.footer.blocks.iter().map(|block| block.members[self.member].rows).collect::<Vec<_>>().into()
    }

    /// `None` if the column is newer than the file, or its type has no order.
    pub fn column(&self, column: ColumnId) -> Option<ColumnBounds> {
        let footer = self.footer;
        let meta = &footer.columns[footer.find(Role::values(self.member, self.table, column))?];
        let data_type = self.table.data_type(column);
        let (mut min, mut max) = (ColumnDecoder::new(data_type), ColumnDecoder::new(data_type));
        let mut input = &meta.bounds[..];
        for _ in 0..self.block_count() {
            min.read(&mut input).ok()?;
            max.read(&mut input).ok()?;
        }
        Some(ColumnBounds {
            min: min.finish().ok()?,
            max: max.finish().ok()?,
            null_counts: meta.null_counts.clone().into(),
        })
    }
}

/// The least and the greatest value of `column`, encoded. Nothing if its type has no order.
/// Both are among `telling_rows`, if those are given.
pub(crate) fn encode_bounds(column: &ArrayRef, telling_rows: Option<Vec<u32>>) -> Result<Vec<u8>> {
    if !is_key_type(column.data_type()) {
        return Ok(Vec::new());
    }
    let values = telling_rows.map_or(Ok(column.clone()), |rows| take(column, &UInt32Array::from(rows), None))?;
    let values = match values.nulls() {
        Some(nulls) => filter(&values, &BooleanArray::new(nulls.inner().clone(), None))?,
        None => values,
    };
    let encode = |bounds: ArrayRef| RowEncoder::exact(&[bounds]).map(|encoder| [encoder.encode(0), encoder.encode(1)]);
    if !values.is_empty() {
        let bounds = encode(take(&values, &extreme_rows(&values), None)?)?;
        if bounds.iter().all(|bound| bound.len() <= MAX_BOUND_BYTES) {
            return Ok(bounds.concat());
        }
    }
    Ok(encode(new_null_array(column.data_type(), 2))?.concat())
}

fn extreme_rows(values: &dyn Array) -> UInt32Array {
    fn find<T: Copy>(rows: usize, value: impl Fn(usize) -> T, is_less: impl Fn(T, T) -> bool) -> UInt32Array {
        let (mut min, mut max) = ((0, value(0)), (0, value(0)));
        for candidate in (1..rows).map(|row| (row as u32, value(row))) {
            if is_less(candidate.1, min.1) {
                min = candidate;
            } else if is_less(max.1, candidate.1) {
                max = candidate;
            }
        }
        vec![min.0, max.0].into()
    }
    let rows = values.len();
    match ByteValues::new(values) {
        Some(ByteValues::View(array)) => {
            // A view has the value's first four bytes, which mostly differ from those of the extremes.
            let value = |row: usize| (((array.views()[row] >> 32) as u32).swap_bytes(), row);
            return find(rows, value, |a, b| a.0 < b.0 || a.0 == b.0 && array.value(a.1) < array.value(b.1));
        }
        Some(bytes) => return find(rows, |row| bytes.get(row), |a, b| a < b),
        None => {}
    }
    downcast_primitive_array!(
        values => find(rows, |row| values.value(row), ArrowNativeTypeOp::is_lt),
        _ => find(rows, |row| values.as_boolean().value(row), |a, b| !a && b)
    )
}
