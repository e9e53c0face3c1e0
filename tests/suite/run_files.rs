//! Upkeep and lookups touch only the files of their keys.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::fixture::{Fixture, files_under, options};

const TABLES: &str = "
    CREATE TABLE p (id BIGINT PRIMARY KEY, note TEXT) AS SELECT value, md5(value::TEXT) FROM range(4000);
    CREATE TABLE c (k BIGINT, n BIGINT, PRIMARY KEY (k, n)) AS SELECT value / 3, value % 3 FROM range(12000);
    CREATE MERGED INDEX pc ON p (id), c (k)";
const TOTALS: &str = "SELECT count(*), sum(n) FROM p JOIN c ON id = k";

async fn shop() -> Fixture {
    let small =
        options(|options| (options.block_rows, options.file_bytes, options.checkpoint_bytes) = (100, 4000, 20_000));
    Fixture::with(small, TABLES).await.reopen().await
}

fn run_files(fixture: &Fixture) -> BTreeSet<PathBuf> {
    files_under(Path::new(&fixture.path("db/runs"))).into_iter().collect()
}

/// How many files `script` removes, and how many it adds.
async fn turnover(fixture: Fixture, script: &str) -> (Fixture, usize, usize) {
    let before = run_files(&fixture);
    fixture.run(script).await;
    let fixture = fixture.reopen().await;
    let after = run_files(&fixture);
    (fixture, before.difference(&after).count(), after.difference(&before).count())
}

#[tokio::test(flavor = "multi_thread")]
async fn compaction_rewrites_only_the_files_that_changes_fall_in() {
    let fixture = shop().await;
    assert!(run_files(&fixture).len() > 15);
    let append = "INSERT INTO p SELECT value, md5(value::TEXT) FROM range(4000, 4400);
                  INSERT INTO c SELECT value / 3, value % 3 FROM range(12000, 13200); OPTIMIZE";
    let (fixture, removed, added) = turnover(fixture, append).await;
    assert!(removed == 0 && added > 0, "{removed} and {added}");
    // The one file of these changes spans all the others.
    let ends = "UPDATE c SET n = 7 WHERE k = 1 AND n = 2; DELETE FROM p WHERE id = 3900; OPTIMIZE";
    let (fixture, removed, _) = turnover(fixture, ends).await;
    assert!((2..=4).contains(&removed), "{removed}");
    assert_eq!(fixture.rows(TOTALS).await, ["13197 13202"]);
    assert_eq!(fixture.rows("SELECT max(runs) FROM merged_index.indexes").await, ["1"]);
    fixture.run("VERIFY").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn many_small_appends_leave_few_files() {
    let fixture = Fixture::new("CREATE TABLE t (id BIGINT PRIMARY KEY)").await;
    for id in 0..40 {
        fixture.run(&format!("INSERT INTO t VALUES ({id}); OPTIMIZE")).await;
    }
    let fixture = fixture.reopen().await;
    assert!(run_files(&fixture).len() < 4);
    assert_eq!(fixture.rows("SELECT sum(id) FROM t").await, ["780"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn opening_and_reading_one_key_needs_one_file() {
    let fixture = shop().await;
    let (mut needed, options) = (0, fixture.options.clone());
    let (files, mut folder) = (run_files(&fixture), fixture.close());
    for file in files {
        let bytes = std::fs::read(&file).unwrap();
        std::fs::write(&file, "").unwrap();
        let fixture = Fixture::open(folder, options.clone()).await;
        match fixture.try_rows("SELECT count(*) FROM p JOIN c ON id = k WHERE id = 2500").await {
            Ok(rows) => assert_eq!(rows, ["3"]),
            Err(_) => needed += 1,
        }
        folder = fixture.close();
        std::fs::write(&file, bytes).unwrap();
    }
    assert_eq!(needed, 1);
}
