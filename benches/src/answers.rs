//! Compares two engines' answers row by row, whatever their order and types.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{SortColumn, cast, concat, lexsort};
use datafusion::arrow::datatypes::{DataType, Float64Type};

use crate::settings::Result;

/// Only the first `columns` are compared.
pub fn check_same(expected: &[RecordBatch], actual: &[RecordBatch], columns: usize) -> Result<()> {
    let count = |batches: &[RecordBatch]| batches.iter().map(RecordBatch::num_rows).sum::<usize>();
    if count(expected) != count(actual) {
        return Err(format!("{} rows, not {}", count(actual), count(expected)).into());
    }
    if count(expected) == 0 {
        return Ok(());
    }
    for (place, (expected, actual)) in sorted(expected, columns)?.iter().zip(sorted(actual, columns)?).enumerate() {
        let are_same = match (expected.as_primitive_opt::<Float64Type>(), actual.as_primitive_opt::<Float64Type>()) {
            // A peer may give such a column no type.
            _ if expected.null_count() == expected.len() => actual.null_count() == actual.len(),
            // DataFusion cuts a decimal quotient off at six places, and DuckDB gives a float.
            (Some(a), Some(b)) => {
                a.nulls().filter(|_| a.null_count() > 0) == b.nulls().filter(|_| b.null_count() > 0)
                    && a.iter().flatten().zip(b.iter().flatten()).all(|(a, b)| (a - b).abs() <= 2e-6 + 1e-11 * a.abs())
            }
            _ => **expected == *actual,
        };
        if !are_same {
            return Err(format!("column {place} differs").into());
        }
    }
    Ok(())
}

fn sorted(batches: &[RecordBatch], columns: usize) -> Result<Vec<ArrayRef>> {
    let column = |place: usize| -> Result<_> {
        let values = concat(&batches.iter().map(|batch| batch.column(place).as_ref()).collect::<Vec<_>>())?;
        let common = if values.data_type().is_numeric() { DataType::Float64 } else { DataType::Utf8 };
        Ok(SortColumn { values: cast(&values, &common)?, options: None })
    };
    Ok(lexsort(&(0..batches[0].num_columns().min(columns)).map(column).collect::<Result<Vec<_>>>()?, None)?)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::Float64Array;

    use super::*;

    #[test]
    fn order_does_not_count_and_a_cent_in_a_billion_does() {
        let answer = |values: &[Option<f64>]| {
            vec![
                RecordBatch::try_from_iter([("n", Arc::new(Float64Array::from(values.to_vec())) as ArrayRef)]).unwrap(),
            ]
        };
        let expected = answer(&[Some(1e8), None, Some(0.0)]);
        assert!(check_same(&expected, &answer(&[None, Some(0.0), Some(1e8)]), 1).is_ok());
        for wrong in [&[Some(1e8 + 0.01), None, Some(0.0)][..], &[Some(1e8), None, None], &[Some(1e8), None]] {
            assert!(check_same(&expected, &answer(wrong), 1).is_err());
        }
    }
}
