//! Files that are read in pieces on all cores, and on a guess from their first rows.

use super::Desk;

const ROWS: usize = 30_000;

/// `last` is the row after [`ROWS`] of `row`, which are some megabytes.
fn file(header: &str, row: impl Fn(usize) -> String, last: &str) -> String {
    let padding = "-".repeat(70);
    [
        format!("{header},padding\n"),
        (0..ROWS).map(|number| format!("{},{padding}\n", row(number))).collect(),
        format!("{last},\n"),
    ]
    .concat()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_late_value_changes_the_reading_of_all_before_it() {
    let desk = Desk::new().await;
    let cases = [
        ("7", "8", "Int64 7", ""),
        ("7", "007", "Utf8View 7", ""),
        ("7", "2.5", "Float64 7.0", ""),
        ("7", "\"1,234,567\"", "Int64 7", "thousands"),
        ("1.250", "\"1.250,5\"", "Float64 1250.0", "decimal comma"),
        ("01/02/2025", "01/31/2025", "Date32 2025-01-02", "month first"),
        ("2025-01-02", "2025-01-02 10:00:00", "Timestamp(µs) 2025-01-02T00:00:00", ""),
        ("", "3", "Int64 NULL", ""),
        ("\"\"", "", "Utf8View ", ""),
    ];
    for (usual, last, expected, note) in cases {
        desk.write("f.csv", file("k,v", |number| format!("{number},{usual}"), &format!("-1,{last}")));
        desk.0.run(&format!("CREATE OR REPLACE TABLE t AS SELECT * FROM '{}'", desk.0.path("f.csv"))).await;
        let notes = desk.0.session.take_notes();
        assert!(notes.len() == usize::from(!note.is_empty()) && notes.concat().contains(note), "{last}: {notes:?}");
        assert_eq!(desk.0.rows("SELECT arrow_typeof(v), v FROM t WHERE k = 0").await, [expected]);
        assert_eq!(desk.0.rows("SELECT count(*) FROM t").await, [(ROWS + 1).to_string()]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guess_is_never_committed_unchecked() {
    let desk = Desk::new().await;
    desk.write("f.csv", file("k,v", |number| format!("{number},1.250"), "-1,\"1.250,5\""));
    let first = |load: &str| {
        format!(
            "CREATE OR REPLACE TABLE u (k INT, v DOUBLE, padding TEXT); {load}; CREATE TABLE t AS SELECT v FROM u WHERE k = 0"
        )
    };
    let loads = [
        "COPY u FROM '@f.csv'",
        "INSERT INTO u SELECT * FROM '@f.csv'",
        "INSERT INTO u SELECT * FROM '@f.csv' LIMIT 1",
        "BEGIN; COPY u FROM '@f.csv'; COMMIT",
    ];
    for load in loads {
        desk.expect(&[(&first(load), "v: 1250.0")]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn quotes_and_line_numbers_hold_across_pieces() {
    let desk = Desk::new().await;
    // The second kind of quote opens nothing, and so misleads a count of them.
    for odd in ["plain", "a 3\" nail"] {
        let row =
            |number| format!("{number},{},\"two\nlines, \"\"quoted\"\"\"", if number % 9000 == 1 { odd } else { "" });
        let totals = "CREATE OR REPLACE TABLE u (k INT, w TEXT, v TEXT, padding TEXT); COPY u FROM '@f.csv';
                      CREATE TABLE t AS SELECT count(*) AS n, sum(k) AS s, count(w) AS w, count(DISTINCT v) AS v FROM u";
        desk.write("f.csv", file("k,w,v", row, "0,,"));
        desk.expect(&[(totals, "n s w v: 30001 449985000 4 1")]).await;
        desk.write("f.csv", file("k,w,v", row, "x,,"));
        desk.expect(&[(totals, "!line 60002, column k")]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_parquet_files_columns_stay_in_step() {
    let script = "COPY (SELECT value AS a, 'n' || value AS b, [value] AS c FROM range(50000)) TO '@f.parquet';
        CREATE OR REPLACE TABLE u AS SELECT * FROM '@f.parquet';
        CREATE TABLE t AS SELECT count(*) AS n FROM u WHERE b = 'n' || a AND c[1] = a";
    Desk::new().await.expect(&[(script, "n: 50000")]).await;
}
