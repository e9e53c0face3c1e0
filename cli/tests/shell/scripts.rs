//! The contract that scripts rely on.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::program::{Program, text};

#[test]
fn csv_has_a_header_and_empty_nulls_and_each_statement_its_time() {
    let sql = "CREATE TABLE t (a INT, b TEXT); INSERT INTO t VALUES (NULL, 'x,y'); SELECT *, [a, 1] AS l FROM t; SELECT * FROM t WHERE false";
    let output = text(&Program::new().command(&["new/db", "--format", "csv", "-c", sql]).output().unwrap().stdout);
    let is_time = |line: &str| {
        line.strip_prefix("Elapsed ")
            .and_then(|rest| rest.strip_suffix(" seconds."))
            .is_some_and(|time| time.parse::<f64>().is_ok() && time.find('.') == Some(time.len() - 4))
    };
    let lines: Vec<_> = output.lines().map(|line| if is_time(line) { "time" } else { line }).collect();
    assert_eq!(lines, ["time", "count", "1", "time", "a,b,l", ",\"x,y\",\"[NULL, 1]\"", "time", "a,b", "time"]);
}

#[test]
fn a_script_stops_at_its_first_error_and_keeps_what_came_before() {
    let program = Program::new();
    program.refuses("CREATE TABLE t AS SELECT 1 AS a; SELEC 2; DROP TABLE t", &["SELEC"]);
    program.refuses("INSERT INTO t VALUES (2); BEGIN; DELETE FROM t; SELECT 'open", &["Unterminated", "rolled back"]);
    assert_eq!(program.csv("\u{FEFF}-- a comment; with a semicolon\r\nSELECT sum(a) AS s\r\nFROM t"), "s\n3\n");
}

#[test]
fn piped_statements_are_answered_one_by_one_and_a_closed_pipe_ends_quietly() {
    let program = Program::new();
    let mut shell = program
        .command(&["db", "-q", "--format", "csv"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut input, mut lines) = (shell.stdin.take().unwrap(), BufReader::new(shell.stdout.take().unwrap()).lines());
    writeln!(input, "SELECT 1 AS a;").unwrap();
    assert_eq!([lines.next().unwrap().unwrap(), lines.next().unwrap().unwrap()], ["a", "1"]);
    program.refuses("SELECT 1", &["is in use"]);
    let read = |sql| program.command(&["db", "--read-only", "-q", "--format", "csv", "-c", sql]).output().unwrap();
    writeln!(input, "CREATE TABLE t AS SELECT 2 AS b; SELECT 1 AS done;").unwrap();
    assert_eq!(lines.nth(1).unwrap().unwrap(), "1");
    assert_eq!(text(&read("SELECT * FROM t").stdout), "b\n2\n");
    assert!(text(&read("DELETE FROM t").stderr).contains("read-only"));
    drop(lines);
    writeln!(input, "SELECT * FROM range(1000000000);").unwrap();
    let end = shell.wait_with_output().unwrap();
    assert_eq!((end.status.code(), text(&end.stderr)), (Some(0), String::new()));
}

#[test]
fn formats_stream_across_batches() {
    let program = Program::new();
    let print = |format| {
        text(
            &program
                .command(&[
                    "-q",
                    "-b",
                    "2",
                    "--maxrows",
                    "1",
                    "--format",
                    format,
                    "-c",
                    "SELECT value AS v FROM range(3)",
                ])
                .output()
                .unwrap()
                .stdout,
        )
    };
    assert_eq!(print("json"), "[{\"v\":0},{\"v\":1},{\"v\":2}]\n");
    assert_eq!(print("nd-json"), "{\"v\":0}\n{\"v\":1}\n{\"v\":2}\n");
    assert_eq!(print("tsv"), "v\n0\n1\n2\n");
    assert!(print("table").starts_with("+---+\n| v |\n+---+\n| 0 |\n| . |"));
}

#[test]
fn datafusions_own_statements_work_beside_ours() {
    let script = "SET datafusion.execution.batch_size = 7; SHOW datafusion.execution.batch_size;
        CREATE TABLE t AS SELECT 5 AS a; COPY t TO 'out.parquet'; CREATE EXTERNAL TABLE e STORED AS PARQUET LOCATION 'out.parquet';
        CREATE TEMP TABLE m AS SELECT 5 AS a; SELECT t.a FROM t JOIN e USING (a) JOIN m USING (a); DROP TABLE e; SHOW merged_index.enabled";
    assert_eq!(
        Program::new().csv(script),
        "name,value\ndatafusion.execution.batch_size,7\ncount\n1\na\n5\nname,value\nmerged_index.enabled,true\n"
    );
}

#[test]
fn the_store_is_chosen_once_and_remembered() {
    let program = Program::new();
    let run =
        |store| program.command(&["db", "--store", store, "-c", "CREATE TABLE t AS SELECT 1 AS a"]).output().unwrap();
    assert!(run("sled").status.success());
    assert!(text(&run("fjall").stderr).contains("was created with sled"));
    assert_eq!(program.csv("SELECT * FROM t"), "a\n1\n");
}

#[test]
fn an_error_names_its_script_and_its_line_there() {
    let program = Program::new();
    program.refuses("SELECT 1;\n\n-- next\nSELECT *\nFROM absent;", &["script.sql, line 4", "absent"]);
    program.refuses("SELECT 1;\nSELECT 2; SELECT\n3 +;\nSELECT\n4 4 4;", &["script.sql, line 2"]);
    program.refuses("SELECT 1;\nSELECT\n4 4 4;", &["script.sql, line 2", "Line: 3"]);
    program.refuses("CREATE TABLE t (k INT); CREATE OR REPLACE VIEW t AS SELECT 1", &["DROP TABLE t first"]);
    assert!(program.csv("help\n\\dt\n").contains("list the tables"));
}

#[test]
fn a_table_is_never_taken_for_the_folder_of_its_name() {
    let program = Program::new();
    program.write("sales/a.csv", "a,b\n1\n");
    program.write("old.v2/a.csv", "a\n1\n");
    for sql in [
        "INSERT INTO sales VALUES (5)",
        "SELECT * FROM sales",
        "COPY \"sales\" TO 'o.csv'",
        "INSERT INTO \"old.v2\" VALUES (5)",
    ] {
        program.refuses(sql, &["not found"]);
    }
    assert_eq!(
        program.csv("CREATE TABLE sales (k INT); CREATE TABLE \"a[\" (k INT); SELECT * FROM sales, \"a[\""),
        "k,k\n"
    );
    assert_eq!(program.0.path().join("sales").read_dir().unwrap().count(), 1);
    assert_eq!(program.csv("SELECT * FROM 'old.v2'"), "a\n1\n");
}

#[cfg(unix)]
#[test]
fn a_reader_of_many_tables_needs_few_open_files() {
    let program = Program::new();
    program.csv(&(0..100).map(|table| format!("CREATE TABLE t{table} AS SELECT {table} AS k;")).collect::<String>());
    let mut limited = std::process::Command::new("sh");
    limited
        .args(["-c", "ulimit -n 80 && exec \"$@\"", "sh", env!("CARGO_BIN_EXE_merged-index-cli")])
        .current_dir(&program.0);
    let output =
        limited.args(["db", "--read-only", "-q", "--format", "csv", "-c", "SELECT * FROM t99"]).output().unwrap();
    assert_eq!(text(&output.stdout), "k\n99\n", "{}", text(&output.stderr));
}
