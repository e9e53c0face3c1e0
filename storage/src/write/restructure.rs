//! Changes of the schema. Each yields a new catalog, and the indexes new in it are built.

use std::sync::Arc;

use merged_index_columns::Result;

use super::build::build_index;
use super::delegation::Delegation;
use super::{Transaction, Workers};
use crate::catalog::{Catalog, IndexDefinition, Objects, Table, TableId};
use crate::sort::SortMemory;

impl Transaction {
    pub async fn create_table(&mut self, table: Table) -> Result<()> {
        self.recatalog(self.snapshot().catalog().with_table(table)?).await
    }

    pub async fn set_objects(&mut self, objects: Objects) -> Result<()> {
        self.recatalog(self.snapshot().catalog().with_objects(objects)?).await
    }

    pub async fn rename_index(&mut self, from: &str, to: &str) -> Result<()> {
        self.recatalog(self.snapshot().catalog().with_index_renamed(from, to)?).await
    }

    /// Drops the table's indexes too. Their other members keep their rows.
    pub async fn drop_table(&mut self, name: &str, memory: &SortMemory) -> Result<()> {
        let catalog = self.snapshot().catalog();
        self.restructure(catalog.without_table(name)?, Some(catalog.table(name)?.id), memory).await
    }

    /// Returns the number of rows removed. No table but those in `together` may refer to it.
    pub async fn truncate(&mut self, name: &str, together: &[TableId], memory: &SortMemory) -> Result<u64> {
        let mut catalog = Catalog::clone(self.snapshot().catalog());
        let table = catalog.table(name)?.clone();
        if catalog.references_to(table.id).any(|(child, ..)| !together.contains(&child.id)) {
            catalog.check_unreferenced(&table, "empty")?;
        }
        let rows = self.snapshot().row_count(&table);
        if rows > 0 {
            catalog.renew_indexes_of(table.id);
            self.restructure(catalog, Some(table.id), memory).await?;
        }
        Ok(rows)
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

    /// For a catalog that has no new index.
    pub(super) async fn recatalog(&mut self, catalog: Catalog) -> Result<()> {
        self.restructure(catalog, None, &SortMemory::new(0)).await
    }

    pub(super) async fn restructure(
        &mut self,
        catalog: Catalog,
        emptied: Option<TableId>,
        memory: &SortMemory,
    ) -> Result<()> {
        self.restructure_on(catalog, emptied, memory, None).await
    }

    async fn restructure_on(
        &mut self,
        catalog: Catalog,
        emptied: Option<TableId>,
        memory: &SortMemory,
        workers: Option<&dyn Workers>,
    ) -> Result<()> {
        if !self.is_follower {
            self.snapshot().catalog().check_keeps_followed(&catalog, emptied)?;
        }
        let mut draft = self.draft.clone();
        draft.flush(&self.database.engine).await?;
        // An emptied table is then nobody's parent.
        Arc::make_mut(&mut draft.snapshot.totals).rows.retain(|&table, _| Some(table) != emptied);
        let before = draft.snapshot.clone();
        let catalog = Arc::new(catalog);
        let version = Arc::make_mut(&mut draft.snapshot.version);
        version.catalog = catalog.clone();
        version.runs.retain(|&id, _| catalog.has_index(id));
        draft.snapshot.forget_dropped_sequences();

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
