//! Commits whose outcome is a function of their number, with every kind of upkeep between them.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::common::{JoinType, Result};
use datafusion_merged_index::{Change, Database, Layout, Options, Store};
use futures::TryStreamExt;

/// One round of all that `step` does.
pub const STEPS: u64 = 6;

pub fn options((store, layout): (Store, Layout)) -> Options {
    let mut options = Options::default();
    (options.store, options.layout, options.block_rows, options.checkpoint_bytes) =
        (Some(store), Some(layout), 16, 16_000);
    // Each block is a file.
    (options.checkpoint_interval, options.file_bytes) = (None, 1);
    options
}

pub async fn prepare(database: &Database) -> Result<()> {
    let session = database.session()?;
    for sql in [
        "BEGIN",
        "CREATE TABLE IF NOT EXISTS parent (id BIGINT UNSIGNED PRIMARY KEY, n BIGINT UNSIGNED)",
        "CREATE TABLE IF NOT EXISTS child (id BIGINT UNSIGNED PRIMARY KEY, n BIGINT UNSIGNED)",
        "CREATE TABLE IF NOT EXISTS grandchild (id BIGINT UNSIGNED PRIMARY KEY, n BIGINT UNSIGNED)",
        "CREATE MERGED INDEX IF NOT EXISTS family ON parent JOIN child ON child.n = parent.id
         JOIN grandchild ON grandchild.id = child.id",
        "COMMIT",
    ] {
        session.sql(sql).await?;
    }
    Ok(())
}

/// The rows that commit `number` writes to parents and children, who move with each. The fourth of a round is large, and commits by manifest.
fn rows(number: u64) -> Vec<(u64, u64)> {
    (0..if number % STEPS == 4 { 70 } else { 3 }).map(|row| ((number * 2 + row) % 80, number)).collect()
}

fn removed(number: u64) -> u64 {
    number * 2 % 80
}

/// A grandchild. Its parent arrives in this commit, and later ones move or remove that.
fn newcomer(number: u64) -> u64 {
    (number * 2 + 1 + number % 2) % 80
}

fn batch(rows: &[(u64, u64)]) -> Result<RecordBatch> {
    let column =
        |pick: fn(&(u64, u64)) -> u64| Arc::new(UInt64Array::from_iter_values(rows.iter().map(pick))) as ArrayRef;
    Ok(RecordBatch::try_from_iter([("id", column(|row| row.0)), ("n", column(|row| row.1))])?)
}

/// It can be repeated after a failure.
pub async fn step(database: &Database, number: u64) -> Result<()> {
    match number % STEPS {
        3 => database.checkpoint().await?,
        0 => database.optimize().await?,
        _ => {}
    }
    let rows = batch(&rows(number))?;
    let changes = [
        Change::Upsert("parent".into(), rows.clone()),
        Change::Upsert("grandchild".into(), batch(&[(newcomer(number), number)])?),
        Change::Upsert("child".into(), rows),
        Change::Delete("child".into(), batch(&[(removed(number), 0)])?),
    ];
    database.apply_changes("test", number, &changes).await.map(drop)
}

/// Opens the database, which must hold exactly the commits up to one in `commits`, and writes on.
pub async fn check(folder: &Path, commits: RangeInclusive<u64>, case: &str) {
    let mut options = Options::default();
    options.checkpoint_interval = None;
    let database = Database::open(folder, options).await.unwrap_or_else(|error| panic!("{case}: {error}"));
    let snapshot = database.snapshot();
    let last = snapshot.feed_offset("test").unwrap_or_default();
    assert!(commits.contains(&last), "{case}: found commit {last}, not one of {commits:?}");
    let mut expected = [const { BTreeMap::new() }; 3];
    for number in 1..=last {
        expected[..2].iter_mut().for_each(|table| table.extend(rows(number)));
        expected[2].insert(newcomer(number), number);
        expected[1].remove(&removed(number));
    }
    let joined: Vec<_> = snapshot.join_range("family", JoinType::Full, ..).unwrap().try_collect().await.unwrap();
    for (side, expected) in expected.iter().enumerate() {
        let column = |place: usize| {
            joined.iter().flat_map(move |batch| batch.column(2 * side + place).as_primitive::<UInt64Type>()).flatten()
        };
        assert_eq!(&column(0).zip(column(1)).collect::<BTreeMap<_, _>>(), expected, "{case}");
    }
    // Each is found by way of its parent.
    for &id in expected[2].keys() {
        assert!(snapshot.get("grandchild", &[id.into()]).await.unwrap().is_some(), "{case}");
    }
    if let Some((&id, _)) = expected[1].last_key_value() {
        assert!(snapshot.get("child", &[id.into()]).await.unwrap().is_some(), "{case}");
    }
    database.apply_changes("later", last, &[]).await.unwrap_or_else(|error| panic!("{case}: {error}"));
}
