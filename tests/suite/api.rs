//! Transactions, the change feed and lookups, and the examples of them.

use std::ops::Bound;

use datafusion::arrow::array::record_batch;
use datafusion::arrow::datatypes as arrow_schema;
use datafusion::common::{JoinType, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion_merged_index::{Change, ErrorKind, error_kind};
use futures::TryStreamExt;

use crate::fixture::{Fixture, lines};

#[path = "../../examples/change_feed.rs"]
mod change_feed;
#[path = "../../examples/install.rs"]
mod install;
#[path = "../../examples/lookups.rs"]
mod lookups;
#[path = "../../examples/statements.rs"]
mod statements;
#[path = "../../examples/transactions.rs"]
mod transactions;

#[test]
fn the_examples_run() {
    for example in [change_feed::main, install::main, lookups::main, statements::main, transactions::main] {
        example().unwrap();
    }
}

const STOCK: &str = "
    CREATE TABLE stock (site INT, item TEXT, count INT DEFAULT 9, PRIMARY KEY (site, item)); CREATE TABLE sales (site BIGINT, item TEXT);
    CREATE MERGED INDEX sold ON stock (site, item), sales (site, item);
    INSERT INTO stock (site, item) VALUES (1, 'a'), (1, 'b'), (2, 'a'), (3, 'a'); INSERT INTO sales VALUES (1, 'b'), (2, 'a'), (2, 'z')";

async fn keys(rows: datafusion::error::Result<SendableRecordBatchStream>) -> Vec<String> {
    lines(&rows.unwrap().map_ok(|batch| batch.project(&[0, 1]).unwrap()).try_collect::<Vec<_>>().await.unwrap())
}

#[tokio::test]
async fn lookups_take_keys_prefixes_and_ranges() {
    let fixture = Fixture::new(STOCK).await;
    let snapshot = fixture.database.snapshot();
    let (one, one_a, three): ([ScalarValue; 1], [ScalarValue; 2], [ScalarValue; 1]) =
        ([1.into()], [1.into(), "a".into()], [3.into()]);
    assert_eq!(keys(snapshot.join_key("sold", JoinType::Left, &one)).await, ["1 a", "1 b"]);
    assert_eq!(keys(snapshot.join_key("sold", JoinType::Inner, &one_a)).await, [""; 0]);
    assert_eq!(
        keys(snapshot.join_range("sold", JoinType::Left, (Bound::Excluded(&one_a[..]), Bound::Excluded(&three[..]))))
            .await,
        ["1 b", "2 a"]
    );
    assert_eq!(keys(snapshot.join_range("sold", JoinType::Right, ..)).await, ["1 b", "2 a", "NULL NULL"]);
    assert_eq!(lines(snapshot.get("stock", &one_a).await.unwrap().as_slice()), ["1 a 9"]);
    assert!(snapshot.get("stock", &[7.into(), "a".into()]).await.unwrap().is_none());

    assert!(snapshot.get("stock", &[1.5.into(), "a".into()]).await.unwrap_err().to_string().contains("cannot hold"));
    assert!(snapshot.get("stock", &one).await.unwrap_err().to_string().contains("(site, item)"));
    assert!(snapshot.get("sales", &one).await.unwrap_err().to_string().contains("no primary key"));
}

#[tokio::test]
async fn a_failed_batch_of_a_feed_leaves_neither_rows_nor_its_offset() {
    let fixture = Fixture::new(STOCK).await;
    let row = |site| record_batch!(("site", Int32, [site]), ("item", Utf8, ["a"])).unwrap();
    let changes = [Change::Insert("sales".into(), row(9)), Change::Insert("stock".into(), row(1))];
    assert_eq!(
        error_kind(&fixture.database.apply_changes("log", 5, &changes).await.unwrap_err()),
        Some(ErrorKind::Constraint)
    );
    assert_eq!(fixture.database.snapshot().feed_offset("log"), None);
    for is_applied in [true, false] {
        assert_eq!(fixture.database.apply_changes("log", 5, &changes[..1]).await.unwrap(), is_applied);
    }
    assert_eq!(fixture.rows("SELECT count(*) FROM sales WHERE site = 9").await, ["1"]);

    let unknown = Change::Upsert("stock".into(), record_batch!(("sight", Int32, [1])).unwrap());
    assert!(
        fixture.database.apply_changes("log", 6, &[unknown]).await.unwrap_err().to_string().contains("no column sight")
    );
    let rounded =
        Change::Delete("stock".into(), record_batch!(("site", Float64, [1.5]), ("item", Utf8, ["a"])).unwrap());
    assert!(
        fixture.database.apply_changes("log", 6, &[rounded]).await.unwrap_err().to_string().contains("column site")
    );
}
