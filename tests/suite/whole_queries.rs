//! What acceleration does to a plan: the order of its joins, the filters in its reads, and the buffers of its text.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::physical_plan::collect;
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::fixture::{Fixture, lines, options, sorted};

const STAR: &str = "
    CREATE TABLE sales (id INT PRIMARY KEY, day INT, shop INT, item INT, price DECIMAL(9, 2)) AS
        SELECT value, value / 100, value * 7 % 50, value * 7919 % 1000, value % 100 FROM range(40000);
    CREATE TABLE days (d INT PRIMARY KEY, month TEXT) AS SELECT value, concat('month ', value / 40) FROM range(400);
    CREATE TABLE shops (s INT PRIMARY KEY, town INT) AS SELECT value, value % 10 FROM range(50);
    CREATE TABLE towns (t INT PRIMARY KEY, town_name TEXT) AS SELECT value, concat('town ', value) FROM range(10);
    CREATE TABLE items (i INT PRIMARY KEY, cost DECIMAL(9, 2)) AS SELECT value, value AS cost FROM range(1000);
    CHECKPOINT;";

async fn star() -> Fixture {
    Fixture::with(options(|options| options.block_rows = 500), STAR).await
}

/// The tables, as the plan lists them.
fn tables_in(plan: &str) -> Vec<&str> {
    plan.split("table=").skip(1).filter_map(|rest| rest.split(',').next()).collect()
}

#[tokio::test]
async fn the_order_of_joins_does_not_hang_on_the_order_in_the_query() {
    let fixture = star().await;
    let filters = "day = d AND shop = s AND town = t AND item = i AND town_name = 'town 3' AND cost < 10";
    for from in
        ["sales, days, shops, towns, items", "towns, items, days, sales, shops", "days, sales, items, shops, towns"]
    {
        let sql = format!("SELECT count(*), max(month), max(town_name), max(cost) FROM {from} WHERE {filters}");
        let plan = fixture.plan(&sql).await;
        assert_eq!(tables_in(&plan), ["towns", "shops", "items", "sales", "days"], "{plan}");
        let rows = (0..40000).filter(|sale| sale * 7 % 50 % 10 == 3 && sale * 7919 % 1000 < 10).count();
        assert!(fixture.rows(&sql).await[0].starts_with(&format!("{rows} ")));
    }
}

#[tokio::test]
async fn statistics_follow_the_rows() {
    let fixture = star().await;
    let sql = "SELECT count(*) FROM items JOIN days ON i = d WHERE month = 'month 1' AND cost > 500";
    assert_eq!(tables_in(&fixture.plan(sql).await), ["days", "items"]);
    fixture.run("UPDATE items SET cost = 0 WHERE i < 995").await;
    assert_eq!(tables_in(&fixture.plan(sql).await), ["items", "days"]);
}

#[tokio::test]
async fn a_small_table_filters_the_read_of_a_large_one() {
    let fixture = star().await;
    let names = ["rows_dropped_in_reads", "blocks_skipped"];
    let [dropped, _] =
        fixture.metrics("SELECT sum(price) FROM sales JOIN items ON item = i WHERE cost < 10", names).await;
    assert!((39_000..=39_600).contains(&dropped), "{dropped}");
    let [_, skipped] =
        fixture.metrics("SELECT sum(price) FROM sales JOIN days ON day = d WHERE month = 'month 1'", names).await;
    assert!(skipped >= 70, "{skipped}");
    let beneath_groups = "SELECT max(total) FROM items JOIN (SELECT item, sum(price) AS total FROM sales GROUP BY item) ON item = i WHERE cost < 10";
    assert_eq!(fixture.metrics(beneath_groups, names).await[0], dropped);
    let beneath_limit =
        "SELECT count(*) FROM items JOIN (SELECT item FROM sales ORDER BY id LIMIT 2000) ON item = i WHERE cost < 10";
    assert_eq!(fixture.rows(beneath_limit).await, ["20"]);
}

#[tokio::test]
async fn explain_analyze_shows_each_part_and_one_setting_turns_them_off() {
    let fixture = star().await;
    let sql = "EXPLAIN ANALYZE SELECT month, sum(price) FROM sales JOIN days ON day = d WHERE month < 'month 2' GROUP BY month";
    let parts = ["NarrowAggregateExec", "NarrowHashJoinExec", "key_filters=[day]", "rows_in_array=80"];
    let plan = fixture.rows(sql).await.concat();
    assert!(parts.iter().all(|part| plan.contains(part)), "{plan}");
    let days = plan.lines().find(|line| line.contains("table=days")).unwrap();
    assert!(days.contains("output_rows=80,") && days.contains("estimated_rows=80"), "{days}");
    assert!(plan.lines().filter(|line| line.contains("Narrow")).all(|line| line.contains("estimated_rows=")), "{plan}");
    fixture.run("SET merged_index.accelerate = false").await;
    let plan = fixture.rows(sql).await.concat();
    assert!(!parts.iter().any(|part| plan.contains(part)), "{plan}");
}

#[tokio::test(flavor = "multi_thread")]
async fn more_joins_than_one_search_takes_give_their_rows() {
    let fixture = star().await;
    let joins: String =
        (1..80).map(|place| format!(" JOIN shops s{place} ON s{place}.s = s{}.town", place - 1)).collect();
    assert_eq!(fixture.rows(&format!("SELECT count(*), sum(s79.town) FROM shops s0{joins}")).await, ["50 225"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_of_joins_keeps_the_lists_of_buffers_short() {
    let fixture = Fixture::new("SET datafusion.execution.batch_size = 512").await;
    let tables = [
        ("sale", "SELECT value * 7919 % 4096 AS k, value % 10 AS shop FROM range(4000)"),
        ("shop", "SELECT value AS id, concat('a shop with a long name ', value) AS name FROM range(10)"),
        ("step", "SELECT value AS k, value * 31 % 4096 AS next FROM range(4096)"),
    ];
    for (name, rows) in tables {
        let file = fixture.path(&format!("{name}.parquet"));
        fixture.run(&format!("COPY ({rows}) TO '{file}'; CREATE TABLE {name} AS SELECT * FROM '{file}'")).await;
        fixture.run(&format!("CREATE EXTERNAL TABLE {name}_file STORED AS PARQUET LOCATION '{file}'")).await;
    }
    for (ending, accelerate) in [("", true), ("", false), ("_file", true)] {
        fixture
            .run(&format!(
                "SET merged_index.accelerate = {accelerate}; SET datafusion.optimizer.join_reordering = false"
            ))
            .await;
        let steps: String =
            (2..7).map(|place| format!(" JOIN step{ending} s{place} ON s{}.next = s{place}.k", place - 1)).collect();
        let sql = format!(
            "SELECT name, s6.next FROM shop{ending} JOIN sale{ending} s ON shop = id JOIN step{ending} s1 ON s.k = s1.k{steps}"
        );
        let batches = fixture.session.sql(&sql).await.unwrap().collect().await.unwrap();
        assert_eq!(batches.iter().map(|batch| batch.num_rows()).sum::<usize>(), 4000);
        let buffers = batches.iter().map(|batch| batch.column(0).as_string_view().data_buffers().len()).max();
        assert!(buffers < Some(2000), "{sql}: {buffers:?}");
    }
}

#[tokio::test]
async fn a_function_of_the_user_s_is_not_taken_for_ours_by_its_name() {
    let fixture = star().await;
    let first = |arguments: &[ColumnarValue]| Ok(arguments[0].clone());
    let function = create_udf(
        "checked_add",
        vec![DataType::Int32; 2],
        DataType::Int32,
        Volatility::Immutable,
        std::sync::Arc::new(first),
    );
    fixture.session.context().register_udf(function);
    assert_eq!(fixture.rows("SELECT sum(checked_add(town, s)) FROM shops").await, ["225"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn groups_that_are_nearly_all_different_are_passed_on_and_still_come_out_whole() {
    let fixture =
        Fixture::new("CREATE TABLE t AS SELECT value * 7919 % 400009 AS k, value AS v FROM range(800018)").await;
    let sql =
        "SELECT count(*), min(n), max(n), sum(total) FROM (SELECT k, count(*) AS n, sum(v) AS total FROM t GROUP BY k)";
    assert_eq!(fixture.rows(sql).await, [format!("400009 2 2 {}", 800_018u64 * 800_017 / 2)]);
}

#[tokio::test]
async fn a_group_of_nulls_has_no_total_when_other_batches_outgrow_64_bits() {
    let script = "SET datafusion.execution.target_partitions = 1;
        CREATE TABLE t (id INT PRIMARY KEY, g INT, d DECIMAL(38, 0)) AS SELECT value, value / 500,
            CASE WHEN value / 500 % 2 = 1 THEN CAST('100000000000000000000' AS DECIMAL(38, 0)) END FROM range(2500);
        CHECKPOINT";
    let fixture = Fixture::with(options(|options| options.block_rows = 500), script).await;
    let totals = "50000000000000000000000 100000000000000000000.0000";
    let expected = (0..5).map(|group| format!("{group} {}", if group % 2 == 1 { totals } else { "NULL NULL" }));
    assert_eq!(fixture.sorted("SELECT g, sum(d), avg(d) FROM t GROUP BY g").await, expected.collect::<Vec<_>>());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plan_that_is_run_again_holds_its_rows_anew() {
    let fixture = star().await;
    let sql = "SELECT count(*), count(id) FROM items LEFT JOIN sales ON item = i AND price < 1 WHERE cost < 200";
    let plan = fixture.session.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
    let paired = (0..40000).filter(|sale| sale % 100 == 0 && sale * 7919 % 1000 < 200).count();
    for _ in 0..2 {
        let batches = collect(plan.clone(), fixture.session.context().task_ctx()).await.unwrap();
        assert_eq!(lines(&batches), [format!("{} {paired}", paired + 198)]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_finished_plan_may_be_optimized_again_as_part_of_another() {
    let (fixture, host) =
        (star().await, SessionContext::new_with_config(SessionConfig::new().with_target_partitions(3)).state());
    let sql = "SELECT month, shop, sum(price), rank() OVER (PARTITION BY month ORDER BY shop DESC)
               FROM days LEFT JOIN sales ON day = d AND item < 100 GROUP BY month, shop";
    let mut plan = fixture.session.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
    for rule in host.physical_optimizers() {
        plan = rule.optimize(plan, host.config_options()).unwrap();
    }
    let rows = sorted(lines(&collect(plan, host.task_ctx()).await.unwrap()));
    fixture.run("SET merged_index.accelerate = false").await;
    assert_eq!(rows, fixture.sorted(sql).await);
}
