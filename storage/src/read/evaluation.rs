//! The values of a table's defaults and stored expressions.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, new_null_array};
use arrow::datatypes::{DataType, Schema, SchemaRef};
use merged_index_columns::arrays::cast_or_fail;
use merged_index_columns::{Error, ErrorKind, Result};

use super::snapshot::{Interpreter, Operands, Snapshot};
use crate::catalog::{ColumnId, Table};

impl Snapshot {
    pub fn interpreter(&self) -> Result<&dyn Interpreter> {
        let interpreter = self.interpreter.get().map(|own| &**own);
        interpreter.ok_or_else(|| Error::new(ErrorKind::Internal, "the database was opened with no interpreter of SQL"))
    }

    /// `columns` are all those of `table`.
    pub fn evaluate(&self, sql: &str, to: Option<&DataType>, table: &Table, columns: &[ArrayRef]) -> Result<ArrayRef> {
        self.interpreter()?.evaluate(sql, to, Operands { schema: &table.schema, columns, rows: columns[0].len() }, self)
    }

    /// The column's values in `rows` rows that are written now, and give it none.
    pub fn default_values(&self, table: &Table, column: ColumnId, rows: usize) -> Result<ArrayRef> {
        static NO_COLUMNS: std::sync::LazyLock<SchemaRef> = std::sync::LazyLock::new(|| Arc::new(Schema::empty()));
        let data_type = table.data_type(column);
        match (table.sequence_of(column), table.defaults.get(&column)) {
            (Some(sequence), _) => {
                cast_or_fail(&(Arc::new(Int64Array::from(self.next_values(&sequence, rows)?)) as ArrayRef), data_type)
            }
            (None, Some(sql)) => self.interpreter()?.evaluate(
                sql,
                Some(data_type),
                Operands { schema: &NO_COLUMNS, columns: &[], rows },
                self,
            ),
            (None, None) => Ok(new_null_array(data_type, rows)),
        }
    }
}
