//! Read-only handles beside a writer, in a folder and at a URL.

use std::time::Duration;

use datafusion::physical_plan::collect;
use datafusion_merged_index::{Database, ErrorKind, Layout, Options, error_kind};

use crate::fixture::{Fixture, files_under, lines, options};
use crate::s3::S3;

const TABLES: &str = "
    CREATE TABLE p (id BIGINT PRIMARY KEY); CREATE TABLE c (k BIGINT); CREATE MERGED INDEX pc ON p (id), c (k);
    INSERT INTO p VALUES (0); INSERT INTO c VALUES (0); CHECKPOINT";
const COUNTS: &str = "SELECT count(id), count(k) FROM p FULL JOIN c ON id = k";

fn read_only(options: &mut Options) {
    (options.read_only, options.cache_bytes) = (true, 0);
}

async fn reader_of(writer: &Fixture) -> Fixture {
    let database = Database::open(writer.path("db"), options(read_only)).await.unwrap();
    Fixture {
        session: database.session().unwrap(),
        database,
        options: options(read_only),
        folder: tempfile::tempdir().unwrap(),
    }
}

async fn add(writer: &Fixture, id: usize) {
    writer.run(&format!("BEGIN; INSERT INTO p VALUES ({id}); INSERT INTO c VALUES ({id}); COMMIT")).await;
}

async fn follows_through_compaction(writer: Fixture, reader: &Fixture) -> tempfile::TempDir {
    const LAST: usize = 15;
    let write = async {
        for id in 1..=LAST {
            add(&writer, id).await;
            writer.run(if id % 2 == 0 { "CHECKPOINT" } else { "OPTIMIZE" }).await;
        }
    };
    let read = async {
        let mut seen = 0;
        while seen <= LAST {
            let counts: Vec<usize> =
                reader.rows(COUNTS).await[0].split(' ').map(|count| count.parse().unwrap()).collect();
            assert!(counts[0] == counts[1] && counts[0] >= seen, "{counts:?} after {seen}");
            seen = counts[0];
        }
    };
    tokio::join!(write, read);
    add(&writer, LAST + 1).await;
    assert_eq!(reader.rows(COUNTS).await, ["16 16"]);
    let folder = writer.close();
    assert_eq!(reader.rows(COUNTS).await, ["17 17"]);
    for sql in ["INSERT INTO p VALUES (99)", "BEGIN", "DROP TABLE p", "CHECKPOINT", "OPTIMIZE"] {
        assert!(reader.try_rows(sql).await.unwrap_err().to_string().contains("read-only"), "{sql}");
    }
    reader.run("VERIFY; BEGIN READ ONLY; COMMIT").await;
    folder
}

fn checkpoints_on_closing(options: &mut Options) {
    options.checkpoint_interval = Some(Duration::from_secs(600));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_local_reader_sees_whole_checkpoints_and_writes_nothing() {
    let writer = Fixture::with(options(checkpoints_on_closing), TABLES).await;
    let reader = reader_of(&writer).await;
    let first = reader.session.sql(COUNTS).await.unwrap().create_physical_plan().await.unwrap();
    let folder = follows_through_compaction(writer, &reader).await;
    // Its files were removed long ago.
    assert_eq!(lines(&collect(first, reader.session.context().task_ctx()).await.unwrap()), ["1 1"]);

    let contents =
        || files_under(folder.path()).into_iter().map(|file| (std::fs::read(&file).unwrap(), file)).collect::<Vec<_>>();
    let before = contents();
    Database::open(folder.path().join("db"), options(read_only)).await.unwrap().close().await.unwrap();
    assert!(Database::open(folder.path().join("absent"), options(read_only)).await.is_err());
    drop(reader);
    assert!(contents() == before);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_remote_reader_sees_whole_checkpoints_and_writes_nothing() {
    let mut s3 = S3::mock();
    let writer = s3.open("a", checkpoints_on_closing).await;
    writer.run(TABLES).await;
    follows_through_compaction(writer, &s3.open("none", read_only).await).await;
    s3.rule("{}");
    s3.open("none", read_only).await.run(COUNTS).await;
    let requests = s3.rule("{}");
    assert!(requests.contains("GET") && ["PUT", "POST", "DELETE"].iter().all(|method| !requests.contains(method)));
    assert!(!s3.disks.path().join("none").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_grace_period_outlasts_the_writer_and_a_reader_that_outlasts_it_is_told() {
    let s3 = S3::start();
    for (grace, id) in [(600, 1), (0, 2)] {
        let with_grace = |options: &mut Options| options.reader_grace = Some(Duration::from_secs(grace));
        let writer = s3.open("a", with_grace).await;
        writer.run(if id == 1 { TABLES } else { "" }).await;
        let reader = s3.open("none", read_only).await;
        reader.run("BEGIN READ ONLY").await;
        add(&writer, id).await;
        writer.run("OPTIMIZE").await;
        drop(writer);
        drop(s3.open("b", with_grace).await);
        match reader.try_rows(COUNTS).await {
            Ok(rows) => assert_eq!((grace, rows), (600, vec!["1 1".to_owned()])),
            Err(error) => {
                assert_eq!((grace, error_kind(&error)), (0, Some(ErrorKind::Busy)), "{error}");
                assert!(error.to_string().contains("grace period"));
            }
        }
        reader.run("ROLLBACK").await;
        assert_eq!(reader.rows(COUNTS).await, [format!("{0} {0}", id + 1)]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rows_layout_has_no_readers() {
    let writer = Fixture::with(options(|options| options.layout = Some(Layout::Rows)), TABLES).await;
    assert!(
        Database::open(writer.path("db"), options(read_only)).await.unwrap_err().to_string().contains("rows layout")
    );
}
