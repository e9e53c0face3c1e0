//! Comparing keys where they lie, in their columns.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowNativeTypeOp, AsArray, DynComparator, make_comparator};
use arrow::compute::SortOptions;
use arrow::datatypes::{ArrowPrimitiveType, DataType, Float16Type, Float32Type, Float64Type};

use crate::error::Result;

/// Turns -0.0 into 0.0, which it equals in a join. All other values are equal only if their bits are.
pub fn normalize(column: &ArrayRef) -> ArrayRef {
    fn unsign_zeros<T: ArrowPrimitiveType>(column: &ArrayRef) -> ArrayRef {
        let unsign = |value: T::Native| if value.is_zero() { T::Native::ZERO } else { value };
        Arc::new(column.as_primitive::<T>().unary::<_, T>(unsign))
    }
    match column.data_type() {
        DataType::Float16 => unsign_zeros::<Float16Type>(column),
        DataType::Float32 => unsign_zeros::<Float32Type>(column),
        DataType::Float64 => unsign_zeros::<Float64Type>(column),
        _ => column.clone(),
    }
}

/// Gives every NaN the same bits, which sort above all numbers. A table stores no other NaN.
pub fn with_one_nan(column: &ArrayRef) -> ArrayRef {
    fn replace<T: ArrowPrimitiveType>(column: &ArrayRef, nan: T::Native) -> ArrayRef {
        let is_nan = |value: &T::Native| value.partial_cmp(value).is_none();
        let floats = column.as_primitive::<T>();
        if !floats.values().iter().fold(false, |found, value| found | is_nan(value)) {
            return column.clone();
        }
        Arc::new(floats.unary::<_, T>(|value| if is_nan(&value) { nan } else { value }))
    }
    match column.data_type() {
        DataType::Float16 => replace::<Float16Type>(column, <Float16Type as ArrowPrimitiveType>::Native::NAN),
        DataType::Float32 => replace::<Float32Type>(column, f32::NAN),
        DataType::Float64 => replace::<Float64Type>(column, f64::NAN),
        _ => column.clone(),
    }
}

/// Compares a row of one column list with a row of another, as their encoded bytes would compare.
pub struct RowOrder(Vec<DynComparator>);

impl RowOrder {
    pub fn new(left: &[ArrayRef], right: &[ArrayRef]) -> Result<Self> {
        let nulls_last = SortOptions { descending: false, nulls_first: false };
        let columns = left
            .iter()
            .zip(right)
            .map(|(left, right)| make_comparator(&normalize(left), &normalize(right), nulls_last));
        Ok(Self(columns.collect::<Result<_, _>>()?))
    }

    #[inline]
    pub fn compare(&self, left: usize, right: usize) -> Ordering {
        self.0.iter().map(|column| column(left, right)).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    /// The first left row of `rows` that is not below row `right`, and whether it is equal.
    /// It gallops, because a merge looks for rows near the last one.
    pub fn seek(&self, rows: Range<usize>, right: usize) -> (usize, bool) {
        let (mut low, mut step) = (rows.start, 1);
        while low + step <= rows.end {
            match self.compare(low + step - 1, right) {
                Ordering::Less => (low, step) = (low + step, step * 2),
                Ordering::Equal => return (low + step - 1, true),
                Ordering::Greater => break,
            }
        }
        let high = (low + step - 1).min(rows.end);
        let row = partition_point(low..high, |row| self.compare(row, right).is_lt());
        (row, row < high && self.compare(row, right).is_eq())
    }
}

/// The first number of `range` for which `is_before` is false.
pub fn partition_point(range: Range<usize>, mut is_before: impl FnMut(usize) -> bool) -> usize {
    let (mut low, mut high) = (range.start, range.end);
    while low < high {
        let middle = low + (high - low) / 2;
        if is_before(middle) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    low
}
