//! Whatever `COPY TO` writes, `COPY FROM` reads back equal.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use rand::prelude::*;

use crate::fixture::{Fixture, seeds};
use crate::types::{KEYS, OTHERS};

const FILES: [&str; 10] = [
    "f.csv",
    "f.tsv",
    "f.json",
    "f.parquet",
    "f.arrow",
    "f.csv.gz",
    "f.csv.zst",
    "f.csv.bz2",
    "f.jsonl.xz",
    "f.json.gz",
];
const EXTREMES: &[&str] = &[
    "arrow_cast(value * 100000000000, 'Timestamp(Second, None)')",
    "arrow_cast((value * 1000000)::INT, 'Date32')",
    "arrow_cast(value * 1000000007, 'Timestamp(Microsecond, Some(\"Europe/Paris\"))')",
    "arrow_cast(value * 1000000007, 'Duration(Nanosecond)')",
    "CAST((value % 2) || ' months ' || (value % 3) || '.000000001 seconds' AS INTERVAL)",
    "CAST(value || ' days' AS INTERVAL)",
    "power(1.1, value * 300)",
    "value * 0.125",
    "[decode(repeat('0a', abs(value) % 3), 'hex')]",
    "{at: arrow_cast(value::INT, 'Date32'), x: value / 0.0, s: 'NULL'}",
];
const PIECES: [&str; 20] = [
    "", " ", "\"", ",", ";", "\t", "|", "\n", "\r", "\r\n", "\\", "NULL", "\\N", "#", "# ", "007", "1,2", "é𐍈",
    "\u{1A}", "{}",
];

/// `s` goes out and comes back as `t`.
async fn check(fixture: &Fixture, file: &str, how: &str) -> Result<(), String> {
    let path = fixture.path(file);
    fixture.run("CREATE OR REPLACE TABLE t AS SELECT * FROM s LIMIT 0").await;
    fixture.try_rows(&format!("COPY s TO '{path}' {how}")).await.map_err(|error| format!("writing {file}: {error}"))?;
    fixture.try_rows(&format!("COPY t FROM '{path}'")).await.map_err(|error| error.to_string())?;
    let rows = async |table: &str| {
        let batches = fixture.session.sql(&format!("SELECT * FROM {table}")).await.unwrap().collect().await.unwrap();
        let row = |batch: &RecordBatch, row| {
            format!(
                "{:?}",
                batch
                    .columns()
                    .iter()
                    .map(|column| datafusion::common::ScalarValue::try_from_array(column, row).unwrap())
                    .map(|value| (value.is_null(), value))
                    .collect::<Vec<_>>()
            )
        };
        crate::fixture::sorted(
            batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |place| row(batch, place))).collect(),
        )
    };
    let (written, read) = (rows("s").await, rows("t").await);
    let odd = written.iter().zip(&read).find(|(written, read)| written != read);
    if written == read { Ok(()) } else { Err(format!("{file}: {} rows and {}, {odd:?}", written.len(), read.len())) }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_type_in_every_format() {
    let (fixture, mut faults) = (Fixture::new("").await, Vec::new());
    for (number, value) in KEYS.iter().chain(OTHERS).chain(EXTREMES).enumerate() {
        // Alone, a NULL is a whole row.
        let others = if number % 2 == 0 { "" } else { ", nullif(id % 2, 1) AS other" };
        let rows = "SELECT value + 20 AS id, value FROM range(-20, 20)";
        fixture
            .run(&format!(
                "CREATE OR REPLACE TABLE s AS SELECT CASE WHEN id % 7 <> 3 THEN {value} END AS v{others} FROM ({rows})"
            ))
            .await;
        // Parquet's writer refuses such an interval.
        let is_written = |file: &&&str| !(file.ends_with("parquet") && value.ends_with("INTERVAL)"));
        for file in FILES[..5].iter().chain([&FILES[5 + number % 5]]).filter(is_written) {
            faults.extend(check(&fixture, file, "").await.err().map(|fault| format!("{value}: {fault}")));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[tokio::test(flavor = "multi_thread")]
async fn any_text_under_any_name() {
    let fixture = Fixture::new("").await;
    for seed in seeds(60) {
        let random = &mut StdRng::seed_from_u64(seed);
        let (rows, width) = (random.random_range(0..6), random.random_range(1..4));
        let mut text = || (0..random.random_range(0..4)).map(|_| *PIECES.choose(random).unwrap()).collect::<String>();
        let column = |place| {
            let values: StringArray = (0..rows).map(|_| Some(text()).filter(|_| text().len() % 4 != 1)).collect();
            (format!("{}c{place}", text()), Arc::new(values) as ArrayRef, true)
        };
        let batch = RecordBatch::try_from_iter_with_nullable((0..width).map(column)).unwrap();
        fixture.session.context().deregister_table("s").unwrap();
        fixture.session.context().register_batch("s", batch).unwrap();
        for file in ["f.csv", "f.json"] {
            check(&fixture, file, "").await.unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn partitions_with_nulls_and_odd_names() {
    let rows = "(1, 'a/b=c %20', 0), (2, '', NULL), (3, NULL, 7), (4, '007', 0), (5, '..', 0)";
    let fixture = Fixture::new(&format!("CREATE TABLE s (k INT, v TEXT, n INT); INSERT INTO s VALUES {rows}")).await;
    for format in ["csv", "json", "parquet"] {
        check(&fixture, &format!("{format}/"), &format!("STORED AS {format} PARTITIONED BY (v, n)")).await.unwrap();
    }
}
