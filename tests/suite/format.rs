//! Databases that earlier releases wrote must open whole. `tests/formats` has one of each format
//! version and kind, made by running its `script.sql`. They are never written again.

use std::path::{Path, PathBuf};

use crate::fixture::{Fixture, copy_folder, files_under, options};
use crate::s3::{S3, URL};

const QUERIES: [&str; 3] = [
    "SELECT * FROM parent FULL JOIN child ON id = parent",
    "SELECT * FROM parent WHERE name = 'name 7'",
    "SELECT count(*) FROM child",
];
const CHANGE: &str = "INSERT INTO parent (id) VALUES (-1); UPDATE child SET parent = 3 WHERE parent = 4; OPTIMIZE";

fn stored(kinds: &[&str]) -> Vec<PathBuf> {
    let versions = std::fs::read_dir("tests/formats").unwrap().map(|entry| entry.unwrap().path());
    let all = versions.flat_map(|version| kinds.iter().map(move |kind| version.join(kind)));
    all.filter(|database| database.exists()).collect()
}

fn script_of(database: &Path) -> String {
    std::fs::read_to_string(database.with_file_name("script.sql")).unwrap()
}

async fn assert_same(old: &Fixture, new: &Fixture, database: &Path) {
    for query in QUERIES {
        let expected = new.sorted(query).await;
        assert!(!expected.is_empty(), "{query}");
        assert_eq!(old.sorted(query).await, expected, "{database:?}: {query}");
    }
    // Version 1 has no hierarchies.
    if script_of(database).contains("INDEX places") {
        let query = "SELECT * FROM region FULL JOIN town ON region = region.k FULL JOIN street ON town = town.k";
        assert_eq!(old.sorted(query).await, new.sorted(query).await, "{database:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_stored_format_opens_whole_and_takes_writes() {
    let databases = stored(&["fjall-columns", "sled-columns", "fjall-rows", "sled-rows"]);
    assert!(databases.len() >= 4);
    for database in databases {
        let folder = tempfile::tempdir().unwrap();
        copy_folder(&database, &folder.path().join("db"));
        let (mut old, new) = (Fixture::open(folder, options(|_| {})).await, Fixture::new(&script_of(&database)).await);
        for change in ["", "CREATE TABLE later (k INT)", CHANGE] {
            old.run(change).await;
            new.run(change).await;
            old = old.reopen().await;
            assert_same(&old, &new, &database).await;
        }
        old.run("VERIFY").await;
        let manifest = files_under(old.path("db/manifests").as_ref()).pop().unwrap();
        assert!(std::fs::read_to_string(manifest).unwrap().starts_with("datafusion-merged-index 2 "));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stored_schema_opens_with_all_its_rules() {
    let databases = stored(&["schema"]);
    assert!(!databases.is_empty());
    for database in databases {
        let folder = tempfile::tempdir().unwrap();
        copy_folder(&database, &folder.path().join("db"));
        let old = Fixture::open(folder, options(|_| {})).await;
        assert_eq!(old.sorted("SELECT * FROM spent").await, ["a@example.org 6", "b@example.org 18"]);
        assert_eq!(old.rows("SELECT id, mood, facts ->> 'k' FROM person WHERE id = 1").await, ["1 fine 1"]);
        assert!(old.error("INSERT INTO person (email) VALUES ('A@example.org')").await.contains("one_spelling"));
        assert!(old.error("INSERT INTO sales.sale (ticket, person) VALUES (1, 9)").await.contains("sale_person_fkey"));
        assert!(old.error("INSERT INTO sales.sale (ticket, cost) VALUES (1, -1)").await.contains("cost >= 0"));
        assert!(old.error("UPDATE person SET mood = 'odd'").await.contains("mood"));
        old.run("DELETE FROM person WHERE id = 2; INSERT INTO sales.sale (person) VALUES (1); VERIFY").await;
        assert_eq!(old.sorted("SELECT ticket FROM sales.sale").await, ["10", "25"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_opens_every_stored_format_as_it_is() {
    for database in stored(&["fjall-columns", "sled-columns"]) {
        let (folder, script) = (tempfile::tempdir().unwrap(), script_of(&database));
        copy_folder(&database, &folder.path().join("db"));
        let before = files_under(folder.path());
        let old = Fixture::open(folder, options(|options| options.read_only = true)).await;
        // A reader does not see what is in the delta.
        assert_same(&old, &Fixture::new(&script[..script.find("UPDATE child").unwrap()]).await, &database).await;
        assert_eq!(files_under(old.folder.path()), before);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_stored_format_opens_at_a_url_with_the_delta_of_its_local_folder() {
    for database in stored(&["fjall-columns", "sled-columns"]) {
        let mut s3 = S3::mock();
        s3.rule(&format!(r#"{{"upload": {database:?}}}"#));
        let local = s3.disks.path().join("a");
        copy_folder(&database.join("delta"), &local.join("delta"));
        std::fs::write(local.join("WRITER"), format!(r#"{{"url": "{URL}", "writers": [0]}}"#)).unwrap();
        let reader = s3.open("none", |options| options.read_only = true).await;
        assert_eq!(reader.rows("SELECT count(*) FROM parent").await, ["300"]);
        let (old, new) = (s3.open("a", |_| {}).await, Fixture::new(&script_of(&database)).await);
        assert_same(&old, &new, &database).await;
        old.run(CHANGE).await;
        new.run(CHANGE).await;
        assert_same(&reader, &new, &database).await;
    }
}

#[tokio::test]
async fn the_manuals_small_block_is_what_is_written() {
    let page = std::fs::read_to_string("docs/format.md").unwrap();
    let example = page.split("## One small block").nth(1).unwrap();
    let fixture = Fixture::new(example.split("```").nth(1).unwrap().trim_start_matches("sql")).await.reopen().await;
    let bytes_in = |table: &str| -> Vec<u8> {
        let words = table
            .lines()
            .filter_map(|line| line.strip_prefix("| `")?.split('`').next())
            .flat_map(|cell| cell.split(' '));
        let repeated = |word: &str| {
            let (byte, count) = word.split_once('×').unwrap_or((word, "1"));
            vec![u8::from_str_radix(byte, 16).unwrap(); count.parse().unwrap()]
        };
        words.flat_map(repeated).collect()
    };
    let [keys, footer] = &example.split("| Bytes | Meaning |").skip(1).map(bytes_in).collect::<Vec<_>>()[..] else {
        panic!()
    };
    let [file] = &files_under(fixture.path("db/runs").as_ref())[..] else { panic!() };
    let file = std::fs::read(file).unwrap();
    assert!(
        keys.len() == 68 && file.starts_with(keys) && file.windows(footer.len()).any(|part| part == footer),
        "{file:02X?}"
    );
}
