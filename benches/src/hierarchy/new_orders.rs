//! A transaction that inserts an order with its lines, and waits for the disk.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take};
use datafusion_merged_index::{Database, Options};
use rand::prelude::*;

use crate::answers::check_same;
use crate::data::Table;
use crate::engine::{Engine, load, quantile};
use crate::settings::{Result, Settings};

const JOINED: &str = "customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey";
const VIEW_KEY: &str = "c_custkey, o_orderkey, l_linenumber";
/// Past all of TPC-H's.
const FIRST_KEY: i64 = 1 << 40;
/// For each second of a round.
const ORDERS: f64 = 1500.0;

struct Order {
    customer: i64,
    row: RecordBatch,
    lines: RecordBatch,
}

/// The microseconds in the hierarchy, in the index of two tables, and in plain tables with a view of their join.
pub async fn race(settings: &Settings, tables: &[Table], sales: Database, pair: Database) -> Result<[f64; 3]> {
    let definition = format!("CREATE TABLE joined (PRIMARY KEY ({VIEW_KEY})) AS SELECT * FROM {JOINED}");
    let folder = load(settings, "view", tables, &[&definition]).await?;
    let databases = [sales, pair, Database::open(&folder, Options::default()).await?];
    let mut engine = Engine::ours(&databases[1])?;
    let mut all_of = async |sql: &str| -> Result<RecordBatch> {
        let batches = engine.answer(sql).await?;
        Ok(concat_batches(batches[0].schema_ref(), &batches)?)
    };
    let customers = all_of("SELECT c_custkey FROM customer").await?.num_rows() as i64;
    // The seventh order has seven lines.
    let (row, lines) = (
        all_of("SELECT * FROM orders WHERE o_orderkey = 7").await?,
        all_of("SELECT * FROM lineitem WHERE l_orderkey = 7").await?,
    );
    let (mut random, mut keys, mut times) = (SmallRng::seed_from_u64(2), FIRST_KEY.., [const { Vec::new() }; 3]);
    for _ in 0..=settings.runs {
        let order = |key: i64| {
            let (customer, lines) =
                (random.random_range(1..=customers), lines.slice(0, random.random_range(1..=lines.num_rows())));
            Ok(Order {
                customer,
                row: with(&with(&row, "o_orderkey", key)?, "o_custkey", customer)?,
                lines: with(&lines, "l_orderkey", key)?,
            })
        };
        let orders =
            keys.by_ref().take((ORDERS * settings.round).ceil() as usize).map(order).collect::<Result<Vec<_>>>()?;
        for (place, (database, times)) in databases.iter().zip(&mut times).enumerate() {
            let start = Instant::now();
            for order in &orders {
                insert(database, order, place == 2).await?;
            }
            // The round pays for its checkpoint and compaction.
            database.clone().close().await?;
            times.push(start.elapsed().as_secs_f64() * 1e6 / orders.len() as f64);
        }
    }
    let mut answers = Vec::new();
    for (database, from) in databases.iter().zip([JOINED, JOINED, "joined"]) {
        answers.push(
            Engine::ours(database)?
                .answer(&format!("SELECT c_name, o_orderkey, l_partkey FROM {from} WHERE o_orderkey >= {FIRST_KEY}"))
                .await?,
        );
        check_same(&answers[0], &answers[answers.len() - 1], usize::MAX)?;
    }
    drop(databases);
    std::fs::remove_dir_all(folder)?;
    Ok(times.map(|times| quantile(times[1..].to_vec(), 0.5)))
}

fn with(rows: &RecordBatch, column: &str, value: i64) -> Result<RecordBatch> {
    let mut columns = rows.columns().to_vec();
    columns[rows.schema().index_of(column)?] = Arc::new(Int64Array::from(vec![value; rows.num_rows()]));
    Ok(RecordBatch::try_new(rows.schema(), columns)?)
}

async fn insert(database: &Database, order: &Order, has_view: bool) -> Result<()> {
    let mut transaction = database.begin().await?;
    transaction.insert("orders", &order.row).await?;
    transaction.insert("lineitem", &order.lines).await?;
    if has_view {
        let snapshot = transaction.snapshot();
        let customer = snapshot.get("customer", &[order.customer.into()]).await?.ok_or("a customer is missing")?;
        let each_line = UInt32Array::from(vec![0; order.lines.num_rows()]);
        let repeated =
            customer.columns().iter().chain(order.row.columns()).map(|column| take(column, &each_line, None));
        let columns =
            repeated.chain(order.lines.columns().iter().cloned().map(Ok)).collect::<Result<Vec<ArrayRef>, _>>()?;
        transaction.insert("joined", &RecordBatch::try_new(snapshot.schema("joined")?, columns)?).await?;
    }
    Ok(transaction.commit().await?)
}
