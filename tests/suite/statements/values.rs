//! Each kind of value against each type of column, by the direct path and by a plan.

use datafusion::arrow::datatypes::IntervalMonthDayNano;
use datafusion::common::ScalarValue::{self, *};

use super::{Seen, rows, seen, seen_directly};
use crate::fixture::{Fixture, sorted};

const UUID: &str = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";

fn numbers() -> Vec<ScalarValue> {
    let integers = [0, 3, -3, 200, 40_000, (1 << 24) + 1, 1 << 40, (1 << 53) + 1, i64::MAX].map(ScalarValue::from);
    let floats = [0.0, -0.0, 3.0, 0.1, 2.5, -2.345, 0.1 + 0.2, 1.005, 99999.995, 1e-50, 1e20, 1e300, f64::NAN];
    let others =
        [Null, Int32(Some(3)), UInt64(Some(u64::MAX)), Boolean(Some(true)), "3".into(), "2.50".into(), "x".into()];
    let decimals =
        [(250, 3, 2), (-2345, 4, 3), (3, 1, 0), (1, 20, 20)].map(|(own, all, after)| Decimal128(Some(own), all, after));
    [&integers[..], &floats.map(ScalarValue::from), &others, &decimals].concat()
}

fn times() -> Vec<ScalarValue> {
    let texts = [
        "2024-02-29",
        "2023-02-29",
        "2024-2-9",
        "9999-12-31",
        "2024-02-29 10:00:00",
        "2024-02-29 10:00:00.5",
        "2024-02-29 10:00:00.000001",
        "2024-02-29 10:00:00+02:00",
        "9999-12-31 00:00:00",
        "10:00:00",
        "1 day",
    ];
    let others = [
        Null,
        Date32(Some(19782)),
        TimestampMicrosecond(Some(1_709_200_800_000_000), None),
        TimestampMicrosecond(Some(1_709_200_800_500_000), None),
        TimestampMicrosecond(Some(1_709_200_800_000_000), Some("+00:00".into())),
        TimestampNanosecond(Some(1_709_200_800_000_000_001), None),
        Time64Microsecond(Some(36_000_000_000)),
        IntervalMonthDayNano(Some(IntervalMonthDayNano::new(0, 1, 0))),
        3i64.into(),
    ];
    [&texts.map(ScalarValue::from)[..], &others].concat()
}

fn texts() -> Vec<ScalarValue> {
    let texts = ["", "ok", "ok  ", "sad", "toolong", "\\x6f6b", UUID, &UUID.to_uppercase(), "{\"b\":1, \"a\":1.0}"];
    [&texts.map(ScalarValue::from)[..], &[Null, 3i64.into(), 1.5.into(), Binary(Some(b"ok".to_vec()))]].concat()
}

async fn compare(types: &[&str], values: &[ScalarValue], statements: &[&str], setting: &str) {
    let script = format!("CREATE TYPE mood AS ENUM ('sad', 'ok'); {setting}");
    let (direct, planned) = (Fixture::new(&script).await, Fixture::new(&script).await);
    planned.run("SET merged_index.direct = false").await;
    let (mut direct_runs, mut failures) = (0, Vec::new());
    for own in types {
        for fixture in [&direct, &planned] {
            let index = if *own == "INTERVAL" { "" } else { "CREATE INDEX ON t (v)" };
            fixture
                .run(&format!("DROP TABLE IF EXISTS t; CREATE TABLE t (id INT PRIMARY KEY, v {own}); {index}"))
                .await;
        }
        for (place, statement) in ["INSERT INTO t VALUES (ID, $1) RETURNING v"].iter().chain(statements).enumerate() {
            for (id, value) in values.iter().enumerate() {
                let sql = statement.replace("ID", &(if place == 0 { id } else { 1 + id % 3 }).to_string());
                let values = std::slice::from_ref(value);
                let (mut ours, was_direct) = seen_directly(&direct.session, &sql, values).await;
                if !was_direct && sql.starts_with("SELECT") {
                    continue;
                }
                let mut theirs = seen(planned.session.execute(&sql, values).await).await;
                for seen in [&mut ours, &mut theirs] {
                    if let Seen::Done { rows, .. } = seen {
                        rows.sort();
                    }
                }
                direct_runs += usize::from(was_direct);
                if ours != theirs {
                    failures.push(format!("{own}: {sql} with {value:?}\n  direct:  {ours:?}\n  planned: {theirs:?}"));
                }
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(direct_runs > types.len() * values.len());
}

const COMPARISONS: [&str; 3] =
    ["SELECT id FROM t WHERE v = $1", "SELECT id FROM t WHERE $1 < v", "SELECT id FROM t WHERE v IN ($1, $1, NULL)"];

#[tokio::test(flavor = "multi_thread")]
async fn numbers_are_read_as_a_plan_reads_them() {
    let arithmetic = [
        "SELECT id, v * $1 AS w FROM t WHERE id < 3",
        "SELECT id, $1 - v AS w, v / $1 AS q FROM t WHERE id = ID",
        "SELECT id FROM t WHERE v - 1 >= $1 AND id < 4",
        "UPDATE t SET v = v + $1 WHERE id = ID RETURNING v",
    ];
    let types = ["SMALLINT", "BIGINT", "INT UNSIGNED", "REAL", "DOUBLE", "DECIMAL(7, 2)", "DECIMAL(38, 10)", "BOOLEAN"];
    compare(&types, &numbers(), &[&COMPARISONS[..], &arithmetic].concat(), "").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn times_are_read_as_a_plan_reads_them() {
    let statements = [&COMPARISONS[..], &["SELECT id FROM t WHERE v = CAST($1 AS DATE)"]].concat();
    let types = ["DATE", "TIMESTAMP", "TIMESTAMP(0)", "TIMESTAMP(6)", "TIMESTAMPTZ", "TIME", "INTERVAL"];
    compare(&types, &times(), &statements, "").await;
    compare(&["TIMESTAMPTZ"], &times(), &statements, "SET TIME ZONE 'Asia/Tokyo'").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn texts_are_read_as_a_plan_reads_them() {
    let others = ["SELECT id FROM t WHERE v BETWEEN $1 AND $1", "UPDATE t SET v = v || $1 WHERE id = ID RETURNING v"];
    let types = ["TEXT", "CHARACTER VARYING(4)", "CHARACTER(4)", "UUID", "JSONB", "mood", "BYTEA"];
    compare(&types, &texts(), &[&COMPARISONS[..], &others].concat(), "").await;
}

#[tokio::test]
async fn many_rows_of_values_are_stored_as_each_would_be_alone() {
    let fixture = Fixture::new("").await;
    let mixed = [1i64.into(), 2.345.into(), Null, Decimal128(Some(5), 1, 1), Decimal128(Some(5), 2, 2)];
    let floats = [2.345.into(), Null, (0.1 + 0.2).into()];
    for (values, wanted) in
        [(&mixed[..], &["1.00", "2.35", "NULL", "0.50", "0.05"][..]), (&floats, &["2.35", "NULL", "0.30"])]
    {
        fixture.run("CREATE OR REPLACE TABLE t (id SERIAL PRIMARY KEY, v DECIMAL(7, 2), w TEXT)").await;
        let all: Vec<_> = values.iter().map(|value| vec![value.clone()]).collect();
        let count = fixture.session.execute_many("INSERT INTO t (v, w) VALUES (?, 'same')", &all).await.unwrap();
        assert_eq!(count as usize, values.len());
        assert_eq!(rows(&fixture.session, "SELECT v FROM t WHERE w = 'same' ORDER BY id", &[]).await, wanted);
    }
}

#[tokio::test]
async fn one_bad_row_of_many_undoes_the_others() {
    let fixture =
        Fixture::new("CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (0, 0), (-1, 0)").await;
    let of = |ids: &[i64]| ids.iter().map(|&id| vec![ScalarValue::from(id)]).collect::<Vec<_>>();
    for begins in ["", "BEGIN"] {
        fixture.run(begins).await;
        let many: Vec<_> = (1..20_000).chain([0]).collect();
        assert!(fixture.session.execute_many("INSERT INTO t VALUES (?, 1)", &of(&many)).await.is_err());
        assert!(
            fixture.session.execute_many("UPDATE t SET n = 1 / (id + 1) WHERE id = ?", &of(&[0, -1])).await.is_err()
        );
        assert_eq!(sorted(rows(&fixture.session, "SELECT * FROM t", &[]).await), ["-1 0", "0 0"]);
        assert_eq!(fixture.session.in_transaction(), !begins.is_empty());
    }
}
