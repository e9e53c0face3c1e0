//! A file reads the same however a statement names it.

use super::Desk;

#[tokio::test]
async fn every_route_keeps_every_digit() {
    let desk = Desk::new().await;
    desk.write("in/f.csv", "zip,v,p\n01001,2.50,9876543210987654.32\n");
    let table = "CREATE TABLE t (zip TEXT, v TEXT, p DECIMAL(30, 2))";
    let routes = [
        "; COPY t FROM '@in/f.csv'",
        "; INSERT INTO t SELECT * FROM '@in/f.csv'",
        "; INSERT INTO t SELECT * FROM \"@in/f.csv\"",
        "; INSERT INTO t (p, v, zip) SELECT p, v, zip FROM read_file('@in')",
        "; INSERT INTO t WITH f AS (SELECT * FROM '@in/*.csv') SELECT * FROM f WHERE p > 0",
        " AS SELECT * FROM '@in/'",
    ];
    for route in routes {
        desk.expect(&[(&format!("{table}{route}"), "zip v p: 01001 2.50 9876543210987654.32")]).await;
    }
    desk.write("some.csv", "kind,n\na,1\nb,5000000000\n");
    desk.expect(&[
        ("CREATE TABLE t AS SELECT CAST(p AS DECIMAL(30, 1)) AS p FROM '@in'", "p: 9876543210987654.3"),
        ("CREATE TABLE t (n INT); INSERT INTO t SELECT n FROM '@some.csv' WHERE kind = 'a'", "n: 1"),
        ("SELECT zip INTO t FROM '@in'; CREATE INDEX stored ON t (zip)", "zip: 01001"),
        ("CREATE TABLE t AS SELECT * FROM '@absent.parquet'", "!there is no such file"),
        ("SELECT * FROM '@absent.dat'", "!there is no such file"),
    ])
    .await;
}

#[tokio::test]
async fn folders_give_their_partitions_and_all_their_files() {
    let desk = Desk::new().await;
    desk.write("hive/year=2023/city=S%C3%A3o%2FP/a.csv", "k\n1\n");
    desk.write("hive/year=2024/city=__HIVE_DEFAULT_PARTITION__/a.csv", "k\n2\n");
    desk.write("hive/_SUCCESS", "");
    desk.write("hive/_temporary/a.csv", "k\n9\n");
    desk.write("hive/notes.md", "no data");
    let all = "k year city: 1 2023 São/P; 2 2024 NULL";
    desk.expect(&[
        ("CREATE TABLE t AS SELECT * FROM '@hive'", &format!("{all} # notes.md")),
        ("CREATE TABLE t AS SELECT * FROM '@hive/*/*/*.csv'", all),
        ("CREATE TABLE t AS SELECT * FROM '@hive/**/*.csv'", all),
        ("CREATE TABLE t (k INT, year INT, city TEXT); COPY t FROM '@hive/year=2023'", "k year city: 1 2023 São/P"),
        ("CREATE TABLE t (k INT); COPY t FROM '@hive'", "!which its folder names"),
        ("COPY (SELECT 1 AS \"K\") TO '@deep/a.parquet'; COPY (SELECT 2 AS \"K\") TO '@deep/er/b.parquet'; CREATE TABLE t AS SELECT * FROM '@deep/**/*.parquet'", "K: 1; 2"),
        ("CREATE VIEW v AS SELECT 1; COPY (SELECT 3 AS k) TO '@a [1].csv'; CREATE TABLE t AS SELECT * FROM '@a [1].csv'", "k: 3"),
    ])
    .await;
    assert_eq!(desk.0.rows(&format!("SELECT count(*) FROM '{}'", desk.0.path("deep"))).await, ["2"]);
}
