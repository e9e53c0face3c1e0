//! Lines up a caller's batch with a table's columns, by name.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use merged_index_operators::{external, stored_values};
use merged_index_storage::{Change, Table};

use crate::error::{invalid, refuse};

/// All the table's columns. One that `rows` lacks takes its default.
pub fn whole_rows(change: &Change, rows: &RecordBatch) -> Result<Vec<ArrayRef>> {
    let table = change.table();
    let mut given = vec![None; table.schema.fields().len()];
    for (field, values) in rows.schema_ref().fields().iter().zip(rows.columns()) {
        if given[table.column(field.name()).map_err(external)?].replace(values.clone()).is_some() {
            return refuse!("column {} of table {} is given twice", field.name(), table.name);
        }
    }
    let or_default = |(column, values): (usize, Option<ArrayRef>)| {
        values.map_or_else(|| change.snapshot().default_values(table, column, rows.num_rows()).map_err(external), Ok)
    };
    given.into_iter().enumerate().map(or_default).collect()
}

/// The columns of the primary key. Any others are ignored.
pub(crate) fn primary_keys(table: &Table, keys: &RecordBatch) -> Result<Vec<ArrayRef>> {
    let column = |&key: &usize| {
        let (name, data_type) = (table.column_name(key), table.data_type(key));
        let given = keys.column_by_name(name).ok_or_else(|| {
            invalid(format!("the keys lack column {name} of the primary key of table {}", table.name))
        })?;
        // A key that a cast rounds would name another row.
        stored_values(given, data_type).ok_or_else(|| {
            invalid(format!("column {name} of table {} ({data_type}) cannot hold all the keys given", table.name))
        })
    };
    table.primary_key.iter().map(column).collect()
}
