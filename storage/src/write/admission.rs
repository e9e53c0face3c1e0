//! What happens to a new row on its own, before it is staged: its values are completed, and checked.

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::datatypes::{DataType, Int64Type};
use merged_index_columns::arrays::cast_or_fail;
use merged_index_columns::key::with_one_nan;
use merged_index_columns::{ConstraintKind, Error, Result};

use crate::catalog::{ColumnId, Constraint, DECLARED_TYPE, Generated, Rule, Table};
use crate::read::Snapshot;
use crate::rows::{Rows, describe_values, unfit};

pub(super) fn admitted(table: &Table, columns: &[ArrayRef], snapshot: &Snapshot) -> Result<Vec<ArrayRef>> {
    let rows = Rows::cast(table, table.user_columns(), columns)?;
    if table.is_plain() {
        return Ok(rows.checked(table)?.into_arrays());
    }
    let mut columns = rows.into_arrays();
    let conform = |column: ColumnId, values: &ArrayRef| match table.schema.field(column) {
        field if field.metadata().contains_key(DECLARED_TYPE) => {
            snapshot.interpreter()?.conform(field, values).map_err(|cause| unfit(table, column, cause))
        }
        _ => Ok(values.clone()),
    };
    for (column, values) in columns.iter_mut().enumerate() {
        *values = match table.generated.get(&column) {
            Some(Generated::AboveAll) => numbered(table, column, values, snapshot)?,
            _ => conform(column, values)?,
        };
    }
    for (&column, how) in &table.generated {
        if let Generated::Stored(sql) = how {
            let values = snapshot.evaluate(sql, Some(table.data_type(column)), table, &columns)?;
            columns[column] = conform(column, &with_one_nan(&values))?;
        }
    }
    let columns = Rows::new(table.user_columns(), columns).checked(table)?.into_arrays();
    table.constraints.iter().try_for_each(|constraint| check(table, constraint, &columns, snapshot))?;
    Ok(columns)
}

/// Passes any other kind of constraint.
pub(super) fn check(table: &Table, constraint: &Constraint, columns: &[ArrayRef], snapshot: &Snapshot) -> Result<()> {
    let Rule::Check(sql) = &constraint.rule else { return Ok(()) };
    let verdicts = snapshot.evaluate(sql, Some(&DataType::Boolean), table, columns)?;
    if verdicts.as_boolean().false_count() == 0 {
        return Ok(());
    }
    let row = verdicts.as_boolean().iter().position(|verdict| verdict == Some(false)).unwrap_or_default();
    let named: Vec<_> = constraint.columns.iter().map(|&column| columns[column].clone()).collect();
    let message = format!(
        "CHECK violation: {sql} is false for {} in table {} (constraint {})",
        describe_values(table, &constraint.columns, &named, row),
        table.name,
        constraint.name
    );
    Err(Error::violated(ConstraintKind::Check, &table.name, &constraint.name, message))
}

fn numbered(table: &Table, column: ColumnId, values: &ArrayRef, snapshot: &Snapshot) -> Result<ArrayRef> {
    let Some(sequence) = table.sequence_of(column) else { return Ok(values.clone()) };
    let given = cast_or_fail(values, &DataType::Int64)?;
    let given = given.as_primitive::<Int64Type>();
    if let Some(largest) = arrow::compute::max(given) {
        snapshot.raise_sequence(&sequence, largest)?;
    }
    if values.null_count() == 0 {
        return Ok(values.clone());
    }
    let mut fresh = snapshot.next_values(&sequence, given.null_count())?.into_iter();
    let all: Int64Array = given.iter().map(|value| value.or_else(|| fresh.next())).collect();
    cast_or_fail(&(std::sync::Arc::new(all) as ArrayRef), values.data_type())
}
