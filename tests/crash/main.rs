//! Kills, power cuts and failed writes. This binary replaces the C library's file functions.
#![cfg(target_os = "linux")]

mod disk;
mod interpose;
mod many_writers;
mod workload;

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use datafusion_merged_index::{Database, ErrorKind, Layout, Store, error_kind};
use rand::prelude::*;

use disk::{Disk, Fault};
use workload::{STEPS, check, options, prepare, step};

const KINDS: [(Store, Layout); 4] = [
    (Store::Fjall, Layout::Columns),
    (Store::Sled, Layout::Columns),
    (Store::Fjall, Layout::Rows),
    (Store::Sled, Layout::Rows),
];

#[tokio::test(flavor = "multi_thread")]
async fn a_power_cut_at_any_sync_loses_no_acknowledged_commit() {
    for (kind, sync) in KINDS.into_iter().flat_map(|kind| [(kind, true), (kind, false)]) {
        let disk = Disk::new();
        let mut options = options(kind);
        options.sync_commits = sync;
        let database = Database::open(disk.database(), options).await.unwrap();
        prepare(&database).await.unwrap();
        disk.start_taking_images();
        for number in 1..=STEPS {
            step(&database, number).await.unwrap();
            disk.acknowledge(if sync { number } else { 0 });
        }
        drop(database);
        disk.acknowledge(STEPS);
        let images = disk.images();
        assert!(images.len() > STEPS as usize);
        for (acknowledged, image) in images {
            let folder = image.restore();
            check(&folder.path().join("db"), acknowledged..=STEPS, &format!("{kind:?}, sync {sync}")).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_power_cut_on_the_way_from_format_version_1_loses_nothing() {
    const ROWS: &str =
        "SELECT * FROM parent FULL JOIN child ON id = parent WHERE id IS DISTINCT FROM -1 ORDER BY id, root";
    let rows = async |database: &Database| {
        let batches = database.session().unwrap().sql(ROWS).await.unwrap().collect().await.unwrap();
        datafusion::arrow::util::pretty::pretty_format_batches(&batches).unwrap().to_string()
    };
    for kind @ (store, layout) in KINDS {
        let disk = Disk::new();
        disk.start_from(format!("tests/formats/v1/{store}-{layout}").as_ref());
        disk.start_taking_images();
        let database = Database::open(disk.database(), {
            let mut options = options(kind);
            options.block_rows = 128;
            options
        })
        .await
        .unwrap();
        let (session, expected) = (database.session().unwrap(), rows(&database).await);
        for sql in ["INSERT INTO parent (id) VALUES (-1)", "CREATE TABLE later (k INT)", "OPTIMIZE"] {
            session.sql(sql).await.unwrap();
        }
        drop((session, database));
        let images = disk.images();
        assert!(images.len() > 3);
        for (_, image) in images {
            let folder = image.restore();
            assert_eq!(rows(&Database::open(folder.path().join("db"), options(kind)).await.unwrap()).await, expected);
        }
    }
}

async fn fail_each_step(kind: (Store, Layout), is_lasting: bool) {
    for countdown in 0.. {
        let disk = Disk::new();
        // Each file adds steps, and makes each step longer. This leaves three to a run.
        let mut options = options(kind);
        options.block_rows = 28;
        let database = Database::open(disk.database(), options).await.unwrap();
        prepare(&database).await.unwrap();
        disk.inject(Some(Fault { countdown, is_lasting }));
        let mut acknowledged = 0;
        while acknowledged < STEPS {
            if let Err(error) = step(&database, acknowledged + 1).await {
                assert_eq!(error_kind(&error), Some(ErrorKind::Io), "{kind:?}, step {countdown}: {error}");
                if is_lasting || kind != KINDS[0] {
                    break;
                }
                // The fault has passed, and the same handle must work again.
                step(&database, acknowledged + 1)
                    .await
                    .unwrap_or_else(|again| panic!("{kind:?}, step {countdown}: {error}, then {again}"));
            }
            acknowledged += 1;
        }
        drop(database);
        let has_struck = disk.inject(None);
        check(&disk.database(), acknowledged..=acknowledged + 1, &format!("{kind:?}, step {countdown}")).await;
        if !has_struck {
            assert!(countdown > 30);
            return;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_failed_operation_at_any_step_is_an_error_and_loses_nothing() {
    for kind in KINDS {
        fail_each_step(kind, false).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_disk_that_fills_at_any_step_leaves_the_last_commit_whole() {
    for kind in KINDS {
        fail_each_step(kind, true).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_write_of_a_large_row_is_an_error_and_the_database_closes() {
    for (kind, countdown) in KINDS.into_iter().flat_map(|kind| (0..2).map(move |countdown| (kind, countdown))) {
        let disk = Disk::new();
        let mut options = options(kind);
        options.checkpoint_bytes = 64 << 20;
        let session = Database::open(disk.database(), options).await.unwrap().session().unwrap();
        session.sql("CREATE TABLE notes (text TEXT)").await.unwrap();
        session.sql("INSERT INTO notes VALUES ('short')").await.unwrap();
        disk.inject(Some(Fault { countdown, is_lasting: true }));
        let outcome = session.sql("INSERT INTO notes VALUES (repeat('long', 100000))").await;
        assert_eq!(outcome.err().as_ref().and_then(error_kind), Some(ErrorKind::Io), "{kind:?}, step {countdown}");
        drop(session);
    }
}

#[tokio::test]
#[ignore = "the process that the next test kills"]
async fn writer() {
    let Ok(folder) = std::env::var("WRITER_FOLDER") else { return };
    let database =
        Database::open(folder, options(KINDS[std::env::var("WRITER_KIND").unwrap().parse::<usize>().unwrap()]))
            .await
            .unwrap();
    prepare(&database).await.unwrap();
    for number in database.snapshot().feed_offset("test").unwrap_or_default() + 1..100_000 {
        step(&database, number).await.unwrap();
        println!("\nacknowledged {number}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_killed_at_random_loses_no_acknowledged_commit() {
    let mut random = StdRng::seed_from_u64(7);
    for (number, kind) in KINDS.into_iter().enumerate() {
        let folder = tempfile::tempdir().unwrap();
        for round in 0..12 {
            let mut writer = Command::new(std::env::current_exe().unwrap());
            writer
                .args(["--exact", "writer", "--ignored", "--nocapture"])
                .env("WRITER_FOLDER", folder.path())
                .env("WRITER_KIND", number.to_string());
            let mut writer = writer.stdout(Stdio::piped()).spawn().unwrap();
            let lines = BufReader::new(writer.stdout.take().unwrap()).lines();
            let mut commits = lines.filter_map(|line| line.unwrap().strip_prefix("acknowledged ")?.parse::<u64>().ok());
            let first = commits.next().expect("the writer commits");
            if round == 0 {
                assert_eq!(
                    error_kind(&Database::open(&folder, options(kind)).await.unwrap_err()),
                    Some(ErrorKind::Busy)
                );
            }
            std::thread::sleep(Duration::from_micros(random.random_range(0..150_000)));
            writer.kill().unwrap();
            assert_eq!(writer.wait().unwrap().code(), None, "{kind:?}, round {round}: the writer ended by itself");
            let last = commits.last().unwrap_or(first);
            check(folder.path(), last..=last + 1, &format!("{kind:?}, round {round}")).await;
        }
    }
}
