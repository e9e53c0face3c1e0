//! The plan of each shape of query, and of the near misses. After a wanted change, run the tests
//! with `INSTA_UPDATE=always` and read the difference.

use crate::fixture::{Fixture, options};

const SHOP: &str = "
    CREATE TABLE customers (id INT PRIMARY KEY, region INT) AS SELECT value, value % 5 FROM range(100);
    CREATE TABLE orders (oid INT PRIMARY KEY, customer INT, total INT) AS SELECT value, value % 100, value AS total FROM range(2000);
    CREATE TABLE lines (oid BIGINT, item INT, site INT, qty INT) AS SELECT value % 2000, value % 1000, value % 4, value % 9 FROM range(8000);
    CREATE TABLE stock (site INT, item INT, count INT, PRIMARY KEY (site, item)) AS SELECT value / 1000, value % 1000, value FROM range(4000);
    CREATE TABLE notes (oid INT, note TEXT) AS SELECT value, 'n' FROM range(3000);
    CREATE MERGED INDEX order_lines ON orders (oid), lines (oid);
    CREATE MERGED INDEX line_stock ON stock (site, item), lines (site, item) INCLUDE (qty);
    CREATE MERGED INDEX order_notes ON orders (oid) INCLUDE (), notes (oid) INCLUDE ();
    CREATE INDEX by_total ON orders (total) INCLUDE ();
    CREATE VIEW large AS SELECT oid AS number, total * 2 AS doubled FROM orders WHERE customer > 10;";

/// Each query is checked for a merged join, and for the same rows as without one.
async fn plans(is_merged: bool, queries: &[&str]) -> String {
    let fixture = Fixture::with(options(|options| options.block_rows = 256), SHOP).await;
    let mut text = String::new();
    for sql in queries.iter().map(|sql| sql.replace("OL", "orders o JOIN lines l ON o.oid = l.oid")) {
        let (plan, rows) = (fixture.plan(&sql).await, fixture.sorted(&sql).await);
        assert_eq!(plan.contains("MergedIndexJoinExec"), is_merged, "{sql}\n{plan}");
        text += &format!("{sql}\n{plan}");
        if !is_merged {
            text.extend(
                fixture.rows(&format!("EXPLAIN MERGED {sql}")).await.iter().map(|verdict| format!("why: {verdict}\n")),
            );
        }
        text.push('\n');
        fixture.run("SET merged_index.enabled = false").await;
        assert!(!fixture.plan(&sql).await.contains("MergedIndexJoinExec"));
        let ordinary = fixture.sorted(&sql).await;
        assert!(if sql.contains("LIMIT") { ordinary.len() == rows.len() } else { ordinary == rows }, "{sql}");
        fixture.run("SET merged_index.enabled = true").await;
    }
    text
}

#[tokio::test]
async fn shapes() {
    let queries = [
        "SELECT total, qty FROM lines l JOIN orders o ON l.oid = o.oid",
        "SELECT oid, qty FROM orders JOIN lines USING (oid)",
        "SELECT count, qty FROM stock NATURAL JOIN lines",
        "SELECT total FROM orders o, lines l WHERE o.oid = l.oid AND qty > total",
        "SELECT doubled FROM large LEFT JOIN lines ON number = oid AND qty = 2",
        "WITH few AS (SELECT oid, qty + 1 AS more FROM lines WHERE qty < 2) SELECT more FROM few RIGHT JOIN orders USING (oid)",
        "SELECT qty FROM orders o FULL JOIN lines l ON CAST(o.oid AS DECIMAL(20, 0)) = l.oid",
        "SELECT qty FROM stock s JOIN lines l ON l.item = s.item AND l.site = s.site",
        "SELECT qty FROM stock s JOIN lines l ON l.item = s.item WHERE l.site = 1 AND s.site = 1",
        "SELECT qty FROM OL AND o.customer = l.item",
        "SELECT qty FROM orders o JOIN lines l ON o.oid IS NOT DISTINCT FROM l.oid",
        "SELECT total FROM orders WHERE oid IN (SELECT DISTINCT oid FROM lines WHERE qty = 1)",
        "SELECT total FROM orders WHERE oid NOT IN (SELECT oid FROM lines WHERE qty = 1)",
        "SELECT total FROM orders o WHERE NOT EXISTS (SELECT 1 FROM lines l WHERE l.oid = o.oid AND qty > total)",
        "SELECT total FROM orders o WHERE total = 5 OR EXISTS (SELECT 1 FROM lines l WHERE l.oid = o.oid AND qty = 0)",
        "SELECT count FROM stock s WHERE EXISTS (SELECT 1 FROM lines l WHERE l.site = s.site AND qty = 8)",
        "SELECT qty FROM OL WHERE customer > (SELECT avg(id) FROM customers)",
        "SELECT qty FROM orders o LEFT JOIN lines l ON o.oid = l.oid LIMIT 5",
    ];
    insta::assert_snapshot!(plans(true, &queries).await);
}

#[tokio::test]
async fn chains() {
    let queries = [
        "SELECT region, qty FROM orders o JOIN customers ON id = customer JOIN lines l ON o.oid = l.oid",
        "SELECT region, qty FROM orders o JOIN customers ON id = o.oid JOIN lines l ON id = l.oid",
        "SELECT region FROM customers JOIN orders o ON id = customer WHERE EXISTS (SELECT 1 FROM lines l WHERE l.oid = o.oid AND qty = 0)",
        "SELECT count(*) FROM orders o, lines l, notes n, stock s WHERE o.oid = l.oid AND n.oid = o.oid AND s.site = l.site AND s.item = l.item",
        "SELECT (SELECT count(*) FROM OL WHERE qty = 1) AS a, (SELECT count(*) FROM OL WHERE qty > 1) AS b",
    ];
    insta::assert_snapshot!(plans(true, &queries).await);
}

#[tokio::test]
async fn work_that_is_spared() {
    let ordered = [
        "SELECT o.oid, qty FROM OL ORDER BY o.oid",
        "SELECT l.oid, total FROM OL ORDER BY l.oid DESC LIMIT 3",
        "SELECT o.oid, sum(qty) FROM OL GROUP BY o.oid",
        "SELECT DISTINCT l.oid FROM OL WHERE qty > 3",
        "SELECT sum(qty) OVER (PARTITION BY o.oid) FROM OL",
        "SELECT s.item, qty FROM stock s JOIN lines USING (site, item) WHERE s.site = 2 ORDER BY s.item",
        "SELECT note FROM orders o JOIN notes n ON o.oid = n.oid WHERE n.oid IN (3, 5, 700)",
    ];
    let text = plans(true, &ordered).await;
    assert!(!text.contains("SortExec") && !text.contains("RepartitionExec"), "{text}");
    insta::assert_snapshot!(text);
}

#[tokio::test]
async fn near_misses() {
    let queries = [
        "SELECT region FROM orders JOIN customers ON id = customer",
        "SELECT qty FROM orders o JOIN lines l ON o.oid = l.item",
        "SELECT qty FROM orders o JOIN lines l ON o.oid + 1 = l.oid",
        "SELECT qty FROM orders o JOIN lines l ON o.oid = CAST(l.oid AS INT)",
        "SELECT qty FROM orders o JOIN lines l ON o.oid < l.oid WHERE total < 2",
        "SELECT qty FROM (SELECT * FROM orders ORDER BY customer, oid LIMIT 3) o JOIN lines l ON o.oid = l.oid",
        "SELECT n FROM orders JOIN (SELECT oid, count(*) AS n FROM lines GROUP BY oid) l USING (oid)",
        "SELECT qty FROM (SELECT oid FROM orders WHERE random() < 2) o JOIN lines l ON o.oid = l.oid",
        "SELECT qty FROM orders o LEFT JOIN customers ON id = o.oid LEFT JOIN lines l ON id = l.oid",
        "SELECT qty FROM stock s JOIN lines l ON s.item = l.item",
        "SELECT qty FROM stock s JOIN lines l ON s.site = l.site AND count = qty",
        "SELECT note, total FROM orders o JOIN notes n ON o.oid = n.oid",
        "SELECT qty FROM lines JOIN range(5) ON value = oid",
    ];
    insta::assert_snapshot!(plans(false, &queries).await);
}

#[tokio::test]
async fn the_advice_brings_a_merged_join() {
    let fixture = Fixture::new(SHOP).await;
    for sql in [
        "SELECT * FROM customers JOIN orders ON id = customer",
        "SELECT note, total FROM orders JOIN notes USING (oid)",
    ] {
        let verdict = fixture.rows(&format!("EXPLAIN MERGED {sql}")).await.remove(0);
        fixture.run(&verdict[verdict.find("CREATE MERGED").unwrap()..]).await;
        assert!(fixture.plan(sql).await.contains("MergedIndexJoinExec"));
    }
}
