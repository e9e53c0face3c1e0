//! A real scheduler and two real executors, against one process.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::error::{DataFusionError, Result};
use datafusion_merged_index::{Database, ErrorKind, Options, Session, error_kind};
use merged_index_ballista::local_cluster::LocalCluster;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};
use tempfile::TempDir;

const TABLES: &str = "
    CREATE TABLE a AS SELECT value AS id, nullif(value % 400, 7) AS k, value % 3 AS j, 'a' || value AS s FROM range(900);
    CREATE TABLE b AS SELECT value AS id, CASE WHEN value < 80 THEN 250 ELSE nullif(value % 350 + 200, 201) END AS k,
        value % 2 AS j FROM range(1200);
    CREATE MERGED INDEX ab ON a (k, j), b (k, j);
    DELETE FROM b WHERE id % 11 = 0;
    CHECKPOINT";
/// A cluster that has lost its way fails the test, and does not hang it.
const PATIENCE: Duration = Duration::from_secs(240);

struct Fixture {
    cluster: LocalCluster,
    writer: Session,
    client: Session,
    database: Database,
    files: TempDir,
    _folder: TempDir,
}

impl Fixture {
    async fn new() -> Self {
        Self::at(None).await
    }

    async fn at(url: Option<&str>) -> Self {
        let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
        (options.block_rows, options.reader_grace) = (32, Some(Duration::from_secs(600)));
        let location = url.map_or(folder.path(), Path::new);
        options.local_folder = Some(folder.path().into());
        options.file_bytes = 4000;
        let database = Database::open(location, options).await.unwrap();
        let writer = database.session().unwrap();
        for statement in TABLES.split(';') {
            writer.sql(statement).await.unwrap();
        }
        let programs = [env!("CARGO_BIN_EXE_merged-index-scheduler"), env!("CARGO_BIN_EXE_merged-index-executor")];
        let cluster = LocalCluster::start(2, |role| Command::new(programs[usize::from(role == "executor")])).unwrap();
        let client = merged_index_ballista::connect(&cluster.url, location).await.unwrap();
        client.sql("SET datafusion.execution.target_partitions = 5").await.unwrap();
        Self { cluster, writer, client, database, files: tempfile::tempdir().unwrap(), _folder: folder }
    }
}

async fn printed(session: &Session, sql: &str) -> String {
    let batches = async { session.sql(sql).await?.collect().await };
    let batches =
        tokio::time::timeout(PATIENCE, batches).await.unwrap().unwrap_or_else(|error| panic!("{sql}: {error}"));
    pretty_format_batches(&batches).unwrap().to_string()
}

async fn sorted(session: &Session, sql: &str) -> Vec<String> {
    let text = printed(session, sql).await;
    let mut rows: Vec<_> = text.lines().skip(3).filter(|line| line.starts_with('|')).map(str::to_owned).collect();
    rows.sort();
    rows
}

#[tokio::test(flavor = "multi_thread")]
async fn every_join_type_gives_the_rows_of_one_process_with_no_shuffle_below_it() {
    let Fixture { writer, client, cluster: _cluster, _folder, .. } = Fixture::new().await;
    let kinds = ["INNER", "LEFT", "RIGHT", "FULL", "LEFT SEMI", "RIGHT SEMI", "LEFT ANTI", "RIGHT ANTI"];
    let conditions = ["a.k = b.k AND a.j = b.j", "a.k = b.k AND a.id < b.id"];
    let joins = kinds.iter().flat_map(|kind| conditions.map(|on| format!("SELECT * FROM a {kind} JOIN b ON {on}")));
    let others = [
        "SELECT id FROM a WHERE j = 0 OR EXISTS (SELECT 1 FROM b WHERE b.k = a.k)",
        "SELECT id FROM a WHERE k NOT IN (SELECT k FROM b WHERE k IS NOT NULL)",
        "SELECT count(*) FROM a WHERE k NOT IN (SELECT k FROM b)",
        "SELECT count(*) FROM a JOIN b ON a.k IS NOT DISTINCT FROM b.k",
        "SELECT a.j, count(*), max(upper(s)) FROM a JOIN b ON a.k = b.k WHERE a.k BETWEEN 240 AND 300 GROUP BY 1",
        "SELECT a.id, b.id FROM a JOIN b ON a.k = b.k ORDER BY 1 DESC, 2 LIMIT 7",
        "SELECT count(*) FROM a JOIN b ON a.k = b.k JOIN a c ON c.id = b.id WHERE c.s LIKE '%1'",
    ];
    writer.sql("SET merged_index.enabled = false").await.unwrap();
    for sql in joins.chain(others.map(String::from)) {
        let expected = sorted(&writer, &sql).await;
        assert!(!expected.is_empty() && sorted(&client, &sql).await == expected, "{sql}");
        let plan = printed(&client, &format!("EXPLAIN {sql}")).await;
        let below: Vec<_> = plan.split("MergedIndexJoinExec").skip(1).filter_map(|rest| rest.lines().nth(1)).collect();
        assert!(!below.is_empty() && below.iter().all(|line| line.contains("DataSourceExec")), "{plan}");
    }
    assert_eq!(sorted(&client, "SELECT table_name FROM merged_index.tables").await.len(), 2);
    assert!(client.sql("DELETE FROM a").await.unwrap_err().to_string().contains("read-only"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_other_joins_have_the_order_that_one_process_gives_them() {
    let Fixture { writer, client, cluster: _cluster, _folder, .. } = Fixture::new().await;
    let sql =
        "SELECT count(*), max(x.s), max(z.s) FROM a x JOIN b y ON x.id = y.id JOIN a z ON z.id = y.j WHERE z.id < 2";
    let reads = async |session: &Session| {
        let plan = printed(session, &format!("EXPLAIN {sql}")).await;
        let reads = plan.split("MergedIndexScanExec").skip(1).filter_map(|rest| rest.lines().next());
        reads.map(|read| (read.contains("table=a"), read.contains(" filters="))).take(3).collect::<Vec<_>>()
    };
    let order = reads(&writer).await;
    assert_eq!(order[0], (true, true));
    assert_eq!(reads(&client).await, order);
    assert_eq!(sorted(&client, sql).await, sorted(&writer, sql).await);
}

/// Queries go to the cluster, and the rest to the writer.
#[derive(Clone)]
struct Driver {
    writer: Session,
    client: Session,
}

#[async_trait]
impl AsyncDB for Driver {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>> {
        self.writer.sql("CHECKPOINT").await?;
        let is_query = ["SELECT", "WITH", "SET"].iter().any(|word| sql.starts_with(word));
        let batches = if is_query { &self.client } else { &self.writer }.sql(sql).await?.collect().await?;
        let (options, mut rows) = (FormatOptions::new().with_null("NULL"), Vec::new());
        for (batch, row) in batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| (batch, row))) {
            let cell = |column: &_| ArrayFormatter::try_new(column, &options).unwrap().value(row).to_string();
            rows.push(batch.columns().iter().map(|column| cell(&**column)).collect());
        }
        Ok(DBOutput::Rows { types: Vec::new(), rows })
    }

    async fn shutdown(&mut self) {}
}

#[tokio::test(flavor = "multi_thread")]
async fn the_mends_hold_on_a_cluster() {
    let (fixture, mut failures, mut count) = (Fixture::new().await, Vec::new(), 0);
    for file in std::fs::read_dir("../tests/cases/mends").unwrap().map(|entry| entry.unwrap().path()) {
        // The client cannot see the writer's temporary tables.
        if std::fs::read_to_string(&file).unwrap().contains("CREATE TEMP") {
            continue;
        }
        let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
        options.reader_grace = Some(PATIENCE);
        let writer = Database::open(&folder, options).await.unwrap().session().unwrap();
        let driver =
            Driver { writer, client: merged_index_ballista::connect(&fixture.cluster.url, &folder).await.unwrap() };
        let mut runner = Runner::new(|| async { Ok(driver.clone()) });
        let outcome = tokio::time::timeout(PATIENCE, runner.run_file_async(&file)).await.unwrap();
        failures.extend(outcome.err().map(|error| error.to_string()));
        count += 1;
    }
    assert!(count > 0 && failures.is_empty(), "{}", failures.join("\n"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_reads_the_manifest_that_it_was_planned_on() {
    let Fixture { writer, client, cluster: _cluster, _folder, .. } = Fixture::new().await;
    let sql = "SELECT count(*) FROM a JOIN b ON a.k = b.k";
    let before = printed(&writer, sql).await;
    let plan = client.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
    for statement in ["DELETE FROM a WHERE id % 2 = 0", "OPTIMIZE"] {
        writer.sql(statement).await.unwrap();
    }
    let late = datafusion::physical_plan::collect(plan, client.context().task_ctx()).await.unwrap();
    assert_eq!(pretty_format_batches(&late).unwrap().to_string(), before);
    assert_ne!(printed(&writer, sql).await, before);
    assert_eq!(printed(&client, sql).await, printed(&writer, sql).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_survives_the_death_of_an_executor_and_reads_each_range_once() {
    let mut fixture = Fixture::new().await;
    let sql = "SELECT count(*), sum(ascii(md5(repeat(s, 8000 + b.j)))) FROM a JOIN b ON a.k = b.k";
    let (client, before) = (fixture.client.clone(), fixture.cluster.shuffled_bytes());
    let query = tokio::spawn(async move { printed(&client, sql).await });
    while fixture.cluster.shuffled_bytes() == before && !query.is_finished() {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    assert!(!query.is_finished());
    drop(fixture.cluster.executors.remove(0));
    assert_eq!(query.await.unwrap(), printed(&fixture.writer, sql).await);
}

const SOURCE: &str = "SELECT value * 7919 % 3000 AS id, value % 70 AS k, 's' || value AS s FROM range(3000)";
const SUMS: &str = "SELECT count(*), count(DISTINCT id), sum(id * k), sum(length(s)) FROM";

impl Fixture {
    /// A writer on the cluster, with the rows of [`SOURCE`] in four files of the outside table `outside`.
    async fn loader(&self) -> Session {
        let loader = merged_index_ballista::connect_writer(&self.cluster.url, &self.database).await.unwrap();
        let files = self.files.path().display();
        for part in 0..4 {
            let copy = format!("COPY (SELECT * FROM ({SOURCE}) WHERE k % 4 = {part}) TO '{files}/{part}.parquet'");
            printed(&self.writer, &copy).await;
        }
        printed(&loader, "SET datafusion.execution.target_partitions = 4").await;
        printed(&loader, &format!("CREATE EXTERNAL TABLE outside STORED AS PARQUET LOCATION '{files}/'")).await;
        loader
    }

    async fn assert_holds_source(&self, table: &str) {
        let expected = sorted(&self.writer, &format!("{SUMS} ({SOURCE})")).await;
        let cells = |rows: Vec<String>| rows.concat().replace(' ', "");
        assert_eq!(cells(sorted(&self.writer, &format!("{SUMS} {table}")).await), cells(expected), "{table}");
        printed(&self.writer, "VERIFY").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn executors_write_loads_and_indexes_and_one_commit_publishes_them() {
    let fixture = Fixture::new().await;
    let loader = fixture.loader().await;
    let statements = [
        "CREATE TABLE keyed (PRIMARY KEY (id)) AS SELECT * FROM outside",
        "CREATE TABLE plain AS SELECT * FROM keyed WHERE id < 1000",
        "CREATE MERGED INDEX both_by_k ON keyed (k), plain (k)",
        "INSERT INTO plain SELECT * FROM outside WHERE id >= 1000",
    ];
    for sql in statements {
        let before = fixture.cluster.job_folders();
        printed(&loader, sql).await;
        // The executors' outcomes pass through their shuffle files.
        assert!(!fixture.cluster.job_folders().is_subset(&before), "{sql}");
    }
    // The first has its duplicates in different tasks, and the second has them in the table.
    for sql in [
        "CREATE TABLE twice (PRIMARY KEY (id)) AS SELECT id / 2 AS id FROM outside WHERE id < 2",
        "INSERT INTO keyed SELECT * FROM outside",
    ] {
        let error = loader.sql(sql).await.unwrap_err();
        assert_eq!(error_kind(&error), Some(ErrorKind::Constraint), "{error}");
    }
    assert!(loader.sql("INSERT INTO plain SELECT 1 / (id - 7), k, s FROM outside").await.is_err());
    fixture.assert_holds_source("keyed").await;
    fixture.assert_holds_source("plain").await;

    // What only the writer has is read there.
    for sql in [
        "BEGIN",
        "INSERT INTO keyed VALUES (-1, 0, '')",
        "CREATE TABLE copy AS SELECT * FROM keyed",
        "COMMIT",
        "DELETE FROM copy WHERE id = 5",
    ] {
        printed(&loader, sql).await;
    }
    assert!(printed(&loader, "SELECT count(*), min(id) FROM copy").await.replace(' ', "").contains("|3000|-1|"));
}

#[tokio::test(flavor = "multi_thread")]
async fn executors_build_load_and_join_a_hierarchy() {
    let fixture = Fixture::new().await;
    let loader = fixture.loader().await;
    for sql in [
        "CREATE TABLE orders (PRIMARY KEY (id)) AS SELECT * FROM outside WHERE id < 2000",
        "CREATE TABLE lines AS SELECT id AS order_id, s AS item FROM outside WHERE k < 30",
        "CREATE MERGED INDEX sales ON a INCLUDE (j) JOIN orders ON orders.k = a.id JOIN lines ON order_id = orders.id",
        "INSERT INTO lines SELECT id, s FROM outside WHERE k >= 30",
        // These adopt lines.
        "INSERT INTO orders SELECT * FROM outside WHERE id >= 2000",
        "CHECKPOINT",
    ] {
        printed(&loader, sql).await;
    }
    fixture.assert_holds_source("orders").await;
    printed(&fixture.writer, "SET merged_index.enabled = false").await;
    for sql in [
        "SELECT a.j, count(*), max(item) FROM a LEFT JOIN orders ON orders.k = a.id LEFT JOIN lines ON order_id = orders.id GROUP BY 1",
        // The first table's text is fetched from its home.
        "SELECT a.s, item FROM a JOIN orders ON orders.k = a.id JOIN lines ON order_id = orders.id WHERE orders.id IN (5, 2500)",
    ] {
        let (expected, plan) =
            (sorted(&fixture.writer, sql).await, printed(&fixture.client, &format!("EXPLAIN {sql}")).await);
        assert!(!expected.is_empty() && sorted(&fixture.client, sql).await == expected, "{sql}");
        assert!(plan.contains("MergedIndexJoinExec") && !plan.contains("HashJoinExec"), "{plan}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_load_survives_the_death_of_an_executor_with_each_row_once() {
    let mut fixture = Fixture::new().await;
    let loader = fixture.loader().await;
    let sql = "CREATE TABLE t AS SELECT * FROM outside WHERE md5(repeat(s, 20000)) <> ''";
    let before = fixture.cluster.shuffled_bytes();
    let load = tokio::spawn(async move { printed(&loader, sql).await });
    while fixture.cluster.shuffled_bytes() == before && !load.is_finished() {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    assert!(!load.is_finished());
    drop(fixture.cluster.executors.remove(0));
    load.await.unwrap();
    fixture.assert_holds_source("t").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "the next test runs it, with credentials in its environment"]
async fn on_s3() {
    let Ok(url) = std::env::var("DATABASE_ON_LOOPBACK") else { return };
    let fixture = Fixture::at(Some(&url)).await;
    printed(&fixture.loader().await, "CREATE TABLE t (PRIMARY KEY (id)) AS SELECT * FROM outside").await;
    fixture.assert_holds_source("t").await;
    let Fixture { writer, client, cluster: _cluster, _folder, .. } = fixture;
    let sql = "SELECT * FROM a FULL JOIN b ON a.k = b.k";
    assert_eq!(sorted(&client, sql).await, sorted(&writer, sql).await);
    let plan = printed(&client, &format!("EXPLAIN {sql}")).await;
    assert!(plan.contains("MergedIndexJoinExec") && !plan.contains("dummy"), "{plan}");
}

#[test]
fn executors_read_and_write_a_database_on_s3() {
    let mut server = Command::new("../target/python/bin/python");
    server.arg("../tests/s3_server.py").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut server = server.spawn().expect("scripts/test installs the S3 server");
    let port = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let mut test = Command::new(std::env::current_exe().unwrap());
    test.args(["--exact", "on_s3", "--ignored"]).env("DATABASE_ON_LOOPBACK", "s3://bucket/db");
    test.env("AWS_ENDPOINT", format!("http://127.0.0.1:{port}")).env("AWS_ALLOW_HTTP", "true");
    let output =
        test.env("AWS_ACCESS_KEY_ID", "dummy-id").env("AWS_SECRET_ACCESS_KEY", "dummy-secret").output().unwrap();
    server.wait().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(printed.contains("1 passed"), "{printed}");
}

#[test]
fn the_demonstration_runs() {
    let mut demo = Command::new(env!("CARGO_BIN_EXE_merged-index-cluster-demo"));
    let output = demo.args(["--scale=0.002", "--runs=1"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(String::from_utf8_lossy(&output.stdout).contains("| Merged index |"));
}
