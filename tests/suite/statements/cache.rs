//! Prepared statements, and what must empty the cache of compiled ones.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{ColumnarValue, LogicalPlan, LogicalPlanBuilder, Volatility, create_udf, lit};
use datafusion::optimizer::AnalyzerRule;
use datafusion_merged_index::bindings;

use super::rows;
use crate::fixture::{Fixture, lines};

const SHOP: &str = "
    CREATE TABLE stock (item INT PRIMARY KEY, name TEXT, price DECIMAL(7, 2), seen TIMESTAMPTZ);
    INSERT INTO stock VALUES (1, 'Tea', 2.50, '2024-01-01 00:00:00+00'), (2, 'Milk', 1, NULL)";

#[tokio::test]
async fn statements_that_differ_only_in_their_literals_are_compiled_once() {
    let fixture = Fixture::new(SHOP).await;
    let is_compiled = async |sql| bindings::execute_compiled(&fixture.session, sql, &[]).await.unwrap().is_some();
    assert!(!is_compiled("UPDATE stock SET name = 'Oats', price = 3.25 WHERE item = 2").await);
    fixture.run("UPDATE stock SET name = 'Rye', price = -1 WHERE item = 1").await;
    assert!(is_compiled("UPDATE stock SET name = 'Oats', price = 3.25 WHERE item = 2").await);
    assert_eq!(fixture.sorted("SELECT name, price FROM stock").await, ["Oats 3.25", "Rye -1.00"]);
}

#[tokio::test]
async fn a_prepared_statement_knows_its_types() {
    use DataType::*;
    let fixture = Fixture::new(SHOP).await;
    let price = Decimal128(7, 2);
    for (sql, parameters, columns) in [
        (
            "SELECT name, price FROM stock WHERE item = ? LIMIT ?",
            vec![Int32, Int64],
            Some(vec![Utf8View, price.clone()]),
        ),
        ("INSERT INTO stock (price, item) VALUES ($2, $1)", vec![Int32, price.clone()], None),
        ("UPDATE stock SET price = ? WHERE name = ? RETURNING item", vec![price, Utf8View], Some(vec![Int32])),
        ("DELETE FROM stock WHERE item IN (?, ?)", vec![Int32, Int32], None),
        ("SELECT count(*), CAST(? AS DATE) FROM stock", vec![Date32], Some(vec![Int64, Date32])),
        ("CHECKPOINT", vec![], None),
    ] {
        let prepared = fixture.session.prepare(sql).await.unwrap();
        assert_eq!(prepared.parameter_types(), parameters.into_iter().map(Some).collect::<Vec<_>>(), "{sql}");
        let types = prepared.schema().map(|own| own.fields().iter().map(|own| own.data_type().clone()).collect());
        assert_eq!(types, columns, "{sql}");
    }
    assert!(fixture.session.prepare("SELECT missing FROM stock WHERE item = ?").await.is_err());
    let find = fixture.session.prepare("SELECT name FROM stock WHERE item = ?").await.unwrap();
    for wrong in [&[][..], &[1.into(), 2.into()]] {
        assert!(find.execute(wrong).await.unwrap_err().to_string().contains("has 1 parameters"));
    }
    assert_eq!(fixture.rows("SELECT count(*) FROM stock").await, ["2"]);
}

#[tokio::test]
async fn a_prepared_statement_follows_the_schema_and_the_settings() {
    let fixture = Fixture::new(SHOP).await;
    let (find, other) = (
        fixture.session.prepare("SELECT * FROM stock WHERE item = ?").await.unwrap(),
        fixture.database.session().unwrap(),
    );
    let found = async || find.execute(&[1.into()]).await?.collect().await.map(|own| lines(&own));
    for (is_own, change, wanted) in [
        (true, "SELECT 1", "1 Tea 2.50 2024-01-01T00:00:00Z"),
        (true, "SET TIME ZONE '+02:00'", "1 Tea 2.50 2024-01-01T02:00:00+02:00"),
        (false, "ALTER TABLE stock DROP COLUMN seen", "1 Tea 2.50"),
        (false, "CREATE INDEX by_name ON stock (name)", "1 Tea 2.50"),
        (false, "ALTER TABLE stock ALTER COLUMN price TYPE DOUBLE", "1 Tea 2.5"),
        (true, "BEGIN", "1 Tea 2.5"),
        (true, "ALTER TABLE stock ADD COLUMN n INT DEFAULT 4", "1 Tea 2.5 4"),
        (true, "ROLLBACK", "1 Tea 2.5"),
        (false, "CREATE OR REPLACE TABLE stock AS SELECT 'new' AS kind, 1 AS item", "new 1"),
        (false, "CREATE SCHEMA archive", "new 1"),
        (false, "CREATE TABLE archive.stock AS SELECT 1 AS item", "new 1"),
        (true, "SET datafusion.catalog.default_schema = 'archive'", "1"),
    ] {
        if is_own { &fixture.session } else { &other }.sql(change).await.unwrap();
        assert_eq!(found().await.unwrap(), [wanted], "after {change}");
    }
    other.sql("DROP TABLE archive.stock").await.unwrap();
    assert!(found().await.is_err());
}

#[derive(Debug)]
struct HidesRows;

impl AnalyzerRule for HidesRows {
    fn name(&self) -> &str {
        "hides_rows"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let hide = |node| match node {
            LogicalPlan::TableScan(_) => {
                LogicalPlanBuilder::new(node).filter(lit(false))?.build().map(Transformed::yes)
            }
            other => Ok(Transformed::no(other)),
        };
        Ok(plan.transform_up(hide)?.data)
    }
}

#[tokio::test]
async fn a_programs_own_functions_views_and_rules_are_obeyed() {
    let Fixture { session, .. } = &Fixture::new(SHOP).await;
    let sql = "SELECT lower(name) FROM stock WHERE item = 1";
    assert_eq!(rows(session, sql, &[]).await, ["tea"]);
    let own = Arc::new(|_: &[ColumnarValue]| Ok(ScalarValue::from("own").into()));
    session.context().register_udf(create_udf(
        "lower",
        vec![DataType::Utf8View],
        DataType::Utf8,
        Volatility::Immutable,
        own,
    ));
    assert_eq!(rows(session, sql, &[]).await, ["own"]);
    for column in ["name", "price"] {
        let view = format!("CREATE OR REPLACE VIEW v AS SELECT item, {column} AS shown FROM stock");
        session.context().sql(&view).await.unwrap();
        let wanted = rows(session, &format!("SELECT {column} FROM stock WHERE item = 1"), &[]).await;
        assert_eq!(rows(session, "SELECT shown FROM v WHERE item = 1", &[]).await, wanted);
    }
    session.context().add_analyzer_rule(Arc::new(HidesRows));
    assert_eq!(rows(session, sql, &[]).await, [""; 0]);
}

#[tokio::test]
async fn a_key_with_many_rows_is_left_to_the_plan() {
    let fixture = Fixture::new(
        "CREATE TABLE t (k BIGINT, n BIGINT, PRIMARY KEY (k, n)) AS SELECT value / 10000, value FROM range(10003)",
    )
    .await;
    let sql = "SELECT count(*) FROM t WHERE k = ?";
    for (key, count, is_direct) in [(1, "3", true), (0, "10000", false)] {
        assert_eq!(
            bindings::execute_directly(&fixture.session, sql, &[key.into()]).await.unwrap().is_some(),
            is_direct
        );
        assert_eq!(rows(&fixture.session, sql, &[key.into()]).await, [count]);
    }
    let deleted = fixture.session.execute("DELETE FROM t WHERE k = ?", &[0.into()]).await.unwrap();
    assert_eq!(deleted.rows_changed(), Some(10000));
}

#[tokio::test]
async fn each_run_has_its_own_time_and_numbers() {
    let Fixture { session, .. } = &Fixture::new(
        "CREATE TABLE t (id SERIAL PRIMARY KEY, at TIMESTAMP DEFAULT now(), u UUID DEFAULT gen_random_uuid(), n INT)",
    )
    .await;
    for _ in 0..3 {
        assert!(bindings::execute_directly(session, "INSERT INTO t (n) VALUES (1), (2)", &[]).await.unwrap().is_some());
    }
    let counts = "SELECT max(id), count(DISTINCT at), count(DISTINCT u), bool_and(at BETWEEN now() - INTERVAL '1 hour' AND now()) FROM t";
    assert_eq!(rows(session, counts, &[]).await, ["6 3 6 true"]);
}
