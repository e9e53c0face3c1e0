//! Many writers that share syncs, transactions that take their turn late, and one limit on memory.

use std::time::Duration;

use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit};
use datafusion_merged_index::{ErrorKind, Session, bindings, error_kind};
use futures::FutureExt;

use super::rows;
use crate::fixture::{Fixture, KINDS, options};

const BANK: &str = "
    CREATE TABLE accounts (id BIGINT PRIMARY KEY, balance BIGINT) AS SELECT value, 0 FROM range(4);
    CREATE TABLE entries (number BIGINT PRIMARY KEY, writer INT);";

async fn run_many_writers() {
    for (store, layout) in KINDS {
        let options = options(|own| {
            (own.store, own.layout, own.sync_commits, own.checkpoint_bytes) = (Some(store), Some(layout), true, 8000)
        });
        let fixture = Fixture::with(options, BANK).await;
        let writer = async |session: Session, own: i64| {
            for round in 0..25 {
                // Each number is given once only if each writer sees all that came before it.
                rows(&session, "BEGIN", &[]).await;
                let count = "UPDATE accounts SET balance = balance + 1 WHERE id = 0 RETURNING balance";
                let number: i64 = rows(&session, count, &[]).await[0].parse().unwrap();
                rows(&session, "INSERT INTO entries VALUES (?, ?)", &[number.into(), own.into()]).await;
                if round == own {
                    rows(&session, &format!("CREATE TABLE own_{own} AS SELECT * FROM entries"), &[]).await;
                    assert_eq!(
                        rows(&session, &format!("SELECT count(*) FROM own_{own}"), &[]).await,
                        [number.to_string()]
                    );
                }
                rows(&session, "COMMIT", &[]).await;
                assert_eq!(
                    rows(&session, "SELECT writer FROM entries WHERE number = ?", &[number.into()]).await,
                    [own.to_string()]
                );
                rows(&session, "UPDATE accounts SET balance = balance + ? WHERE id = 1", &[own.into()]).await;
            }
        };
        let writers = (0..8).map(|own| tokio::spawn(writer(fixture.database.session().unwrap(), own)));
        futures::future::try_join_all(writers).await.unwrap();
        let fixture = fixture.reopen().await;
        assert_eq!(fixture.rows("SELECT balance FROM accounts WHERE id < 2 ORDER BY id").await, ["200", "700"]);
        assert_eq!(fixture.rows("SELECT count(*), max(number) FROM entries").await, ["200 200"]);
        fixture.run("VERIFY").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn many_writers_keep_one_order_on_many_threads() {
    run_many_writers().await;
}

#[tokio::test]
async fn many_writers_keep_one_order_on_one_thread() {
    run_many_writers().await;
}

#[tokio::test]
async fn a_commit_that_is_dropped_leaves_none_waiting() {
    let fixture = Fixture::with(options(|own| own.sync_commits = true), BANK).await;
    for round in 1..=20 {
        let other = fixture.database.session().unwrap();
        rows(&other, "BEGIN", &[]).await;
        rows(&other, "UPDATE accounts SET balance = balance + 1 WHERE id < 2", &[]).await;
        let mut waiting = Box::pin(fixture.database.begin());
        assert!((&mut waiting).now_or_never().is_none());
        // It has joined the queue, and lets the writer that waits go first before it writes that.
        assert!(other.execute("COMMIT", &[]).now_or_never().is_none());
        drop(waiting);
        let next = rows(&fixture.session, "UPDATE accounts SET balance = balance WHERE id = 0 RETURNING balance", &[]);
        assert_eq!(tokio::time::timeout(Duration::from_secs(60), next).await.unwrap(), [round.to_string()]);
    }
}

#[tokio::test]
async fn a_deferred_transaction_writes_only_if_what_it_read_still_holds() {
    const OF_ONE: &str = "SELECT balance FROM accounts WHERE id = 1";
    const OF_ALL: &str = "SELECT count(DISTINCT balance) FROM accounts";
    for (read, other_write, conflicts) in [
        (OF_ONE, "UPDATE accounts SET balance = 5 WHERE id = 1", true),
        (OF_ONE, "UPDATE accounts SET balance = 5 WHERE id = 2", false),
        (OF_ONE, "ALTER TABLE accounts DROP COLUMN balance", true),
        ("SELECT id FROM accounts WHERE id = 9", "INSERT INTO accounts VALUES (9, 0)", true),
        ("SELECT count(*) FROM accounts WHERE id = 3", "DELETE FROM accounts WHERE id = 3", true),
        (OF_ALL, "UPDATE accounts SET balance = 5 WHERE id = 2", true),
        (OF_ALL, "TRUNCATE accounts", true),
        (OF_ALL, "INSERT INTO entries VALUES (7, 7)", false),
        ("SELECT 1", "DELETE FROM accounts", false),
    ] {
        let fixture = Fixture::new(BANK).await;
        let session = fixture.database.session().unwrap();
        bindings::begin_deferred(&session).await.unwrap();
        let before = rows(&session, read, &[]).await;
        rows(&session, "SAVEPOINT early", &[]).await;
        fixture.run(other_write).await;
        assert_eq!(rows(&session, read, &[]).await, before);
        let outcome = session.execute("INSERT INTO entries VALUES (1, 1)", &[]).await;
        assert_eq!(
            outcome.err().map(|own| error_kind(&own)),
            conflicts.then_some(Some(ErrorKind::Busy)),
            "{other_write}"
        );
        rows(&session, "ROLLBACK TO early", &[]).await;
        rows(&session, "COMMIT", &[]).await;
        assert_eq!(fixture.rows("SELECT count(*) FROM entries WHERE number = 1").await, ["0"]);
    }
}

#[tokio::test]
async fn the_sessions_of_a_database_share_one_limit_on_memory() {
    let fixture = Fixture::with(options(|own| own.memory_limit = Some(64 << 20)), BANK).await;
    let other = fixture.database.session().unwrap();
    let pool = other.context().runtime_env().memory_pool.clone();
    let MemoryLimit::Finite(size) = pool.memory_limit() else { panic!("the pool has no limit") };
    assert_eq!(size, 40 << 20);
    let distinct = "SELECT cardinality(array_agg(value)) FROM range(100000)";
    let held = MemoryConsumer::new("another session's query").register(&pool);
    held.grow(size);
    assert!(fixture.error(distinct).await.contains("Resources exhausted"));
    drop(held);
    assert_eq!(fixture.rows(distinct).await, ["100000"]);
}
