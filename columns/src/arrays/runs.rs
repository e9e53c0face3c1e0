//! Finds where neighbouring rows differ.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::kernels::cmp::distinct;

use super::number_bytes;
use crate::error::Result;

/// Offsets that cut the rows of `columns` into runs of equal ones. There must be a row.
pub fn equal_runs(columns: &[ArrayRef]) -> Result<ScalarBuffer<u32>> {
    runs_by(columns, |column| match same_width_changes(column) {
        Some(changes) => Ok(changes),
        None => Ok(distinct(&column.slice(0, column.len() - 1), &column.slice(1, column.len() - 1))?.values().clone()),
    })
}

/// The same for any type, and sooner, but it may cut between equal rows too.
pub fn repeated_runs(columns: &[ArrayRef]) -> Result<ScalarBuffer<u32>> {
    runs_by(columns, |column| {
        let views = column.as_string_view_opt().filter(|views| views.null_count() == 0);
        let quick = views.map(|views| changes_in(views.views())).or_else(|| same_width_changes(column));
        let compare = || distinct(&column.slice(0, column.len() - 1), &column.slice(1, column.len() - 1)).ok();
        let changes = quick.or_else(|| compare().map(|changes| changes.values().clone()));
        Ok(changes.unwrap_or_else(|| BooleanBuffer::new_set(column.len() - 1)))
    })
}

fn runs_by(columns: &[ArrayRef], changes_of: impl Fn(&ArrayRef) -> Result<BooleanBuffer>) -> Result<ScalarBuffer<u32>> {
    let count = columns[0].len();
    let mut changes = BooleanBuffer::new_unset(count - 1);
    for column in columns.iter().filter(|column| count > 1 && column.null_count() < count) {
        changes = &changes | &changes_of(column)?;
    }
    let mut offsets = Vec::with_capacity(changes.count_set_bits() + 2);
    offsets.push(0);
    offsets.extend(changes.set_indices_u32().map(|row| row + 1));
    offsets.push(count as u32);
    Ok(offsets.into())
}

fn same_width_changes(column: &ArrayRef) -> Option<BooleanBuffer> {
    match column.data_type().primitive_width().filter(|_| column.null_count() == 0)? {
        4 => Some(changes_in(&number_bytes(column).as_chunks::<4>().0[..column.len()])),
        8 => Some(changes_in(&number_bytes(column).as_chunks::<8>().0[..column.len()])),
        _ => None,
    }
}

fn changes_in<T: PartialEq>(values: &[T]) -> BooleanBuffer {
    let (before, after) = (&values[..values.len() - 1], &values[1..]);
    let word = |(before, after): (&[T], &[T])| {
        before.iter().zip(after).enumerate().fold(0u64, |word, (bit, (a, b))| word | u64::from(a != b) << bit)
    };
    BooleanBuffer::new(before.chunks(64).zip(after.chunks(64)).map(word).collect::<Vec<_>>().into(), 0, before.len())
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::samples::{KEY_TYPES, column};

    #[test]
    fn runs_end_where_neighbours_differ() {
        let mut random = StdRng::seed_from_u64(1);
        for kind in KEY_TYPES.iter().cycle().take(300) {
            let rows = random.random_range(1..150);
            let values = column(&mut random, kind, rows + 3).slice(3, rows);
            let ends = (1..rows).filter(|&row| *values.slice(row, 1) != *values.slice(row - 1, 1)).chain([rows]);
            let expected: Vec<u32> = [0].into_iter().chain(ends).map(|end| end as u32).collect();
            assert_eq!(equal_runs(std::slice::from_ref(&values)).unwrap(), expected);
            let finer = repeated_runs(&[values]).unwrap();
            assert!(expected.iter().all(|end| finer.contains(end)));
        }
    }
}
