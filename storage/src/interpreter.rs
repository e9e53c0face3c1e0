//! How storage, which knows no SQL, has defaults, checks and declared types worked out.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, new_null_array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use crate::catalog::{ColumnId, Table};
use crate::error::{Error, ErrorKind, Result};
use crate::read::Snapshot;
use crate::write::cast_or_fail;

/// Rows that may have no column, and NULL where their schema forbids it.
pub struct Operands<'a> {
    pub schema: &'a SchemaRef,
    pub columns: &'a [ArrayRef],
    pub rows: usize,
}

pub trait Interpreter: Send + Sync {
    /// The value of an SQL expression for each row, in the type `to` if there is one.
    fn evaluate(&self, sql: &str, to: Option<&DataType>, rows: Operands, snapshot: &Snapshot) -> Result<ArrayRef>;

    /// `values` in the one form that the field's declared type has for each. It fails for one of another type.
    fn conform(&self, field: &Field, values: &ArrayRef) -> Result<ArrayRef>;
}

impl Snapshot {
    pub fn interpreter(&self) -> Result<&dyn Interpreter> {
        let interpreter = self.environment.interpreter.get().map(|own| &**own);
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
