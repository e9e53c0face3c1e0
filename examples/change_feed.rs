//! Follows another system's log of changes, and resumes after a crash with nothing lost or doubled.

use std::path::Path;

use datafusion::arrow::array::record_batch;
use datafusion::arrow::datatypes as arrow_schema;
use datafusion::common::Result;
use datafusion_merged_index::{Change, Database, Options};

/// The source's batches, each with its offset.
fn log() -> Result<Vec<(u64, Vec<Change>)>> {
    let orders = |id: i32, status: &str| record_batch!(("id", Int32, [id]), ("status", Utf8, [status]));
    let lines = |order_id: i32| record_batch!(("order_id", Int32, [order_id]), ("item", Utf8, ["tea"]));
    Ok(vec![
        (10, vec![Change::Insert("orders".into(), orders(1, "open")?), Change::Insert("lines".into(), lines(1)?)]),
        (20, vec![Change::Insert("orders".into(), orders(2, "open")?), Change::Insert("lines".into(), lines(1)?)]),
        (
            30,
            vec![Change::Upsert("orders".into(), orders(1, "paid")?), Change::Delete("orders".into(), orders(2, "")?)],
        ),
    ])
}

/// Applies at most `batches` of those that the database lacks.
async fn consume(folder: &Path, batches: usize) -> Result<Database> {
    let database = Database::open(folder, Options::default()).await?;
    let session = database.session()?;
    session.sql("CREATE TABLE IF NOT EXISTS orders (id INT PRIMARY KEY, status TEXT)").await?;
    session.sql("CREATE TABLE IF NOT EXISTS lines (order_id INT, item TEXT)").await?;
    session.sql("CREATE MERGED INDEX IF NOT EXISTS order_lines ON orders (id), lines (order_id)").await?;

    let applied = database.snapshot().feed_offset("shop");
    for (offset, changes) in log()?.into_iter().filter(|(offset, _)| Some(*offset) > applied).take(batches) {
        database.apply_changes("shop", offset, &changes).await?;
    }
    Ok(database)
}

#[tokio::main]
pub async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    drop(consume(folder.path(), 2).await?);
    let database = consume(folder.path(), usize::MAX).await?;

    assert_eq!(database.snapshot().feed_offset("shop"), Some(30));
    let joined = database.session()?.sql("SELECT * FROM orders FULL JOIN lines ON id = order_id").await?;
    assert_eq!(joined.clone().count().await?, 2);
    joined.show().await
}
