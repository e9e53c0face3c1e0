//! What a query asks of one table, in logical expressions over its unqualified columns.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Column, Result, plan_datafusion_err};
use datafusion::logical_expr::Expr;
use merged_index_storage::{ColumnId, ROW_ID, Table};

#[derive(Clone, Debug)]
pub struct TableRead {
    pub table: Arc<Table>,
    /// Each sees only the rows that passed those before it, on which it may rely not to fail.
    pub filters: Vec<Expr>,
    pub columns: Vec<Expr>,
}

impl TableRead {
    pub fn of_columns(table: &Arc<Table>, columns: impl IntoIterator<Item = ColumnId>) -> Self {
        let expression = |column| Expr::Column(Column::new_unqualified(column_field(table, column).name()));
        Self { table: table.clone(), filters: Vec::new(), columns: columns.into_iter().map(expression).collect() }
    }

    /// The table's columns that `expressions` name, ascending.
    pub(crate) fn columns_in<'a>(&self, expressions: impl IntoIterator<Item = &'a Expr>) -> Result<Vec<ColumnId>> {
        let names = expressions.into_iter().flat_map(Expr::column_refs);
        let mut columns = names.map(|column| column_named(&self.table, &column.name)).collect::<Result<Vec<_>>>()?;
        columns.sort_unstable();
        columns.dedup();
        Ok(columns)
    }
}

/// The hidden row id gets a name that none of the table's columns has.
pub fn column_field(table: &Table, column: ColumnId) -> FieldRef {
    if column != ROW_ID {
        return table.schema.fields()[column].clone();
    }
    let mut name = "__row_id".to_owned();
    while table.schema.fields().find(&name).is_some() {
        name.push('_');
    }
    Arc::new(Field::new(name, DataType::UInt64, false))
}

pub fn column_named(table: &Table, name: &str) -> Result<ColumnId> {
    let hidden = || (column_field(table, ROW_ID).name() == name).then_some(ROW_ID);
    let column = table.schema.fields().find(name).map(|(column, _)| column).or_else(hidden);
    column.ok_or_else(|| plan_datafusion_err!("table {} has no column {name}", table.name))
}
