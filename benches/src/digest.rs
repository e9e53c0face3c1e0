//! Reads a lookup's rows as a client would, so that engines can be timed and compared alike.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Int32Type, Int64Type, TimestampMicrosecondType,
};

/// What a client makes of a join's rows: it reads every number, and each string's length.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Digest {
    pub rows: usize,
    pub sum: i64,
}

impl Digest {
    pub fn add(&mut self, columns: &[ArrayRef], rows: usize) {
        self.rows += rows;
        for column in columns {
            let sum = match column.data_type() {
                DataType::Int32 => sum(column, column.as_primitive::<Int32Type>().values(), i64::from),
                DataType::Int64 => sum(column, column.as_primitive::<Int64Type>().values(), |n| n),
                DataType::Date32 => sum(column, column.as_primitive::<Date32Type>().values(), i64::from),
                DataType::Decimal128(..) => sum(column, column.as_primitive::<Decimal128Type>().values(), |n| n as i64),
                DataType::Timestamp(..) => {
                    sum(column, column.as_primitive::<TimestampMicrosecondType>().values(), |n| n)
                }
                DataType::Utf8View => sum(column, column.as_string_view().views(), |view| i64::from(view as u32)),
                _ => column.as_string::<i32>().iter().flatten().map(|text| text.len() as i64).sum(),
            };
            self.sum = self.sum.wrapping_add(sum);
        }
    }
}

fn sum<T: Copy>(column: &ArrayRef, values: &[T], number: impl Fn(T) -> i64) -> i64 {
    match column.nulls() {
        None => values.iter().map(|&value| number(value)).fold(0, i64::wrapping_add),
        Some(nulls) => nulls.valid_indices().map(|row| number(values[row])).fold(0, i64::wrapping_add),
    }
}
