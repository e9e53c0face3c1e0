//! Every type as a column, and every key type as a join key.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::datasource::MemTable;

use crate::fixture::{Fixture, options};

/// Expressions of `value`, a number from -20 up. The first ones can be keys.
pub const KEYS: &[&str] = &[
    "arrow_cast(value % 100, 'Int8')",
    "arrow_cast(value * 7, 'Int16')",
    "arrow_cast(value * 70001, 'Int32')",
    "CASE value WHEN 0 THEN 9223372036854775807 WHEN 1 THEN -9223372036854775807 - 1 ELSE value END",
    "arrow_cast(abs(value) % 256, 'UInt8')",
    "arrow_cast('18446744073709551615', 'UInt64') - arrow_cast(abs(value), 'UInt64')",
    "arrow_cast(value / 4.0, 'Decimal128(15, 2)')",
    "arrow_cast(value * 1e30, 'Decimal128(38, 0)')",
    "arrow_cast(value / 4.0, 'Decimal256(60, 10)')",
    "arrow_cast(value / 4.0, 'Decimal64(12, 2)')",
    "arrow_cast(value / 3.0, 'Float32')",
    "arrow_cast(arrow_cast(value, 'Float32'), 'Float16')",
    "CASE value WHEN 1 THEN -0.0 WHEN 2 THEN 'NaN'::DOUBLE WHEN 3 THEN 'inf'::DOUBLE WHEN 4 THEN '-inf'::DOUBLE ELSE value / 100.0 END",
    "value % 3 = 0",
    "arrow_cast(repeat('é', abs(value) % 9), 'Utf8')",
    "arrow_cast('a' || repeat(chr(0), abs(value) % 3) || repeat('b', abs(value) % 2), 'LargeUtf8')",
    "arrow_cast('a long and shared beginning ' || value, 'Utf8View')",
    "decode(repeat('00ff', abs(value) % 4), 'hex')",
    "arrow_cast(decode(md5(value::TEXT), 'hex'), 'BinaryView')",
    "arrow_cast(decode(md5(value::TEXT), 'hex'), 'FixedSizeBinary(16)')",
    "arrow_cast(value::INT, 'Date32')",
    "arrow_cast(value * 86400000, 'Date64')",
    "arrow_cast(value * 1000003, 'Timestamp(Nanosecond, None)')",
    "arrow_cast(value, 'Timestamp(Millisecond, Some(\"+02:00\"))')",
    "arrow_cast(abs(value), 'Time64(Microsecond)')",
    "arrow_cast(value, 'Duration(Millisecond)')",
    "arrow_cast('d' || (value % 5), 'Dictionary(Int32, Utf8)')",
];
pub const OTHERS: &[&str] = &[
    "make_array(value, NULL, value * 2)",
    "range(abs(value) % 4)",
    "arrow_cast(make_array(value, 1), 'FixedSizeList(2, Int64)')",
    "arrow_cast(make_array('x' || value), 'LargeList(Utf8)')",
    "named_struct('n', value, 'inner', named_struct('words', make_array('a long enough string ' || value, NULL)))",
    "make_array(named_struct('n', value))",
    "map(['k' || value, 'other'], [value, NULL])",
    "arrow_cast(value || ' days', 'Interval(DayTime)')",
    "NULL",
    "md5(id::TEXT)",
    "left(md5(id::TEXT), abs(value) % 30)",
    "sha256(id::TEXT)",
];

fn select(expressions: &[&str], rows: i64) -> String {
    let columns = expressions
        .iter()
        .enumerate()
        .map(|(place, value)| format!("CASE WHEN id % 7 <> 3 THEN {value} END AS c{place}"));
    format!(
        "SELECT id, {} FROM (SELECT value AS id, value % 40 - 20 AS value FROM range({rows}))",
        columns.collect::<Vec<_>>().join(", ")
    )
}

async fn whole(fixture: &Fixture, table: &str) -> RecordBatch {
    let batches =
        fixture.session.sql(&format!("SELECT * FROM {table} ORDER BY id")).await.unwrap().collect().await.unwrap();
    datafusion::arrow::compute::concat_batches(&batches[0].schema(), &batches).unwrap()
}

#[tokio::test]
async fn every_type_comes_back_as_it_went_in() {
    for rows in [50, 3000] {
        let mut fixture =
            Fixture::with(options(|options| (options.block_rows, options.sort_bytes) = (1000, 300_000)), "").await;
        let file = format!("'{}'", fixture.path("all.parquet"));
        fixture
            .run(&format!(
                "COPY ({}) TO {file}; CREATE TABLE t (PRIMARY KEY (id)) AS SELECT * FROM {file}",
                select(&[KEYS, OTHERS].concat(), rows)
            ))
            .await;
        let expected = whole(&fixture, &file).await;
        let rewrite = "UPDATE t SET id = id + 0 WHERE id % 100 = 5";
        for step in ["", "CREATE INDEX by_text ON t (c16)", rewrite, "CHECKPOINT", rewrite, "OPTIMIZE"] {
            fixture.run(step).await;
            fixture = fixture.reopen().await;
            // Looked up first, so that no scan has decoded the blocks.
            let snapshot = fixture.database.snapshot();
            let looked_up = snapshot.prepare_rows("t", &["id"], &[]).unwrap().key(&snapshot, &[]).await.unwrap();
            let found = snapshot.get_all("t", &expected).await.unwrap();
            let reads = [looked_up, found, whole(&fixture, "t").await];
            for (actual, expected) in reads.iter().flat_map(|read| read.columns().iter().zip(expected.columns())) {
                assert_eq!(
                    actual,
                    &datafusion::arrow::compute::cast(expected, actual.data_type()).unwrap(),
                    "{rows} rows, after {step:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn every_key_type_joins_sorts_and_seeks_as_datafusion_does() {
    for key in KEYS {
        let script = format!(
            "CREATE TABLE a AS {}; CREATE TABLE b AS {}; CREATE MERGED INDEX ab ON a (c0), b (c0)",
            select(&[key], 60),
            select(&[key], 30)
        );
        let fixture = Fixture::with(
            options(|options| options.block_rows = 8),
            &format!("{script}; INSERT INTO b SELECT id + 100, c0 FROM a WHERE id % 4 = 1"),
        )
        .await;
        for name in ["a", "b"] {
            let rows = whole(&fixture, name).await;
            fixture
                .session
                .context()
                .register_table(
                    format!("stock_{name}"),
                    Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]]).unwrap()),
                )
                .unwrap();
        }
        let join = "SELECT a.id, b.id FROM @a a FULL JOIN @b b ON a.c0 = b.c0";
        assert!(fixture.plan(&join.replace('@', "")).await.contains("MergedIndexJoinExec"), "{key}");
        assert_eq!(
            fixture.sorted(&join.replace('@', "")).await,
            fixture.sorted(&join.replace('@', "stock_")).await,
            "{key}"
        );
        let mut ordered =
            vec!["SELECT c0 FROM @a ORDER BY c0".to_owned(), "SELECT c0 FROM @b ORDER BY c0 DESC".to_owned()];
        for (operator, value) in [("=", 2), ("<", 0), (">=", 1), (">", -3)] {
            let constant = key.replace("value", &format!("({value})"));
            ordered.push(format!("SELECT id FROM @a WHERE c0 {operator} ({constant}) ORDER BY id"));
        }
        for sql in ordered {
            assert_eq!(
                fixture.rows(&sql.replace('@', "")).await,
                fixture.rows(&sql.replace('@', "stock_")).await,
                "{key}: {sql}"
            );
        }
    }
}
