//! Inserts, upserts and deletes Arrow batches in two tables, atomically.

use datafusion::arrow::array::record_batch;
use datafusion::arrow::datatypes as arrow_schema;
use datafusion::common::Result;
use datafusion_merged_index::{Database, ErrorKind, Options, error_kind};

#[tokio::main]
pub async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let database = Database::open(&folder, Options::default()).await?;
    let session = database.session()?;
    session.sql("CREATE TABLE orders (id INT PRIMARY KEY, status TEXT DEFAULT 'open')").await?;
    session.sql("CREATE TABLE lines (order_id INT, item TEXT)").await?;
    session.sql("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)").await?;

    let mut transaction = database.begin().await?;
    transaction.insert("orders", &record_batch!(("id", Int32, [1, 2]))?).await?;
    transaction.insert("lines", &record_batch!(("order_id", Int32, [1, 1]), ("item", Utf8, ["tea", "milk"]))?).await?;
    transaction.upsert("orders", &record_batch!(("id", Int32, [1]), ("status", Utf8, ["paid"]))?).await?;
    transaction.delete("orders", &record_batch!(("id", Int32, [2]))?).await?;

    // A refused write changes nothing, and the transaction goes on.
    let refused = transaction.insert("orders", &record_batch!(("id", Int32, [1]))?).await;
    assert_eq!(refused.err().as_ref().and_then(error_kind), Some(ErrorKind::Constraint));

    let paid = "SELECT item FROM orders JOIN lines ON id = order_id WHERE status = 'paid'";
    assert_eq!(session.sql(paid).await?.count().await?, 0);
    transaction.commit().await?;
    assert_eq!(session.sql(paid).await?.count().await?, 2);
    session.sql(paid).await?.show().await
}
