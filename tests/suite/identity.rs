//! No handle and no local folder goes on with a database that has been replaced.

use datafusion_merged_index::{Database, ErrorKind, error_kind};

use crate::fixture::{Fixture, copy_folder, files_under, lines, options};
use crate::s3::S3;

const ROWS: &str = "SELECT * FROM t ORDER BY k";

async fn kind_of_failure(fixture: &Fixture, sql: &str) -> Option<ErrorKind> {
    error_kind(&fixture.try_rows(sql).await.unwrap_err())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_follows_a_restored_backup() {
    let writer = Fixture::new("CREATE TABLE t AS SELECT 1 AS k").await;
    let (database, backup) = (writer.path("db"), writer.path("backup"));
    writer.run(&format!("BACKUP TO '{backup}'; INSERT INTO t VALUES (2); CHECKPOINT; OPTIMIZE")).await;
    let reader =
        Database::open(&database, options(|options| options.read_only = true)).await.unwrap().session().unwrap();
    let read = async || Ok::<_, datafusion::error::DataFusionError>(lines(&reader.sql(ROWS).await?.collect().await?));
    assert_eq!(read().await.unwrap(), ["1", "2"]);
    let _folder = writer.close();
    std::fs::remove_dir_all(&database).unwrap();
    assert!(read().await.unwrap_err().to_string().contains("has been removed"));
    copy_folder(backup.as_ref(), database.as_ref());
    assert_eq!(read().await.unwrap(), ["1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_leaves_a_new_database_in_its_folder_alone() {
    let old = Fixture::new("CREATE TABLE t AS SELECT 1 AS k; INSERT INTO t VALUES (2)").await;
    std::fs::remove_dir_all(old.path("db")).unwrap();
    let _new = Database::open(old.path("db"), options(|_| {})).await.unwrap();
    let before = files_under(old.path("db").as_ref());
    for sql in ["INSERT INTO t VALUES (3)", "CHECKPOINT"] {
        assert_eq!(kind_of_failure(&old, sql).await, Some(ErrorKind::Fenced));
    }
    assert_eq!(files_under(old.path("db").as_ref()), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_leaves_a_new_database_at_its_url_alone() {
    let mut s3 = S3::mock();
    let old = s3.open("a", |_| {}).await;
    old.run(
        "CREATE TABLE t AS SELECT 1 AS k; CREATE TABLE u (k INT); CREATE TABLE w (k INT); INSERT INTO t VALUES (2)",
    )
    .await;
    s3.rule(r#"{"empty": true}"#);
    s3.open("b", |_| {}).await.run("CREATE TABLE t AS SELECT 7 AS k").await;
    assert_eq!(kind_of_failure(&old, "CHECKPOINT").await, Some(ErrorKind::Fenced));
    drop(old);
    let again = s3.open("a", |_| {}).await;
    assert_eq!(again.rows(ROWS).await, ["7"]);
    assert!(again.database.warnings()[0].contains("set aside"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_commit_that_a_reader_has_seen_stays() {
    let mut s3 = S3::mock();
    let writer = s3.open("a", |_| {}).await;
    s3.rule(r#"{"having": ["PUT", "manifests/"], "faults": ["lose reply for good"], "times": 1}"#);
    assert!(writer.error("CREATE TABLE t AS SELECT 1 AS k").await.contains("may have been made"));
    let reader = s3.open("none", |options| options.read_only = true).await;
    assert_eq!(reader.rows(ROWS).await, ["1"]);
    writer.run("CREATE TABLE u (k INT)").await;
    assert_eq!([writer.rows(ROWS).await, reader.rows(ROWS).await], [["1"], ["1"]]);
}
