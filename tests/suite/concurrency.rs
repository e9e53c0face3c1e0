//! Readers and writers at the same time.

use std::collections::BTreeSet;
use std::time::Duration;

use datafusion_merged_index::{Database, ErrorKind, error_kind};
use tokio::sync::watch;

use crate::fixture::{Fixture, KINDS, files_under, lines, options};

const BANK: &str = "
    CREATE TABLE accounts (id BIGINT PRIMARY KEY, balance BIGINT) AS SELECT value, 0 FROM range(20);
    CREATE TABLE entries (account BIGINT, amount BIGINT);
    CREATE MERGED INDEX ledger ON accounts (id), entries (account);";
const IMBALANCE: &str = "SELECT (SELECT sum(balance) FROM accounts) - (SELECT count(*) FROM entries)";
const ENTRIES: &str = "SELECT count(*) FROM entries";

/// Holds a writer until the reader has made a check from start to end. The one under way may be half done.
async fn wait_for_a_check(checks: &mut watch::Receiver<usize>) {
    let done = *checks.borrow();
    checks.wait_for(|&count| count >= done + 2).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn readers_never_see_half_a_commit_and_writers_lose_no_update() {
    for (store, layout) in KINDS {
        let options = options(|options| {
            (options.store, options.layout, options.checkpoint_bytes, options.block_rows) =
                (Some(store), Some(layout), 3000, 8);
            options.file_bytes = 1;
        });
        let fixture = Fixture::with(options, &format!("{BANK} CREATE TABLE counter AS SELECT 0 AS n")).await;
        let (checks, mut seen) = (watch::Sender::new(0), BTreeSet::new());
        let writers = [0, 1].map(|_| {
            let (session, mut checks) = (fixture.database.session().unwrap(), checks.subscribe());
            tokio::spawn(async move {
                for round in 0..25 {
                    let (credit, entry) = (
                        format!("UPDATE accounts SET balance = balance + 1 WHERE id % 5 = {round} % 5"),
                        format!("INSERT INTO entries SELECT id, 1 FROM accounts WHERE id % 5 = {round} % 5"),
                    );
                    for sql in ["BEGIN", &credit, &entry, "COMMIT", "UPDATE counter SET n = n + 1"] {
                        session.sql(sql).await.unwrap();
                        if sql == credit && round % 5 == 0 {
                            wait_for_a_check(&mut checks).await;
                        }
                    }
                }
            })
        });
        while !writers.iter().all(|writer| writer.is_finished()) {
            let unbalanced = "SELECT id FROM accounts LEFT JOIN entries ON id = account GROUP BY id, balance HAVING balance <> count(amount)";
            assert_eq!(fixture.rows(unbalanced).await, [""; 0], "{store}, {layout}");
            assert_eq!(fixture.rows(IMBALANCE).await, ["0"], "{store}, {layout}");
            seen.extend(fixture.rows(ENTRIES).await);
            checks.send_modify(|count| *count += 1);
        }
        futures::future::try_join_all(writers).await.unwrap();
        assert!(seen.len() >= 10, "{store}, {layout}: the writers were held ten times, and the reader saw {seen:?}");
        assert_eq!(fixture.rows("SELECT n, (SELECT sum(balance) FROM accounts) FROM counter").await, ["50 200"]);
    }
}

#[tokio::test]
async fn a_reader_does_not_wait_for_a_writer_and_a_second_writer_times_out() {
    let fixture = Fixture::with(
        options(|options| options.write_timeout = Duration::from_millis(50)),
        &format!("{BANK} BEGIN; DELETE FROM accounts"),
    )
    .await;
    let other = fixture.database.session().unwrap();
    assert_eq!(other.sql("SELECT * FROM accounts").await.unwrap().count().await.unwrap(), 20);
    assert_eq!(error_kind(&other.sql("DELETE FROM entries").await.unwrap_err()), Some(ErrorKind::Busy));
    let again = Database::open(fixture.path("db"), options(|_| {})).await.unwrap_err();
    assert!(error_kind(&again) == Some(ErrorKind::Busy) && again.to_string().contains("in use"));
}

#[tokio::test]
async fn a_write_planned_before_another_commit_acts_on_that_commit() {
    let fixture = Fixture::new(BANK).await;
    let context = fixture.session.context();
    let stale = context
        .sql("UPDATE accounts SET balance = balance + (SELECT max(balance) FROM accounts)")
        .await
        .unwrap()
        .create_physical_plan()
        .await
        .unwrap();
    fixture.run("UPDATE accounts SET balance = 5; CREATE INDEX by_balance ON accounts (balance) INCLUDE ()").await;
    datafusion::physical_plan::collect(stale, context.task_ctx()).await.unwrap();
    assert_eq!(fixture.rows("SELECT count(*) FROM accounts WHERE balance = 10").await, ["20"]);
}

#[tokio::test]
async fn a_snapshot_keeps_its_files_and_no_longer() {
    let fixture = Fixture::new(&format!("{BANK} BEGIN READ ONLY")).await;
    let other = fixture.database.session().unwrap();
    for sql in ["DELETE FROM accounts WHERE id > 0", "OPTIMIZE"] {
        other.sql(sql).await.unwrap();
    }
    assert_eq!(fixture.rows("SELECT sum(id) FROM accounts").await, ["190"]);
    assert_eq!(lines(&other.sql("SELECT id FROM accounts").await.unwrap().collect().await.unwrap()), ["0"]);
    fixture.run("COMMIT").await;
    drop(other);
    let folder = fixture.close();
    assert_eq!(files_under(&folder.path().join("db")).len(), 3, "a lock, a manifest and a run");
}

#[tokio::test(flavor = "multi_thread")]
async fn steady_writes_leave_few_runs_and_a_small_delta() {
    let fixture = Fixture::with(options(|options| options.checkpoint_bytes = 2000), BANK).await;
    for round in 0..150 {
        fixture.run(&format!("INSERT INTO entries SELECT value, {round} FROM range(4)")).await;
        let ledger = fixture.database.snapshot().indexes().swap_remove(0);
        assert!(ledger.runs <= 18 && ledger.pending_entries <= 250, "{ledger:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_taken_during_writes_holds_whole_commits() {
    let fixture = Fixture::with(options(|options| options.checkpoint_bytes = 2000), BANK).await;
    let session = fixture.database.session().unwrap();
    let ((checks, mut checked), mut seen) = (watch::channel(0), BTreeSet::new());
    let writer = tokio::spawn(async move {
        let credit = "UPDATE accounts SET balance = balance + 1";
        for round in 0..30 {
            for sql in ["BEGIN", credit, "INSERT INTO entries SELECT id, 1 FROM accounts", "COMMIT"] {
                session.sql(sql).await.unwrap();
                if sql == credit && round % 10 == 5 {
                    wait_for_a_check(&mut checked).await;
                }
            }
        }
    });
    while !writer.is_finished() {
        let folder = tempfile::tempdir().unwrap();
        fixture.run(&format!("BACKUP TO '{}'; VERIFY", folder.path().join("db").display())).await;
        let copy = Fixture::open(folder, options(|_| {})).await;
        assert_eq!(copy.rows(IMBALANCE).await, ["0"]);
        seen.extend(copy.rows(ENTRIES).await);
        checks.send_modify(|count| *count += 1);
    }
    writer.await.unwrap();
    // What was committed each time that the writer was held.
    assert!(["100", "300", "500"].into_iter().all(|entries| seen.contains(entries)), "{seen:?}");
}
