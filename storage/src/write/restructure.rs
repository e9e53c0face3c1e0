//! Changes of the schema. Each yields a new catalog, and the indexes new in it are built.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::FieldRef;

use super::sorted_rows::{UnsortedRows, spill_to_fit};
use super::{Rows, Transaction};
use crate::catalog::{Catalog, IndexDefinition, Placement, Table, TableDefinition, TableId};
use crate::error::{Error, ErrorKind, Result};
use crate::progress::Progress;
use crate::read::{Layer, Purpose, Selection, Snapshot};

/// Methods that move rows sort at most `sort_bytes` in memory.
impl Transaction {
    pub async fn create_table(&mut self, definition: TableDefinition) -> Result<()> {
        self.restructure(self.snapshot().catalog().with_table(definition)?, None, 0).await
    }

    /// Drops the table's indexes too. Their other members keep their rows.
    pub async fn drop_table(&mut self, name: &str, sort_bytes: usize) -> Result<()> {
        let catalog = self.snapshot().catalog();
        self.restructure(catalog.without_table(name)?, Some(catalog.table(name)?.id), sort_bytes).await
    }

    /// Returns the number of rows removed.
    pub async fn truncate(&mut self, name: &str, sort_bytes: usize) -> Result<u64> {
        let mut catalog = Catalog::clone(self.snapshot().catalog());
        let table = catalog.table(name)?.clone();
        let rows = self.snapshot().row_count(&table);
        if rows > 0 {
            catalog.renew_indexes_of(table.id);
            self.restructure(catalog, Some(table.id), sort_bytes).await?;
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
        self.restructure(catalog.with_column(table, field, default, backfill)?, None, 0).await
    }

    pub async fn create_index(&mut self, definition: &IndexDefinition, sort_bytes: usize) -> Result<()> {
        self.restructure(self.snapshot().catalog().with_index(definition)?, None, sort_bytes).await
    }

    pub async fn drop_index(&mut self, name: &str, sort_bytes: usize) -> Result<()> {
        self.restructure(self.snapshot().catalog().without_index(name)?, None, sort_bytes).await
    }

    async fn restructure(&mut self, catalog: Catalog, emptied: Option<TableId>, sort_bytes: usize) -> Result<()> {
        let mut draft = self.draft.clone();
        draft.flush(&self.database.engine).await?;
        let before = draft.snapshot.clone();
        let catalog = Arc::new(catalog);
        let version = Arc::make_mut(&mut draft.snapshot.version);
        version.catalog = catalog.clone();
        version.runs.retain(|&id, _| catalog.has_index(id));
        Arc::make_mut(&mut draft.snapshot.totals).rows.retain(|&table, _| Some(table) != emptied);

        for index in catalog.indexes().iter().filter(|index| !before.catalog().has_index(index.id)) {
            let mut layers = Vec::new();
            for (number, member) in index.members.iter().enumerate() {
                let table = catalog.table_of(member);
                if draft.snapshot.row_count(table) > 0 {
                    let place = Placement { index: index.clone(), member: number };
                    layers.push(sort_for(&place, table, &before, sort_bytes / index.members.len()).await?);
                }
            }
            let rows = index.members.iter().map(|member| draft.snapshot.row_count(catalog.table_of(member))).sum();
            Progress::start(|| format!("Writing {}", catalog.describe(index)), Some(rows));
            draft.add_run(index, layers).await?;
        }
        draft.has_changes = true;
        self.draft = draft;
        Ok(())
    }
}

/// The rows that `table` has in `source`, in the order of `place`.
async fn sort_for(place: &Placement, table: &Arc<Table>, source: &Snapshot, budget: usize) -> Result<Layer> {
    let mut unsorted = UnsortedRows::rows(place, table);
    let selection = Selection::of_member(&source.catalog().home(table), table, unsorted.columns.clone());
    let mut scan = source.scan_for(Purpose::Rewrite { keep_tombstones: false }, Arc::new(selection));
    Progress::start(|| format!("Sorting {}", table.name), Some(source.row_count(table)));
    while let Some(mut window) = scan.next().await? {
        Progress::advance(window.chunk.members[0].row_count());
        unsorted.push(
            &Rows::new(unsorted.columns.clone(), window.chunk.members.swap_remove(0).columns),
            place,
            table,
        )?;
        spill_to_fit(vec![&mut unsorted.sorter], source, budget).await?;
    }
    unsorted.into_layer(source, budget).await
}
