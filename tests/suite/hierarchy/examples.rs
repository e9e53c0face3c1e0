//! What a hierarchy spares, on tables of many blocks.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::common::JoinType;
use datafusion_merged_index::Change;

use crate::fixture::{Fixture, options};

const TABLES: &str = "
    CREATE TABLE customer (c BIGINT PRIMARY KEY, region BIGINT) AS SELECT value, value % 5 FROM range(1000);
    CREATE TABLE orders (o BIGINT PRIMARY KEY, o_c BIGINT) AS SELECT value, value * 7 % 1000 FROM range(4000);
    CREATE TABLE lines (l_o BIGINT, n BIGINT, PRIMARY KEY (l_o, n)) AS SELECT value / 3, value % 3 FROM range(12000);
    CREATE TABLE regions (r BIGINT PRIMARY KEY) AS SELECT value FROM range(4)";
const SALES: &str = "CREATE MERGED INDEX sales ON customer JOIN orders ON o_c = c JOIN lines ON l_o = o";
const JOINED: &str = "customer JOIN orders ON o_c = c JOIN lines ON l_o = o";

async fn shop(index: &str) -> Fixture {
    Fixture::with(options(|options| options.block_rows = 128), &format!("{TABLES}; {index}")).await
}

#[tokio::test(flavor = "multi_thread")]
async fn other_tables_may_stand_between_its_own() {
    let fixture = shop(SALES).await;
    for (from, count) in [
        ("lines, regions, customer, orders WHERE l_o = o AND r = region AND c = o_c", "9600"),
        ("customer JOIN regions ON r = region LEFT JOIN orders ON o_c = c LEFT JOIN lines ON l_o = o", "9600"),
        ("customer LEFT JOIN regions ON r = region JOIN orders ON o_c = c JOIN lines ON l_o = o", "12000"),
        ("regions LEFT JOIN customer ON r = region LEFT JOIN orders ON o_c = c LEFT JOIN lines ON l_o = o", "9600"),
        ("customer JOIN regions ON r = region JOIN orders ON o_c = c WHERE o IN (SELECT l_o FROM lines)", "3200"),
    ] {
        let sql = format!("SELECT count(*), count(r) FROM {from}");
        let plan = fixture.plan(&sql).await;
        assert_eq!(["MergedIndexJoinExec", "HashJoinExec"].map(|name| plan.matches(name).count()), [1, 1], "{plan}");
        assert!(fixture.rows(&sql).await[0].starts_with(&format!("{count} ")), "{sql}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_filter_on_any_level_reads_few_blocks() {
    let fixture = shop(SALES).await;
    for (from, filter, count) in [
        (JOINED, "c = 7", "12"),
        (JOINED, "o = 7", "3"),
        (JOINED, "o BETWEEN 10 AND 12", "9"),
        ("lines", "l_o IN (5, 3000, -1)", "6"),
        ("lines", "l_o >= 3998", "6"),
        ("orders LEFT JOIN lines ON l_o = o", "o_c < 2", "24"),
    ] {
        let sql = format!("SELECT count(*) FROM {from} WHERE {filter}");
        assert_eq!(fixture.rows(&sql).await, [count], "{sql}");
        let [read, skipped] = fixture.metrics(&sql, ["blocks_read", "blocks_skipped"]).await;
        assert!(read + skipped <= 4, "{sql}: {read} and {skipped} of about 100");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn grouping_by_the_key_of_a_level_needs_no_shuffle() {
    let fixture = shop(SALES).await;
    for (keys, from, groups) in
        [("c", JOINED, 1000), ("o, region", JOINED, 4000), ("l_o, n % 2", "lines", 8000), ("o_c", "orders", 1000)]
    {
        let sql = format!("SELECT {keys}, count(*) FROM {from} GROUP BY {keys}");
        let plan = fixture.plan(&sql).await;
        assert!(plan.contains(" group_by=") && !plan.contains("RepartitionExec"), "{plan}");
        assert_eq!(fixture.rows(&sql).await.len(), groups);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_is_one_entry_for_each_row_and_for_each_that_moves() {
    let fixture = shop(SALES).await;
    let rows = |columns: [(&str, i64); 2]| {
        RecordBatch::try_from_iter(
            columns.map(|(name, value)| (name, Arc::new(Int64Array::from(vec![value])) as ArrayRef)),
        )
        .unwrap()
    };
    let pending = || fixture.database.snapshot().indexes()[0].pending_entries;
    // A line before its order, the order, and its move. What moves leaves a tombstone.
    let changes = [
        ("lines", [("l_o", -1), ("n", 0)], 1),
        ("orders", [("o", -1), ("o_c", 3)], 3),
        ("orders", [("o", 5), ("o_c", 3)], 8),
    ];
    for (offset, (table, row, entries)) in (1..).zip(changes) {
        fixture.run("CHECKPOINT").await;
        fixture.database.apply_changes("feed", offset, &[Change::Upsert(table.into(), rows(row))]).await.unwrap();
        assert_eq!(pending(), entries, "{table} {row:?}");
    }
    fixture.run(&format!("BACKUP TO '{}'", fixture.path("copy"))).await;
    let copy = datafusion_merged_index::Database::open(fixture.path("copy"), options(|_| {})).await.unwrap().snapshot();
    let tree = copy.prepare_join("sales", JoinType::Left, &["lines.n"]).unwrap().key(&copy, &[3.into()]).await.unwrap();
    assert_eq!(tree.num_rows(), 12 + 1 + 3);
    assert_eq!(copy.indexes().iter().filter(|index| index.tables.contains(&"lines".into())).count(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_advice_is_one_hierarchy_and_taking_it_leaves_none() {
    let sql =
        "EXPLAIN MERGED SELECT count(n), count(region) FROM lines JOIN orders ON l_o = o JOIN customer ON o_c = c";
    for pairs in ["", "CREATE MERGED INDEX pair ON orders (o), lines (l_o)"] {
        let fixture = shop(pairs).await;
        let verdict = fixture.rows(sql).await.pop().unwrap();
        let advice = &verdict[verdict.find("CREATE").expect(&verdict)..];
        assert!(
            advice.ends_with("ON customer JOIN orders ON orders.o_c = customer.c JOIN lines ON lines.l_o = orders.o"),
            "{advice}"
        );
        fixture.run(advice).await;
        assert!(fixture.rows(sql).await.iter().all(|verdict| verdict.ends_with("index's levels NULL")));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn any_fan_out_joins_and_groups_in_a_small_pool() {
    let fixture = Fixture::new(&format!(
        "CREATE TABLE customer (c BIGINT PRIMARY KEY, region BIGINT) AS VALUES (1, 1), (2, 2);
         CREATE TABLE orders (o BIGINT PRIMARY KEY, o_c BIGINT) AS SELECT value, 1 FROM range(60000);
         CREATE TABLE lines (l_o BIGINT, n BIGINT) AS SELECT CASE WHEN value < 50000 THEN value ELSE 7 END, 1 FROM range(150000);
         {SALES}; SET datafusion.runtime.memory_limit = '3M'"
    ))
    .await;
    for (from, counts) in [
        (JOINED, "150000 150000 150000"),
        ("lines JOIN (customer JOIN orders ON o_c = c) ON l_o = o", "150000 150000 150000"),
        ("customer FULL JOIN orders ON o_c = c FULL JOIN lines ON l_o = o", "160001 160000 150000"),
        ("customer LEFT JOIN (orders LEFT JOIN lines ON l_o = o) ON o_c = c", "160001 160000 150000"),
    ] {
        assert_eq!(
            fixture.rows(&format!("SELECT count(region), count(o), sum(n) FROM {from}")).await,
            [counts],
            "{from}"
        );
    }
    let groups =
        format!("SELECT count(*), max(total) FROM (SELECT o, sum(n * region) AS total FROM {JOINED} GROUP BY o)");
    assert_eq!(fixture.rows(&groups).await, ["50000 100001"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn sixteen_tables_in_a_line_are_one_scan() {
    let table = |number| {
        format!(
            "CREATE TABLE t{number} (id BIGINT PRIMARY KEY, up BIGINT) AS SELECT value, (value + 1) % 20 FROM range(20);"
        )
    };
    let from: String = (1..16).map(|number| format!(" JOIN t{number} ON t{number}.up = t{}.id", number - 1)).collect();
    let fixture =
        Fixture::new(&format!("{} CREATE MERGED INDEX line ON t0 {from}", (0..16).map(table).collect::<String>()))
            .await;
    let sql = format!("SELECT t0.up, t15.id FROM t0 {from} WHERE t15.id = 2");
    assert!(!fixture.plan(&sql).await.contains("HashJoinExec"));
    assert_eq!(fixture.rows(&sql).await, ["18 2"]);
    fixture.run("UPDATE t1 SET up = (up + 1) % 20; VERIFY").await;
    assert_eq!(fixture.rows(&sql).await, ["19 2"]);
}
