//! The schema `merged_index`, whose tables describe the database as it is when a query is planned.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, Float64Array, RecordBatch, StringArray, UInt64Array};
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::MemTable;
use merged_index_storage::{Connection, Index, Member, ROW_ID, Snapshot, Subscription};

use crate::following::Follower;
use crate::sql::index_definition;

type Columns = Vec<(&'static str, ArrayRef)>;
const TABLES: [&str; 4] = ["tables", "indexes", "members", "subscriptions"];

#[derive(Debug)]
pub(crate) struct SystemTables(pub Arc<Connection>, pub Option<Arc<dyn Follower>>);

#[async_trait]
impl SchemaProvider for SystemTables {
    fn table_names(&self) -> Vec<String> {
        TABLES.map(String::from).into()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let columns = match name {
            "tables" => tables(&self.0.snapshot()),
            "indexes" => indexes(&self.0.snapshot()),
            "members" => members(&self.0.snapshot()),
            "subscriptions" => subscriptions(&self.0.database().snapshot(), self.1.as_deref()),
            _ => return Ok(None),
        };
        let rows =
            RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|(name, values)| (name, values, true)))?;
        // As a view, so that it refuses writes.
        let scan = datafusion::logical_expr::LogicalPlanBuilder::scan(
            name,
            datafusion::datasource::provider_as_source(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)),
            None,
        )?;
        Ok(Some(Arc::new(datafusion::datasource::ViewTable::new(scan.build()?, None))))
    }

    fn table_exist(&self, name: &str) -> bool {
        TABLES.contains(&name)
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

fn subscriptions(snapshot: &Snapshot, follower: Option<&dyn Follower>) -> Columns {
    let all = snapshot.catalog().objects().subscriptions.iter();
    let all: Vec<_> = all.map(|(name, own)| (name, own, follower.and_then(|follower| follower.status(name)))).collect();
    let position = |name: &str| {
        let lsn: u64 = snapshot.feed_offset(&Subscription::feed(name))?.parse().ok()?;
        Some(format!("{:X}/{:X}", lsn >> 32, lsn as u32))
    };
    let idle = |own: &Subscription| if own.is_enabled { "not followed here" } else { "disabled" };
    let lags = all.iter().map(|(.., status)| Some(status.as_ref()?.lag?.as_secs_f64()));
    vec![
        ("subscription_name", text(&all, |(name, ..)| Some(name.to_string()))),
        ("state", text(&all, |(_, own, status)| Some(status.as_ref().map_or(idle(own), |own| own.state).into()))),
        ("lag_seconds", Arc::new(lags.collect::<Float64Array>())),
        ("last_error", text(&all, |(.., status)| status.as_ref()?.last_error.clone())),
        ("applied_lsn", text(&all, |(name, ..)| position(name))),
        ("tables", count(&all, |(_, own, _)| own.tables.len() as u64)),
        ("copies", count(&all, |(_, own, _)| own.tables.iter().map(|table| table.copies).sum())),
        ("publications", text(&all, |(_, own, _)| Some(own.publications.join(", ")))),
        ("slot_name", text(&all, |(_, own, _)| own.slot.clone())),
        ("connection", text(&all, |(_, own, _)| Some(own.connection.clone()))),
    ]
}
