//! The paper's three structures, each in a database of ours: how they are built, and their joins.

use std::path::{Path, PathBuf};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{JoinType, ScalarValue};
use datafusion_merged_index::{Database, Lookup, Options, Snapshot};
use futures::TryStreamExt;

use super::design::{Design, Include, Kind};
use super::merge_join::MergeJoin;
use super::view::{VIEW, View};
use super::workload::{LINE_COLUMNS, Order, STOCK_COLUMNS};
use super::{new_order, view};
use crate::data::Table;
use crate::digest::Digest;
use crate::settings::{Result, Settings};

pub struct Structure {
    pub database: Database,
    join: JoinType,
    plan: Plan,
    view: Option<View>,
}

enum Plan {
    /// A merged index, or a view that has the columns.
    Joined(Lookup),
    /// `lines` of a view of keys gives only the primary keys.
    Merge { stock: Lookup, lines: Box<Lookup>, gives_keys: bool },
}

impl Structure {
    pub async fn open(folder: &Path, kind: Kind, design: Design, cache_bytes: Option<usize>) -> Result<Self> {
        let mut options = Options::default();
        options.cache_bytes = cache_bytes.unwrap_or(options.cache_bytes);
        let database = Database::open(folder, options).await?;
        let snapshot = database.snapshot();
        let stock =
            || snapshot.prepare_rows("stock", &["s_w_id", "s_i_id"], &[&["s_i_id"], &STOCK_COLUMNS[..]].concat());
        let plan = match (kind, design.include) {
            (Kind::Merged, _) => {
                let lines = LINE_COLUMNS.map(|column| format!("order_line.{column}"));
                let stock = STOCK_COLUMNS.map(|column| format!("stock.{column}"));
                let columns: Vec<_> = lines.iter().chain(&stock).map(String::as_str).collect();
                Plan::Joined(snapshot.prepare_join("stock_lines", design.join, &columns)?)
            }
            (Kind::TwoIndexes, _) => {
                let lines = snapshot.prepare_rows("order_line", &["ol_w_id", "ol_i_id"], &LINE_COLUMNS)?;
                Plan::Merge { stock: stock()?, lines: lines.into(), gives_keys: false }
            }
            (Kind::View, Include::Keys) => Plan::Merge {
                stock: stock()?,
                lines: snapshot.prepare_rows(VIEW, &view::key(design), &[])?.into(),
                gives_keys: true,
            },
            (Kind::View, _) => {
                let columns = [&LINE_COLUMNS[..], &STOCK_COLUMNS].concat();
                Plan::Joined(snapshot.prepare_rows(VIEW, &view::key(design), &columns)?)
            }
        };
        let view = (kind == Kind::View).then(|| View::new(&snapshot, design)).transpose()?;
        Ok(Self { database, join: design.join, plan, view })
    }

    /// `key` is a warehouse, and perhaps an item.
    pub async fn join(&self, key: &[i32]) -> Result<Digest> {
        let (snapshot, mut digest) = (self.database.snapshot(), Digest::default());
        let key: Vec<ScalarValue> = key.iter().map(|&value| value.into()).collect();
        match &self.plan {
            Plan::Joined(rows) => {
                let add = async |rows: RecordBatch| {
                    digest.add(rows.columns(), rows.num_rows());
                    Ok(())
                };
                read(rows, &snapshot, &key, add).await?;
            }
            Plan::Merge { stock, lines, gives_keys } => {
                let mut batches = Vec::new();
                let keep = async |rows| {
                    batches.push(rows);
                    Ok(())
                };
                read(stock, &snapshot, &key, keep).await?;
                let Some(mut join) = MergeJoin::new(&stock.schema(), &batches, self.join)? else { return Ok(digest) };
                let push = async |lines| {
                    let lines = if *gives_keys { snapshot.get_all("order_line", &lines).await? } else { lines };
                    join.push(&lines, &mut digest)
                };
                read(lines, &snapshot, &key, push).await?;
                join.finish(&mut digest)?;
            }
        }
        Ok(digest)
    }

    pub async fn new_order(&self, order: &Order) -> Result<()> {
        let mut transaction = self.database.begin().await?;
        let (stock, lines) = new_order::write(&mut transaction, order).await?;
        if let Some(view) = &self.view {
            view.follow(&mut transaction, order, &stock, &lines).await?;
        }
        Ok(transaction.commit().await?)
    }
}

async fn read(
    lookup: &Lookup,
    snapshot: &Snapshot,
    key: &[ScalarValue],
    mut take: impl AsyncFnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    if key.len() == 2 {
        return take(lookup.key(snapshot, key).await?).await;
    }
    let mut batches = lookup.range(snapshot, key..=key)?;
    while let Some(batch) = batches.try_next().await? {
        take(batch).await?;
    }
    Ok(())
}

impl Design {
    pub async fn load(self, kind: Kind, settings: &Settings, tables: &[Table]) -> Result<PathBuf> {
        let folder = settings.path(&format!("{kind:?}"));
        if folder.exists() && settings.reuse {
            return Ok(folder);
        }
        if folder.exists() {
            std::fs::remove_dir_all(&folder)?;
        }
        let mut options = Options::default();
        (options.store, options.layout) = (Some(self.store), Some(self.layout));
        let database = Database::open(&folder, options).await?;
        let filters = [format!("s_i_id * 7919 % 100 < {}", self.stocked), "true".into()];
        let loads = tables.iter().zip(filters).map(|(table @ Table { name, primary_key, .. }, filter)| {
            let file = table.quoted_file();
            format!("CREATE TABLE {name} (PRIMARY KEY ({primary_key})) AS SELECT * FROM {file} WHERE {filter}")
        });
        // In one transaction, so that the rows layout puts only the finished structure in its store.
        let session = database.session()?;
        for statement in
            ["BEGIN".into()].into_iter().chain(loads).chain(self.definitions(kind)).chain(["COMMIT".into()])
        {
            session.sql(&statement).await?;
        }
        database.close().await?;
        Ok(folder)
    }

    fn definitions(self, kind: Kind) -> Vec<String> {
        let (stock, lines) = match self.include {
            Include::All => (String::new(), ""),
            Include::Covering => (format!("INCLUDE ({})", STOCK_COLUMNS.join(", ")), ""),
            Include::Keys => ("INCLUDE ()".into(), "INCLUDE ()"),
        };
        let (stock, by_item) = (format!("stock (s_w_id, s_i_id) {stock}"), "order_line (ol_w_id, ol_i_id)");
        match kind {
            Kind::Merged => vec![format!("CREATE MERGED INDEX stock_lines ON {stock}, {by_item} {lines}")],
            Kind::TwoIndexes => {
                // The stock's primary key is an index on the join key already.
                let narrow =
                    (self.include == Include::Covering).then(|| format!("CREATE INDEX stock_by_item ON {stock}"));
                narrow.into_iter().chain([format!("CREATE INDEX lines_by_item ON {by_item} {lines}")]).collect()
            }
            // A new stock row must find its lines.
            Kind::View => vec![format!("CREATE INDEX lines_by_item ON {by_item} INCLUDE ()"), view::definition(self)],
        }
    }
}
