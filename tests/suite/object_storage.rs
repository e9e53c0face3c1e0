//! Databases at a URL, on a real S3 server, or on the mock where faults are injected or requests counted.

use std::time::Duration;

use datafusion_merged_index::{Database, ErrorKind, Layout, error_kind};
use tokio::sync::{Barrier, RwLock};

use crate::fixture::Fixture;
use crate::s3::{S3, SECRETS, URL};

const TABLES: &str = "
    CREATE TABLE p (id BIGINT PRIMARY KEY); CREATE TABLE c (k BIGINT, v TEXT);
    CREATE MERGED INDEX pc ON p (id), c (k)";
const IDS: &str = "SELECT id FROM p ORDER BY id";

async fn failure(fixture: &Fixture, sql: &str) -> (ErrorKind, String) {
    let error = fixture.try_rows(sql).await.unwrap_err();
    (error_kind(&error).unwrap(), format!("{error} {error:?}"))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_disk_loses_only_the_commits_since_the_last_checkpoint() {
    let s3 = S3::start();
    let first = s3.open("a", |_| {}).await;
    first.run(&format!("{TABLES}; INSERT INTO p VALUES (1); CHECKPOINT; INSERT INTO p VALUES (2)")).await;
    drop(first);
    assert_eq!(s3.open("a", |_| {}).await.rows(IDS).await, ["1", "2"]);

    let elsewhere = s3.open("b", |options| options.checkpoint_interval = Some(Duration::from_secs(600))).await;
    assert_eq!(elsewhere.rows(IDS).await, ["1"]);
    elsewhere.run("INSERT INTO p VALUES (3)").await;
    drop(elsewhere);
    // The first disk's delta no longer continues the database, and is not laid over it.
    assert_eq!(s3.open("a", |_| {}).await.rows(IDS).await, ["1", "3"]);
    let names = std::fs::read_dir(s3.disks.path().join("a")).unwrap();
    assert!(names.flatten().any(|entry| entry.file_name().to_string_lossy().starts_with("abandoned")));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_timer_checkpoints_and_tells_an_idle_writer_that_it_is_fenced() {
    let s3 = S3::start();
    let old = s3.open("a", |options| options.checkpoint_interval = Some(Duration::from_millis(100))).await;
    old.run(&format!("{TABLES}; INSERT INTO p VALUES (1)")).await;
    let reader = s3.open("none", |options| options.read_only = true).await;
    let wait = async {
        while reader.rows(IDS).await.is_empty() {}
        let _new = s3.open("b", |_| {}).await;
        while old.database.begin().await.is_ok() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), wait).await.unwrap();
    assert!(failure(&old, "INSERT INTO p VALUES (2)").await.1.contains("taken over"));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_writer_is_fenced_however_far_the_new_one_has_gone() {
    let s3 = S3::start();
    s3.open("start", |_| {}).await.run(TABLES).await;
    let mut expected = Vec::new();
    for manifests in 0..3 {
        let old = s3.open("a", |options| options.reader_grace = Some(Duration::ZERO)).await;
        let new = s3.open("b", |options| options.reader_grace = Some(Duration::ZERO)).await;
        for _ in 0..manifests {
            expected.push(expected.len().to_string());
            new.run(&format!("INSERT INTO p VALUES ({}); CHECKPOINT", expected.len() - 1)).await;
        }
        old.run("INSERT INTO c VALUES (0, 'from the old writer')").await;
        for sql in ["CHECKPOINT", "OPTIMIZE", "INSERT INTO p VALUES (99)"] {
            let (kind, message) = failure(&old, sql).await;
            assert!(kind == ErrorKind::Fenced && message.contains("taken over"), "{message}");
        }
        drop(old);
        new.run("VERIFY").await;
        let reader = s3.open("none", |options| options.read_only = true).await;
        assert_eq!((reader.rows(IDS).await, reader.rows("SELECT * FROM c").await), (expected.clone(), Vec::new()));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn competing_writers_lose_nothing_that_they_checkpointed() {
    let s3 = S3::start();
    s3.open("start", |_| {}).await.run(TABLES).await;
    let (both_open, turns) = (Barrier::new(2), RwLock::new(()));
    let compete = async |disk: &str, first: i64| {
        let mut safe = Vec::new();
        for id in first..first + 16 {
            // Every fourth attempt is undisturbed, or the two might fence each other every time.
            let _turn = match id % 4 {
                1 => (None, Some(turns.write().await)),
                _ => (Some(turns.read().await), None),
            };
            let options = s3.options(disk, |options| options.reader_grace = Some(Duration::ZERO));
            let write = async {
                let opened = Database::open(URL, options).await;
                // The first attempts overlap, or the two might never meet.
                if id == first {
                    both_open.wait().await;
                }
                let session = opened?.session()?;
                session.sql(&format!("INSERT INTO p VALUES ({id})")).await?;
                session.sql("OPTIMIZE").await
            };
            match write.await {
                Ok(_) => safe.push(id.to_string()),
                Err(error) => {
                    assert!(matches!(error_kind(&error), Some(ErrorKind::Busy | ErrorKind::Fenced)), "{error}")
                }
            }
            tokio::time::sleep(Duration::from_millis(id as u64 * 37 % 150)).await;
        }
        safe
    };
    let (a, b) = tokio::join!(compete("a", 0), compete("b", 100));
    assert!(!a.is_empty() && !b.is_empty(), "each must checkpoint something: {a:?} and {b:?}");
    assert!(a[0] != "0" || b[0] != "100", "one of the first attempts must be fenced");
    let last = s3.open("c", |_| {}).await;
    last.run("VERIFY").await;
    let found = last.rows(IDS).await;
    assert!(a.iter().chain(&b).all(|id| found.contains(id)), "{a:?} and {b:?} in {found:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn throttling_time_outs_and_lost_replies_do_no_damage() {
    let mut s3 = S3::mock();
    s3.timeout = Some("5s");
    let writer = s3.open("a", |options| options.reader_grace = Some(Duration::ZERO)).await;
    writer.run(TABLES).await;
    let (mut expected, mut failures) = (Vec::new(), 0);
    for files in ["manifests/", "runs/"] {
        for (fault, is_overcome) in [
            ("throttle", true),
            ("lose reply", true),
            ("time out", false),
            ("lose reply for good", false),
            ("deny", false),
        ] {
            expected.push(expected.len().to_string());
            writer
                .run(&format!("INSERT INTO p VALUES ({}); OPTIMIZE; INSERT INTO c VALUES (0, '')", expected.len() - 1))
                .await;
            s3.rule(&format!(r#"{{"having": ["PUT", "{files}"], "faults": ["{fault}"], "times": 1}}"#));
            if let Err(error) = writer.try_rows("CHECKPOINT").await {
                assert!(!is_overcome && error_kind(&error) == Some(ErrorKind::Io), "{fault}: {error}");
                failures += 1;
            }
            assert!(s3.rule("{}").contains(files));
        }
    }
    assert!(failures > 0, "no fault reached a checkpoint");
    s3.rule(r#"{"faults": ["throttle", "lose reply", null, null, null, null, null, null]}"#);
    for _ in 0..5 {
        expected.push(expected.len().to_string());
        writer.run(&format!("INSERT INTO p VALUES ({}); OPTIMIZE", expected.len() - 1)).await;
    }
    let last = s3.open("b", |_| {}).await;
    last.run("VERIFY").await;
    assert_eq!((last.rows(IDS).await, last.rows("SELECT count(*) FROM c").await), (expected, vec!["10".into()]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_table_is_read_in_few_requests() {
    let mut s3 = S3::mock();
    let writer = s3.open("a", |options| (options.block_rows, options.cache_bytes) = (500, 64 << 20)).await;
    writer.run("CREATE TABLE t AS SELECT value AS n, sha512(value::TEXT) AS hash FROM range(140000)").await;
    let files = s3.rule("{}").matches("PUT /bucket/shop/db/runs/").count();
    assert_eq!(files, 3);
    let explained = writer.rows("EXPLAIN ANALYZE SELECT max(n), max(hash) FROM t").await.concat();
    let requests = s3.rule("{}").matches("GET").count();
    // The plan does not count the footers, of which two partitions may both read one.
    let is_counted = |footers| explained.contains(&format!("requests={}", requests - footers));
    assert!((files..30).contains(&requests) && (files..files + 2).any(is_counted), "{requests}: {explained}");
    assert_eq!(writer.rows("SELECT max(n), count(DISTINCT hash) FROM t").await, ["139999 140000"]);
    assert_eq!(s3.rule("{}"), "[]");

    writer.run("BACKUP TO 's3://bucket/copy'").await;
    assert!(failure(&writer, &format!("BACKUP TO '{URL}'")).await.1.contains("not empty"));
    let copy = Database::open("s3://bucket/copy", s3.options("b", |_| {})).await.unwrap().session().unwrap();
    assert_eq!(copy.sql("SELECT * FROM t").await.unwrap().count().await.unwrap(), 140_000);
}

const LARGE: &str = "CREATE OR REPLACE TABLE t AS SELECT value AS n, sha512(value::TEXT) AS hash FROM range(300000)";

#[tokio::test(flavor = "multi_thread")]
async fn a_real_server_takes_an_upload_in_parts() {
    let s3 = S3::start();
    s3.open("a", |options| options.block_rows = 5000).await.run(LARGE).await;
    assert_eq!(s3.open("b", |_| {}).await.rows("VERIFY").await, ["t 300000 ok"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upload_has_equal_parts_outlasts_a_lost_reply_and_is_removed_if_it_fails() {
    let mut s3 = S3::mock();
    let writer = s3.open("a", |options| (options.block_rows, options.file_bytes) = (5000, 64 << 20)).await;
    s3.rule(r#"{"having": ["POST", "uploadId"], "faults": ["lose reply"], "times": 1}"#);
    writer.run(LARGE).await;
    let requests = s3.rule(r#"{"having": ["partNumber=2"], "faults": ["deny"]}"#);
    assert_eq!([requests.matches("partNumber=").count(), requests.matches(" 8388608").count()], [3, 2], "{requests}");
    assert_eq!(failure(&writer, LARGE).await.0, ErrorKind::Io);
    let is_abort = |request: &str| request.contains("DELETE") && request.contains("uploadId");
    let aborted = async {
        while !s3.rule("{}").split(',').any(is_abort) {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), aborted).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upload_may_take_longer_than_the_librarys_limit() {
    let mut s3 = S3::mock();
    s3.timeout = None;
    let writer = s3.open("a", |_| {}).await;
    writer.run("CREATE TABLE t AS SELECT 1 AS k").await;
    s3.rule(r#"{"having": ["PUT", "runs/"], "faults": ["slow line"], "times": 1}"#);
    writer.run("INSERT INTO t VALUES (2); CHECKPOINT").await;
    let requests = s3.rule("{}");
    let mut uploads: Vec<_> =
        requests.split('"').filter(|line| line.starts_with("PUT") && line.contains("runs/")).collect();
    assert!(!uploads.is_empty() && uploads.pop().is_some_and(|last| !uploads.contains(&last)), "{requests}");
    assert!(uploads.windows(2).all(|pair| pair[0] != pair[1]), "{requests}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_prefix_that_a_console_has_made_is_empty() {
    let mut s3 = S3::mock();
    s3.rule(r#"{"marker": "shop/db/"}"#);
    s3.open("a", |_| {}).await.run(TABLES).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn plain_http_is_refused_with_the_setting_that_allows_it() {
    let settings = [
        ("aws_endpoint", "http://127.0.0.1:1"),
        ("aws_access_key_id", SECRETS[0]),
        ("aws_secret_access_key", SECRETS[1]),
    ];
    let options = crate::fixture::options(|options| options.storage_options = settings.into_iter().collect());
    assert!(Database::open(URL, options).await.unwrap_err().to_string().contains("AWS_ALLOW_HTTP"));
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_be_a_database_is_refused_and_credentials_stay_hidden() {
    let mut s3 = S3::mock();
    let refusal = async |s3: &S3, url: &str, layout| {
        let error = Database::open(url, s3.options("a", |options| options.layout = layout)).await.unwrap_err();
        format!("{error} {error:?}")
    };
    s3.rule(r#"{"faults": ["ignore conditions"]}"#);
    assert!(refusal(&s3, URL, None).await.contains("conditional writes"));
    s3.rule("{}");
    let writer = s3.open("a", |_| {}).await;
    writer.run(&format!("{TABLES}; INSERT INTO p VALUES (1); CHECKPOINT")).await;
    let mut texts = vec![writer.plan("SELECT * FROM p").await, format!("{:?} {:?}", writer.database, writer.options)];
    drop(writer);
    for (url, layout, cause) in [
        ("s3://bucket/shop", None, "other files"),
        ("s3://bucket/other", None, "local folder of"),
        ("s3://bucket/rows", Some(Layout::Rows), "rows layout"),
        ("s3://DUMMYKEYID:dummy-secret@bucket/db", None, "only a bucket"),
        ("az://container/db?sig=dummy-token", None, "only a bucket"),
        ("ftp://bucket/db", None, "must start with"),
        ("s3://absent/db", None, "NoSuchBucket"),
    ] {
        texts.push(refusal(&s3, url, layout).await);
        assert!(texts[texts.len() - 1].contains(cause), "{texts:?}");
    }
    s3.rule(r#"{"faults": ["deny"]}"#);
    texts.push(refusal(&s3, URL, None).await);
    assert!(texts[texts.len() - 1].contains("AccessDenied"));
    assert!(texts.iter().all(|text| SECRETS.iter().all(|secret| !text.contains(secret))), "{texts:?}");
}
