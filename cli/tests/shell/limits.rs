//! At each stated limit a statement works, and past it comes a refusal.

use crate::program::Program;

fn repeated(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

#[test]
fn deep_and_long_statements() {
    let program = Program::new();
    program.csv("CREATE TABLE t AS SELECT 1 AS a");
    let sum = |terms| format!("SELECT {} AS n FROM t", repeated(terms, " + ", |_| "a".into()));
    let any =
        |terms| format!("SELECT a AS n FROM t WHERE {}", repeated(terms, " OR ", |term| format!("a + {term} = 1")));
    let union =
        |terms| format!("SELECT count(*) AS n FROM ({})", repeated(terms, " UNION ALL ", |_| "SELECT a FROM t".into()));
    let nested = |depth| format!("SELECT {}a{} AS n FROM t", "(".repeat(depth), ")".repeat(depth));
    let list =
        format!("SELECT a AS n FROM t WHERE a IN ({})", repeated(20_000, ", ", |value| format!("-{value}, {value}")));
    assert_eq!(
        program.csv(&[sum(500), any(200), union(300), nested(40), list].join(";")),
        "n\n500\nn\n1\nn\n300\nn\n1\nn\n1\n"
    );
    for sql in [
        sum(200_000),
        any(50_000),
        union(20_000),
        nested(100_000),
        format!("SELECT {}true", "NOT ".repeat(100_000)),
        format!("SELECT 1{}", "::INT".repeat(100_000)),
    ] {
        program.refuses(&sql, &["the limit"]);
    }
    program.refuses(&nested(90), &["RecursionLimitExceeded"]);
}

#[test]
fn the_stated_limits_are_the_true_ones() {
    let program = Program::new();
    program.csv("CREATE TABLE t AS SELECT 1 AS a");
    let any = |terms| format!("SELECT a FROM absent WHERE {}", repeated(terms, " OR ", |term| format!("a = {term}")));
    let from = |depth| format!("{}t{}", "SELECT a FROM (".repeat(depth) + "SELECT a FROM ", ")".repeat(depth));
    let value = |depth| format!("SELECT {}a FROM absent{} AS a", "(SELECT ".repeat(depth), ")".repeat(depth));
    assert_eq!(program.csv(&from(23)), "a\n1\n");
    // It is the missing table that stops these, which spares a long planning.
    program.refuses(&value(23), &["absent"]);
    program.refuses(&any(1000), &["absent"]);
    program.refuses(&any(1001), &["more than 2000 operators"]);
    program.refuses(&from(24), &["recursion_limit"]);
    assert_eq!(program.csv(&format!("SET datafusion.sql_parser.recursion_limit = 100; {}", from(45))), "a\n1\n");
}

#[test]
fn keys_rows_and_columns() {
    let program = Program::new();
    let columns = |count| format!("CREATE TABLE wide ({})", repeated(count, ", ", |column| format!("c{column} INT")));
    program.refuses(&columns(4097), &["4096"]);
    program.csv(&format!("{}; CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT); INSERT INTO t VALUES (repeat('k', 32000), repeat('v', 5000000))", columns(4096)));
    program.refuses("INSERT INTO t VALUES (repeat('k', 33000), '')", &["a key of table t", "the limit is 32768"]);
    program.refuses("INSERT INTO t VALUES ('k', repeat('v', 70000000))", &["a row of table t", "the limit is 64 MiB"]);
    assert_eq!(program.csv("CHECKPOINT; SELECT length(k) + length(v) AS n FROM t"), "n\n5032000\n");
}
