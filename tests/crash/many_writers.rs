//! Power cuts and failed writes while commits share their syncs.
//!
//! Each commit adds one to a counter, and one to its writer's tally.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use datafusion_merged_index::{Database, ErrorKind, Session, error_kind};

use crate::KINDS;
use crate::disk::{Disk, Fault};
use crate::workload::options;

const WRITERS: u64 = 6;
const COMMITS: u64 = 5;

async fn number(session: &Session, sql: &str) -> Result<u64> {
    let rows = session.execute(sql, &[]).await?.collect().await?;
    Ok(rows[0].column(0).as_primitive::<Int64Type>().value(0) as u64)
}

async fn prepare(database: &Database) {
    let session = database.session().unwrap();
    for sql in [
        "CREATE TABLE counter (id INT PRIMARY KEY, n BIGINT)",
        "CREATE TABLE tallies (writer INT PRIMARY KEY, n BIGINT)",
        "INSERT INTO counter VALUES (0, 0)",
    ] {
        session.sql(sql).await.unwrap();
    }
}

/// `acknowledge` is given the least number of commits that must now be durable.
async fn write(database: &Database, acknowledge: &(impl Fn(u64) + Sync)) -> Vec<Result<()>> {
    let done = &AtomicU64::new(0);
    let writer = async |own: u64| {
        let session = database.session()?;
        for _ in 0..COMMITS {
            // Neither statement shows a row, so neither waits for the commits before it.
            session.execute("BEGIN", &[]).await?;
            session.execute("UPDATE counter SET n = n + 1 WHERE id = 0", &[]).await?;
            let tally = "INSERT INTO tallies VALUES (?, 1) ON CONFLICT (writer) DO UPDATE SET n = tallies.n + 1";
            session.execute(tally, &[own.into()]).await?;
            if own == 0 {
                // What a transaction is shown is durable, but for its own part.
                acknowledge(number(&session, "SELECT n FROM counter WHERE id = 0").await? - 1);
            }
            session.execute("COMMIT", &[]).await?;
            acknowledge(done.fetch_add(1, Ordering::SeqCst) + 1);
            acknowledge(number(&session, "SELECT n FROM counter WHERE id = 0").await?);
        }
        Ok(())
    };
    let runtime = tokio::runtime::Handle::current();
    std::thread::scope(|scope| {
        let (runtime, writer) = (&runtime, &writer);
        let threads: Vec<_> = (0..WRITERS).map(|own| scope.spawn(move || runtime.block_on(writer(own)))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Returns how many commits the database has, each of them whole.
async fn commits_in(folder: &Path) -> u64 {
    let session = Database::open(folder, Default::default()).await.unwrap().session().unwrap();
    let count = number(&session, "SELECT n FROM counter").await.unwrap();
    assert_eq!(number(&session, "SELECT coalesce(sum(n), 0) FROM tallies").await.unwrap(), count);
    count
}

#[tokio::test(flavor = "multi_thread")]
async fn a_power_cut_loses_no_commit_that_any_of_many_writers_has_seen() {
    let mut has_shared = false;
    for kind in KINDS {
        let (disk, highest) = (Disk::new(), std::sync::Mutex::new(0));
        let database = Database::open(disk.database(), options(kind)).await.unwrap();
        prepare(&database).await;
        disk.start_taking_images();
        let acknowledge = |count: u64| {
            let mut highest = highest.lock().unwrap();
            *highest = count.max(*highest);
            disk.acknowledge(*highest);
        };
        write(&database, &acknowledge).await.into_iter().for_each(Result::unwrap);
        drop(database);
        let mut counts = Vec::new();
        for (acknowledged, image) in disk.images() {
            counts.push(commits_in(&image.restore().path().join("db")).await);
            assert!(counts.last() >= Some(&acknowledged), "{kind:?}: {counts:?} lacks {acknowledged}");
        }
        assert_eq!(counts.last(), Some(&(WRITERS * COMMITS)));
        has_shared |= counts.windows(2).any(|pair| pair[1] > pair[0] + 1);
    }
    assert!(has_shared, "no two commits shared a sync");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_write_fails_every_commit_that_rests_on_it() {
    for (kind, is_lasting) in KINDS.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        for countdown in (0..24).step_by(if kind == KINDS[0] { 1 } else { 5 }) {
            let (disk, acknowledged) = (Disk::new(), AtomicU64::new(0));
            let database = Database::open(disk.database(), options(kind)).await.unwrap();
            prepare(&database).await;
            disk.inject(Some(Fault { countdown, is_lasting }));
            let outcomes = write(&database, &|count| _ = acknowledged.fetch_max(count, Ordering::SeqCst)).await;
            let (errors, acknowledged): (Vec<_>, _) =
                (outcomes.iter().filter_map(|own| own.as_ref().err()).collect(), acknowledged.into_inner());
            let place = format!("{kind:?}, step {countdown}: {errors:?}");
            assert!(errors.iter().all(|error| error_kind(error) == Some(ErrorKind::Io)), "{place}");
            drop(database);
            disk.inject(None);
            // A commit whose sync failed may be on the disk even so.
            let found = commits_in(&disk.database()).await;
            assert!(
                (acknowledged..=acknowledged + errors.len() as u64).contains(&found),
                "{place}: {found}, not {acknowledged}"
            );
        }
    }
}
