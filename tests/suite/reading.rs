//! What a statement reads and writes, as the metrics and the files show it.

use crate::fixture::{Fixture, files_under, options};

/// 100 blocks. An order has four lines, and `lines` has a primary key that the index does not start with.
const SHOP: &str = "
    CREATE TABLE orders (id BIGINT PRIMARY KEY, day BIGINT, note TEXT) AS SELECT value, value / 50, md5(value::TEXT) FROM range(5000);
    CREATE TABLE lines (id BIGINT PRIMARY KEY, order_id BIGINT, note TEXT) AS SELECT value, value % 5000, md5(value::TEXT) FROM range(20000);
    CREATE MERGED INDEX shop ON orders (id), lines (order_id);";
const JOIN: &str = "SELECT * FROM orders o JOIN lines l ON o.id = l.order_id";

async fn shop() -> Fixture {
    Fixture::with(options(|options| (options.block_rows, options.cache_bytes) = (200, 0)), SHOP).await
}

#[tokio::test]
async fn a_scan_of_one_member_reads_no_byte_of_the_other() {
    let fixture = shop().await;
    let bytes = ["first_member_bytes_read", "second_member_bytes_read"];
    assert!(matches!(fixture.metrics("SELECT * FROM orders", bytes).await, [(1..), 0]));
    assert!(matches!(fixture.metrics("SELECT * FROM lines", bytes).await, [0, (1..)]));
    let ([_, narrow], [_, wide]) =
        (fixture.metrics("SELECT id FROM lines", bytes).await, fixture.metrics("SELECT note FROM lines", bytes).await);
    assert!(narrow * 4 < wide);
    // Each key range that was written apart may end in a small block.
    assert!(fixture.rows(&format!("EXPLAIN ANALYZE {JOIN}")).await[0].contains("blocks_read=10"));
}

#[tokio::test]
async fn keys_statistics_limits_and_dynamic_filters_spare_blocks() {
    let fixture = shop().await;
    fixture
        .run(&format!("CREATE TABLE picked AS VALUES (7::BIGINT), (4000); PREPARE one AS {JOIN} WHERE o.id = $1"))
        .await;
    let cases = [
        (format!("{JOIN} WHERE o.id = 77"), 1),
        (format!("{JOIN} WHERE l.order_id IN (1, 900, 2000, 3000, 4999)"), 5),
        (format!("{JOIN} WHERE o.id BETWEEN 100 AND 199"), 2),
        (format!("{JOIN} WHERE day = 31"), 1),
        (format!("{JOIN} ORDER BY o.id DESC LIMIT 3"), 2),
        (format!("{JOIN} LIMIT 3"), 2),
        (format!("{} JOIN picked ON column1 = o.id", JOIN.replace('*', "day, l.note")), 3),
        ("EXECUTE one(77)".into(), 1),
        ("SELECT * FROM lines WHERE id = 12345".into(), 1),
        ("UPDATE lines SET note = '' WHERE id = 12345".into(), 1),
        ("DELETE FROM lines WHERE order_id = 9".into(), 1),
        ("MERGE INTO orders USING picked ON id = column1 WHEN MATCHED THEN DELETE".into(), 3),
    ];
    for (sql, most) in cases {
        let [blocks] = fixture.metrics(&sql, ["blocks_read"]).await;
        assert!((1..=most).contains(&blocks), "{sql} read {blocks} blocks");
    }
}

#[tokio::test]
async fn statistics_of_an_old_block_do_not_hide_or_revive_rows() {
    let fixture = shop().await;
    fixture
        .run("UPDATE orders SET day = 999 WHERE id = 10; CHECKPOINT; UPDATE orders SET day = 999 WHERE id = 4000")
        .await;
    assert_eq!(fixture.sorted("SELECT id FROM orders WHERE day = 999").await, ["10", "4000"]);
    assert_eq!(
        fixture.rows("SELECT count(*) FROM orders o JOIN lines ON o.id = order_id WHERE day IN (0, 80)").await,
        ["392"]
    );
}

#[tokio::test]
async fn rows_are_stored_once() {
    let fixture = Fixture::new(&SHOP[..SHOP.find("CREATE MERGED").unwrap()]).await;
    let size = |fixture: &Fixture| {
        files_under(&fixture.folder.path().join("db/runs"))
            .iter()
            .map(|file| file.metadata().unwrap().len())
            .sum::<u64>()
    };
    let before = size(&fixture);
    fixture.run("CREATE MERGED INDEX shop ON orders (id), lines (order_id)").await;
    let fixture = fixture.reopen().await;
    assert!(size(&fixture) < before * 5 / 4, "{} bytes became {}", before, size(&fixture));
}

#[tokio::test]
async fn adding_a_column_rewrites_nothing_and_a_checkpoint_only_the_changes() {
    let fixture = shop().await.reopen().await;
    let runs = || files_under(&fixture.folder.path().join("db/runs"));
    let before = runs();
    fixture.run("ALTER TABLE lines ADD COLUMN price INT DEFAULT 3").await;
    assert_eq!(runs(), before);
    fixture.run("UPDATE lines SET price = 4 WHERE id = 1; CHECKPOINT").await;
    let (old, new): (Vec<_>, Vec<_>) = runs().into_iter().partition(|run| before.contains(run));
    assert!(old == before && new.len() == 1 && new[0].metadata().unwrap().len() < 1000);
    assert_eq!(fixture.rows("SELECT sum(price) FROM lines").await, ["60001"]);
}

#[tokio::test]
async fn a_parent_with_many_children_costs_as_many_entries_as_one_with_none() {
    let script = "CREATE TABLE parent (id BIGINT PRIMARY KEY, v INT) AS VALUES (1, 0), (2, 0); CREATE TABLE child AS SELECT 1 AS parent_id FROM range(10000);
                  CREATE MERGED INDEX family ON parent (id), child (parent_id)";
    let fixture = Fixture::new(script).await;
    let entries = || fixture.database.snapshot().indexes().iter().map(|index| index.pending_entries).sum::<u64>();
    for (sql, written) in [
        ("UPDATE parent SET v = 1 WHERE id = @", 1),
        ("UPDATE parent SET id = id + 10 WHERE id = @", 2),
        ("DELETE FROM parent WHERE id = 1@", 1),
    ] {
        for parent in ["1", "2"] {
            let before = entries();
            assert_eq!(fixture.rows(&sql.replace('@', parent)).await, ["1"]);
            assert_eq!(entries() - before, written, "{sql}");
        }
    }
}

#[tokio::test]
async fn a_join_caches_only_the_few_rows_that_have_partners() {
    // Too many for the rest to be stored apart.
    let script = SHOP.replace("range(5000)", "range(0, 5000, 5)");
    let fixture =
        Fixture::with(options(|options| (options.block_rows, options.cache_bytes) = (1000, 900_000)), &script).await;
    let count = async |join: &str| {
        fixture
            .rows(&format!("SELECT count(o.note), count(l.note) FROM orders o {join} lines l ON o.id = order_id"))
            .await
    };
    let bytes = ["second_member_bytes_read"];
    assert!(matches!(fixture.metrics(JOIN, bytes).await, [(300_000..)]));
    assert_eq!(fixture.metrics(JOIN, bytes).await, [0]);
    assert_eq!(count("RIGHT JOIN").await, ["4000 20000"]);

    // The rows that were left out come back when they get a partner, in the delta or in a newer run.
    fixture
        .run("INSERT INTO orders VALUES (1, 0, ''), (5001, 0, ''); ALTER TABLE lines ADD COLUMN price INT DEFAULT 3")
        .await;
    for _ in 0..2 {
        assert_eq!([count("JOIN").await, count("LEFT JOIN").await], [["4004 4004"], ["4005 4004"]]);
        assert_eq!(fixture.rows(&JOIN.replace('*', "sum(price), sum(order_id)")).await, ["12012 9990004"]);
        fixture.run("CHECKPOINT").await;
    }
}

#[tokio::test]
async fn the_cache_stays_within_its_bound() {
    let fixture =
        Fixture::with(options(|options| (options.block_rows, options.cache_bytes) = (200, 400_000)), SHOP).await;
    assert_eq!(fixture.rows(JOIN).await.len(), 20000);
    assert!((100_000..=400_000).contains(&fixture.database.cached_bytes()));
}
