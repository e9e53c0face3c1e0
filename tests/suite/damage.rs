//! Damaged, missing and foreign files.

use std::path::Path;

use datafusion_merged_index::{Database, ErrorKind, Options, Store, error_kind};
use rand::prelude::*;

use crate::fixture::{Fixture, copy_folder, files_under, lines, options, seeds, sorted};

const JOIN: &str = "SELECT * FROM a FULL JOIN b ON a.id = b.k";

async fn read(folder: &Path) -> datafusion::error::Result<Vec<String>> {
    let session = Database::open(folder, Options::default()).await?.session()?;
    Ok(sorted(lines(&session.sql(JOIN).await?.collect().await?)))
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_gives_an_error_that_names_the_file_and_never_wrong_rows() {
    let script = "CREATE TABLE a (id BIGINT PRIMARY KEY, t TEXT) AS SELECT value, 'text ' || value FROM range(100); CREATE TABLE b AS SELECT value % 120 AS k FROM range(200);
                  CREATE MERGED INDEX ab ON a (id), b (k); DELETE FROM b WHERE k = 3; CHECKPOINT; UPDATE a SET t = 'new' WHERE id < 9; INSERT INTO b VALUES (5)";
    for store in [Store::Fjall, Store::Sled] {
        let fixture = Fixture::with(
            options(|options| {
                (options.store, options.block_rows, options.file_bytes, options.sync_commits) =
                    (Some(store), 32, 1, true)
            }),
            script,
        )
        .await;
        let expected = fixture.sorted(JOIN).await;
        // Reopening cuts the store's log down to what it holds.
        let original = fixture.reopen().await.close();
        let (original, mut refusals) = (original.path().join("db"), 0);
        for (file, seed) in files_under(&original).iter().flat_map(|file| seeds(6).map(move |seed| (file, seed))) {
            let (copy, name, random) =
                (tempfile::tempdir().unwrap(), file.strip_prefix(&original).unwrap(), &mut StdRng::seed_from_u64(seed));
            copy_folder(&original, copy.path());
            let (victim, mut bytes) = (copy.path().join(name), std::fs::read(file).unwrap());
            let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
            match seed {
                0 => std::fs::remove_file(&victim).unwrap(),
                1 => std::fs::write(&victim, &bytes[..used / 2]).unwrap(),
                _ if used == 0 => continue,
                _ => {
                    bytes[random.random_range(0..used)] ^= 1 << random.random_range(0..8);
                    std::fs::write(&victim, bytes).unwrap();
                }
            }
            match read(copy.path()).await {
                Ok(rows) => assert_eq!(rows, expected, "{store}: {name:?}, seed {seed}"),
                Err(error) => {
                    // A store does not say which of its own files is at fault, and a missing manifest has no name.
                    let named = if name.starts_with("runs") { name.as_os_str() } else { name.iter().next().unwrap() };
                    assert!(
                        error.to_string().contains(named.to_str().unwrap()),
                        "{store}: {name:?}, seed {seed}: {error}"
                    );
                    refusals += 1;
                }
            }
        }
        assert!(refusals > 15);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn any_one_damaged_byte_gives_the_right_rows_or_an_error_that_changes_no_file() {
    let script = "CREATE TABLE a (id BIGINT PRIMARY KEY, t TEXT) AS VALUES (1, 'old'), (2, 'old'); CREATE TABLE b AS SELECT 1 AS k;
                  UPDATE a SET t = 'older' WHERE id = 1; UPDATE a SET t = 'new' WHERE id = 1; INSERT INTO b VALUES (2)";
    let fixture = Fixture::with(options(|options| options.sync_commits = true), script).await;
    let expected = fixture.sorted(JOIN).await;
    let original = fixture.reopen().await.close();
    let original = original.path().join("db");
    let contents = |folder: &Path| {
        files_under(folder).into_iter().map(|file| (std::fs::read(&file).unwrap(), file)).collect::<Vec<_>>()
    };
    let (mut flips, mut refusals) = (0, 0);
    for (bytes, file) in contents(&original) {
        for place in 0..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| bytes.len().min(last + 9)) {
            let (copy, name, mut bytes) =
                (tempfile::tempdir().unwrap(), file.strip_prefix(&original).unwrap(), bytes.clone());
            copy_folder(&original, copy.path());
            bytes[place] ^= 1 << (place % 8);
            std::fs::write(copy.path().join(name), bytes).unwrap();
            let before = contents(copy.path());
            flips += 1;
            let Ok(database) = Database::open(copy.path(), options(|_| {})).await else {
                assert!(contents(copy.path()) == before, "{name:?}, byte {place}");
                refusals += 1;
                continue;
            };
            let rows = async { database.session()?.sql(JOIN).await?.collect().await };
            rows.await
                .into_iter()
                .for_each(|rows| assert_eq!(sorted(lines(&rows)), expected, "{name:?}, byte {place}"));
        }
    }
    assert!(refusals * 2 > flips, "{refusals} of {flips}");
}

#[tokio::test]
async fn what_a_system_leaves_in_an_empty_folder_is_no_obstacle() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("lost+found")).unwrap();
    Database::open(&folder, options(|_| {})).await.unwrap();
}

#[tokio::test]
async fn a_folder_that_is_no_database_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let notes = folder.path().join("notes.txt");
    std::fs::write(&notes, "mine").unwrap();
    for path in [folder.path(), &notes] {
        let error = read(path).await.unwrap_err();
        assert!(
            error_kind(&error) == Some(ErrorKind::Invalid)
                && error.to_string().contains("is not a merged-index database")
        );
    }
    assert_eq!(files_under(folder.path()), [notes]);
}

#[tokio::test]
async fn a_newer_format_or_another_store_is_refused() {
    let folder =
        Fixture::with(options(|options| options.store = Some(Store::Sled)), "CREATE TABLE a AS SELECT 1").await.close();
    let path = folder.path().join("db");
    let error = Database::open(&path, options(|options| options.store = Some(Store::Fjall))).await.unwrap_err();
    assert!(error.to_string().contains("created with sled"));
    let manifest = files_under(&path.join("manifests")).pop().unwrap();
    std::fs::write(&manifest, std::fs::read_to_string(&manifest).unwrap().replacen("index 2 ", "index 99 ", 1))
        .unwrap();
    let before = files_under(&path);
    assert!(read(&path).await.unwrap_err().to_string().contains("format version 99"));
    assert_eq!(files_under(&path), before);
}
