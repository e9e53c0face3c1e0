//! Finds a row, and the joined rows of a key and of a range of keys, with no SQL to plan.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::pretty::print_batches;
use datafusion::common::{JoinType, Result, ScalarValue};
use datafusion::physical_plan::common::collect;
use datafusion_merged_index::{Database, Options};

#[tokio::main]
pub async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let database = Database::open(&folder, Options::default()).await?;
    let session = database.session()?;
    session
        .sql("CREATE TABLE orders (id INT PRIMARY KEY, customer TEXT) AS VALUES (1, 'Ada'), (2, 'Bo'), (3, 'Cy')")
        .await?;
    session.sql("CREATE TABLE lines (order_id INT, item TEXT) AS VALUES (1, 'tea'), (1, 'milk'), (3, 'jam')").await?;
    session.sql("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)").await?;

    let snapshot = database.snapshot();
    let count = |batches: &[RecordBatch]| batches.iter().map(RecordBatch::num_rows).sum::<usize>();
    let (one, two) = ([ScalarValue::from(1)], [ScalarValue::from(2)]);

    let order = snapshot.get("orders", &two).await?;
    assert_eq!(count(order.as_slice()), 1);

    let first_order = collect(snapshot.join_key("order_lines", JoinType::Inner, &one)?).await?;
    assert_eq!(count(&first_order), 2);

    // On a hot path, plan once, and name only the columns that are needed.
    let items = snapshot.prepare_join("order_lines", JoinType::Inner, &["orders.customer", "lines.item"])?;
    assert_eq!(items.key(&database.snapshot(), &one).await?.num_rows(), 2);

    let later_orders = collect(snapshot.join_range("order_lines", JoinType::Left, &two[..]..)?).await?;
    assert_eq!(count(&later_orders), 2);
    Ok(print_batches(&later_orders)?)
}
