//! Adds a database to a `SessionContext` that already has tables, and joins as a data frame.

use datafusion::arrow::array::record_batch;
use datafusion::arrow::datatypes as arrow_schema;
use datafusion::assert_batches_eq;
use datafusion::common::Result;
use datafusion::prelude::*;
use datafusion_merged_index::{Database, Options};

#[tokio::main]
pub async fn main() -> Result<()> {
    let context = SessionContext::new();
    context
        .register_batch("imported", record_batch!(("order_id", Int32, [1, 1, 2]), ("quantity", Int32, [3, 4, 5]))?)?;

    let folder = tempfile::tempdir()?;
    let session = Database::open(&folder, Options::default()).await?.install(&context)?;
    session.sql("CREATE TABLE orders (id INT PRIMARY KEY, customer TEXT) AS VALUES (1, 'Ada'), (3, 'Bo')").await?;
    session.sql("CREATE TABLE lines AS SELECT * FROM imported").await?;
    session.sql("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)").await?;

    let joined = context.table("orders").await?.join(
        context.table("lines").await?,
        JoinType::Inner,
        &["id"],
        &["order_id"],
        None,
    )?;
    joined.clone().explain(false, false)?.show().await?;
    let rows = joined.select_columns(&["quantity"])?.sort_by(vec![col("quantity")])?.collect().await?;
    assert_batches_eq!(
        ["+----------+", "| quantity |", "+----------+", "| 3        |", "| 4        |", "+----------+"],
        &rows
    );
    Ok(())
}
