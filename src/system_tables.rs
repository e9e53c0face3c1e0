//! The schema `merged_index`, whose tables describe the database as it is when a query is planned.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray, UInt64Array};
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::MemTable;
use merged_index_storage::{Connection, Index, Member, ROW_ID, Snapshot};

use crate::sql::index_definition;

pub(crate) const SYSTEM_SCHEMA: &str = "merged_index";
type Columns = Vec<(&'static str, ArrayRef)>;
type Describe = fn(&Snapshot) -> Columns;
const TABLES: [(&str, Describe); 3] = [("tables", tables), ("indexes", indexes), ("members", members)];

#[derive(Debug)]
pub(crate) struct SystemTables(pub Arc<Connection>);

#[async_trait]
impl SchemaProvider for SystemTables {
    fn table_names(&self) -> Vec<String> {
        TABLES.map(|(name, _)| name.to_owned()).into()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let Some((_, describe)) = TABLES.iter().find(|(known, _)| *known == name) else { return Ok(None) };
        let rows = RecordBatch::try_from_iter_with_nullable(
            describe(&self.0.snapshot()).into_iter().map(|(name, values)| (name, values, true)),
        )?;
        // As a view, so that it refuses writes.
        let scan = datafusion::logical_expr::LogicalPlanBuilder::scan(
            name,
            datafusion::datasource::provider_as_source(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)),
            None,
        )?;
        Ok(Some(Arc::new(datafusion::datasource::ViewTable::new(scan.build()?, None))))
    }

    fn table_exist(&self, name: &str) -> bool {
        TABLES.iter().any(|(known, _)| *known == name)
    }
}

fn text<T>(items: &[T], value: impl Fn(&T) -> Option<String>) -> ArrayRef {
    Arc::new(items.iter().map(value).collect::<StringArray>())
}

fn count<T>(items: &[T], value: impl Fn(&T) -> u64) -> ArrayRef {
    Arc::new(items.iter().map(value).collect::<UInt64Array>())
}

fn name_of(snapshot: &Snapshot, index: &Index) -> Option<String> {
    index.name.clone().or_else(|| Some(format!("{} (primary)", snapshot.catalog().table_of(&index.members[0]).name)))
}

fn tables(snapshot: &Snapshot) -> Columns {
    let (catalog, tables) = (snapshot.catalog(), snapshot.catalog().tables());
    vec![
        ("table_name", text(tables, |table| Some(table.name.clone()))),
        ("rows", count(tables, |table| snapshot.row_count(table))),
        (
            "primary_key",
            text(tables, |table| (!table.primary_key.is_empty()).then(|| table.column_names(&table.primary_key))),
        ),
        ("stored_in", text(tables, |table| name_of(snapshot, &catalog.home(table).index))),
    ]
}

fn indexes(snapshot: &Snapshot) -> Columns {
    let (catalog, indexes) = (snapshot.catalog(), snapshot.catalog().indexes());
    vec![
        ("index_name", text(indexes, |index| name_of(snapshot, index))),
        (
            "rows",
            count(indexes, |index| {
                index.members.iter().map(|member| snapshot.row_count(catalog.table_of(member))).sum()
            }),
        ),
        ("bytes", count(indexes, |index| snapshot.summary(index).run_bytes)),
        ("runs", count(indexes, |index| snapshot.summary(index).runs as u64)),
        ("pending_changes", count(indexes, |index| snapshot.summary(index).delta_entries)),
        ("definition", text(indexes, |index| index_definition(catalog, index))),
    ]
}

fn members(snapshot: &Snapshot) -> Columns {
    let catalog = snapshot.catalog();
    let members: Vec<(&Index, &Member)> =
        catalog.indexes().iter().flat_map(|index| index.members.iter().map(move |member| (&**index, member))).collect();
    let names = |member: &Member, columns: Vec<usize>| {
        Some(
            catalog
                .table_of(member)
                .column_names(&columns.into_iter().filter(|&column| column != ROW_ID).collect::<Vec<_>>()),
        )
    };
    vec![
        ("index_name", text(&members, |(index, _)| name_of(snapshot, index))),
        ("table_name", text(&members, |(_, member)| Some(catalog.table_of(member).name.clone()))),
        ("key_columns", text(&members, |(_, member)| names(member, member.key.clone()))),
        ("stored_columns", text(&members, |(_, member)| names(member, member.columns(catalog.table_of(member))))),
        ("rows", count(&members, |(_, member)| snapshot.row_count(catalog.table_of(member)))),
    ]
}
