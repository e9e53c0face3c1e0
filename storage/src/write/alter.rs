//! Changes to a table that may have rows. If one fails, the caller goes back to a savepoint.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::FieldRef;
use merged_index_columns::{ConstraintKind, Error, Result};

use super::Transaction;
use super::integrity::validate;
use crate::catalog::{ColumnId, Constraint, Table};
use crate::options::Layout;
use crate::rows::null_in;
use crate::sort::SortMemory;

impl Transaction {
    /// `backfill` is one row: the value that the existing rows get. None of them is rewritten.
    pub async fn add_column(
        &mut self,
        table: &str,
        field: &FieldRef,
        default: Option<String>,
        backfill: &ArrayRef,
    ) -> Result<()> {
        let catalog = self.snapshot().catalog();
        if !field.is_nullable()
            && backfill.logical_null_count() > 0
            && self.snapshot().row_count(catalog.table(table)?) > 0
        {
            let message = format!(
                "NOT NULL violation: column {} would be NULL in the rows of table {table}; give it a DEFAULT",
                field.name()
            );
            return Err(Error::violated(ConstraintKind::NotNull, table, field.name(), message));
        }
        self.recatalog(catalog.with_column(table, field, default, backfill)?).await
    }

    /// No key or constraint may have it.
    pub async fn drop_column(&mut self, table: &Table, column: ColumnId, memory: &SortMemory) -> Result<()> {
        self.check_deferred().await?;
        let is_by_row = self.database.layout() == Layout::Rows;
        if is_by_row {
            // An entry of the store lists its values with no names, so it must be read before the list changes.
            self.rebuild_indexes_of(table, memory).await?;
        }
        self.recatalog(self.snapshot().catalog().without_column(table, column)?).await
    }

    async fn rebuild_indexes_of(&mut self, table: &Table, memory: &SortMemory) -> Result<()> {
        let mut catalog = self.snapshot().catalog().as_ref().clone();
        catalog.renew_indexes_of(table.id);
        self.restructure(catalog, None, memory).await
    }

    /// Gives a table other names, defaults, SQL or NOT NULL columns. No row is rewritten.
    pub async fn amend_table(&mut self, table: Table) -> Result<()> {
        self.check_deferred().await?;
        let (snapshot, id) = (self.snapshot(), table.id);
        let catalog = snapshot.catalog().amended(table)?;
        if let Some((old, new)) = snapshot.catalog().table_by_id(id).zip(catalog.table_by_id(id)) {
            let is_nullable = |table: &Table, column| table.schema.field(column).is_nullable();
            for column in old.user_columns().into_iter().filter(|&own| is_nullable(old, own) && !is_nullable(new, own))
            {
                let mut rows = snapshot.all_rows(old, vec![column]);
                while let Some(rows) = rows.next().await? {
                    if rows.into_arrays()[0].logical_null_count() > 0 {
                        return Err(null_in(new, column));
                    }
                }
            }
        }
        self.recatalog(catalog).await
    }

    /// Gives a table other types, another primary key or further columns, and writes all its rows again.
    /// A column takes its SQL in `values`, which is of the old row, or else its old values or its default.
    pub async fn rewrite_table(
        &mut self,
        table: Table,
        values: &[(ColumnId, String)],
        memory: &SortMemory,
    ) -> Result<()> {
        self.check_deferred().await?;
        let (before, id, constraints) = (self.snapshot().clone(), table.id, table.constraints.clone());
        let old = before.catalog().table(&table.name)?;
        let validated = constraints.iter().filter(|constraint| constraint.is_validated).cloned().collect();
        self.restructure(before.catalog().reshaped(Table { constraints: validated, ..table })?, Some(id), memory)
            .await?;

        let (mut all, mut change) = (before.all_rows(old, old.user_columns()), self.change(&old.name, memory.clone())?);
        let (table, after) = (change.table().clone(), self.snapshot());
        while let Some(rows) = all.next().await? {
            let columns = rows.into_arrays();
            let column = |column| match (values.iter().find(|own| own.0 == column), columns.get(column)) {
                (Some((_, sql)), _) => after.evaluate(sql, Some(table.data_type(column)), old, &columns),
                (None, Some(values)) => Ok(values.clone()),
                (None, None) => after.default_values(&table, column, columns[0].len()),
            };
            change.insert(&table.user_columns().into_iter().map(column).collect::<Result<Vec<_>>>()?).await?;
        }
        self.apply(change).await?;
        let catalog = self.snapshot().catalog().replacing(Table { constraints, ..Table::clone(&table) });
        catalog.check_foreign_keys()?;
        self.recatalog(catalog).await?;

        for (child, constraint, key) in self.snapshot().catalog().references_to(id) {
            if constraint.is_validated && values.iter().any(|(column, _)| key.parent_columns.contains(column)) {
                validate(self.snapshot(), child, constraint, memory).await?;
            }
        }
        Ok(())
    }

    pub async fn add_constraint(&mut self, table: &str, constraint: Constraint, memory: &SortMemory) -> Result<()> {
        let (catalog, name, is_validated) =
            (self.snapshot().catalog(), constraint.name.clone(), constraint.is_validated);
        self.restructure(catalog.with_constraint(catalog.table(table)?, constraint)?, None, memory).await?;
        if is_validated { self.validate_constraint(table, &name, memory).await } else { Ok(()) }
    }

    pub async fn drop_constraint(&mut self, table: &str, name: &str, memory: &SortMemory) -> Result<()> {
        let catalog = self.snapshot().catalog();
        self.restructure(catalog.without_constraint(catalog.table(table)?, name)?, None, memory).await
    }

    /// Checks all the table's rows against it.
    pub async fn validate_constraint(&self, table: &str, name: &str, memory: &SortMemory) -> Result<()> {
        let table: &Arc<Table> = self.snapshot().catalog().table(table)?;
        let missing = || Error::invalid(format!("table {} has no constraint {name}", table.name));
        validate(self.snapshot(), table, table.constraint(name).ok_or_else(missing)?, memory).await
    }
}
