//! Changes of the schema. Each yields a new catalog, and the indexes new in it are built.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::FieldRef;

use super::build::build_index;
use super::delegation::Delegation;
use super::{Transaction, Workers};
use crate::catalog::{Catalog, IndexDefinition, TableDefinition, TableId};
use crate::error::{Error, ErrorKind, Result};
use crate::sort::SortMemory;

impl Transaction {
    pub async fn create_table(&mut self, definition: TableDefinition) -> Result<()> {
        self.restructure(self.snapshot().catalog().with_table(definition)?, None, &SortMemory::new(0)).await
    }

    /// Drops the table's indexes too. Their other members keep their rows.
    pub async fn drop_table(&mut self, name: &str, memory: &SortMemory) -> Result<()> {
        let catalog = self.snapshot().catalog();
        self.restructure(catalog.without_table(name)?, Some(catalog.table(name)?.id), memory).await
    }

    /// Returns the number of rows removed.
    pub async fn truncate(&mut self, name: &str, memory: &SortMemory) -> Result<u64> {
        let mut catalog = Catalog::clone(self.snapshot().catalog());
        let table = catalog.table(name)?.clone();
        let rows = self.snapshot().row_count(&table);
        if rows > 0 {
            catalog.renew_indexes_of(table.id);
            self.restructure(catalog, Some(table.id), memory).await?;
        }
        Ok(rows)
    }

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
            return Err(Error::new(ErrorKind::Constraint, message));
        }
        self.restructure(catalog.with_column(table, field, default, backfill)?, None, &SortMemory::new(0)).await
    }

    /// With `workers`, they write its files.
    pub async fn create_index(
        &mut self,
        definition: &IndexDefinition,
        memory: &SortMemory,
        workers: Option<&dyn Workers>,
    ) -> Result<()> {
        self.restructure_on(self.snapshot().catalog().with_index(definition)?, None, memory, workers).await
    }

    pub async fn drop_index(&mut self, name: &str, memory: &SortMemory) -> Result<()> {
        self.restructure(self.snapshot().catalog().without_index(name)?, None, memory).await
    }

    async fn restructure(&mut self, catalog: Catalog, emptied: Option<TableId>, memory: &SortMemory) -> Result<()> {
        self.restructure_on(catalog, emptied, memory, None).await
    }

    async fn restructure_on(
        &mut self,
        catalog: Catalog,
        emptied: Option<TableId>,
        memory: &SortMemory,
        workers: Option<&dyn Workers>,
    ) -> Result<()> {
        let mut draft = self.draft.clone();
        draft.flush(&self.database.engine).await?;
        // An emptied table is then nobody's parent.
        Arc::make_mut(&mut draft.snapshot.totals).rows.retain(|&table, _| Some(table) != emptied);
        let before = draft.snapshot.clone();
        let catalog = Arc::new(catalog);
        let version = Arc::make_mut(&mut draft.snapshot.version);
        version.catalog = catalog.clone();
        version.runs.retain(|&id, _| catalog.has_index(id));

        for index in catalog.indexes().iter().filter(|index| !before.catalog().has_index(index.id)) {
            let run = match workers {
                Some(workers) => Delegation { target: &draft.snapshot, workers }.build_index(index, &before).await?,
                None => build_index(index, &draft.snapshot, &before, memory).await?,
            };
            if let Some(run) = run {
                draft.add_run(index, run).await?;
            }
        }
        draft.has_changes = true;
        self.draft = draft;
        Ok(())
    }
}
