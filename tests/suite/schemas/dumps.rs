//! Dumps that the real programs make, of the schemas in `tests/schemas`.

use std::process::Command;

use super::pair::Pair;
use crate::fixture::{Fixture, sorted};
use crate::postgres::Postgres;

fn statements(file: &str) -> Vec<String> {
    let text = std::fs::read_to_string(format!("tests/schemas/{file}")).unwrap();
    datafusion_merged_index::split_script(&text).statements.into_iter().map(String::from).collect()
}

fn assert_noted(notes: &[String], expected: &[&str]) {
    let is_noted = |start: &&str| notes.iter().any(|note| note.contains(*start));
    assert!(notes.len() == expected.len() && expected.iter().all(is_noted), "{notes:#?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_postgres_dump_loads_exports_and_behaves_as_its_source() {
    let server = Postgres::start();
    for options in
        [&[][..], &["--column-inserts", "--clean", "--if-exists"], &["--rows-per-insert=7", "--encoding=LATIN1"]]
    {
        let mut pair = Pair::afresh(Fixture::new("").await, &server).await;
        pair.theirs.batch_execute(&std::fs::read_to_string("tests/schemas/library.sql").unwrap()).await.unwrap();
        server.dump(&pair.ours.path("dump.sql"), options);
        pair.ours.session.run_script(pair.ours.path("dump.sql")).await.unwrap();
        let lost = [
            "function public.touch",
            "trigger touched",
            "rule keep",
            "view public.loud",
            "Index book_words",
            "infinity",
        ];
        assert_noted(
            &pair.ours.session.take_notes().iter().map(|own| own.replace("CREATE VIEW", "view")).collect::<Vec<_>>(),
            &lost,
        );
        pair.ours = pair.ours.reopen().await;
        if options.is_empty() {
            pair.ours.run(&format!("EXPORT DATABASE '{}'", pair.ours.path("out"))).await;
            let copy = Fixture::new(&format!("IMPORT DATABASE '{}'", pair.ours.path("out"))).await;
            for table in ["author", "book", "loan", "sales.invoice"].map(|own| format!("SHOW CREATE TABLE {own}")) {
                let parts = |rows: Vec<String>| {
                    sorted(rows[0].split([',', ';', '(', ')']).map(|own| own.trim().into()).collect())
                };
                assert_eq!(parts(copy.rows(&table).await), parts(pair.ours.rows(&table).await));
            }
            pair.ours = copy;
        }
        let mut faults = Vec::new();
        for sql in statements("library_use.sql") {
            faults.extend(pair.compare(&sql).await.err());
        }
        assert!(faults.is_empty(), "{options:?}: {}", faults.join("\n"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dump_that_is_cut_off_or_damaged_leaves_nothing() {
    let (server, fixture) = (Postgres::start(), Fixture::new("").await);
    let schema =
        "CREATE TABLE a (id INT PRIMARY KEY, t TEXT); INSERT INTO a SELECT n, 'row' FROM generate_series(1, 99) n";
    server.connect().await.batch_execute(schema).await.unwrap();
    let path = fixture.path("dump.sql");
    server.dump(&path, &[]);
    let whole = std::fs::read_to_string(&path).unwrap();
    let faulty = [
        (&whole[..whole.find("50\trow").unwrap()], "cut off"),
        (&whole[..whole.find("ALTER TABLE ONLY").unwrap()], "cut off"),
        (&whole.replace("50\trow", "50"), "a row has 1 values"),
        (&whole.replace("50\trow", "49\trow"), "duplicate key (id) = (49)"),
    ];
    for (text, cause) in faulty {
        std::fs::write(&path, text).unwrap();
        let error = fixture.session.run_script(&path).await.unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("dump.sql, line"), "{error}");
        assert!(!fixture.session.in_transaction() && fixture.rows("SHOW TABLES").await.is_empty());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_dumped_with_their_triggers_off_may_refer_to_each_other() {
    let schema = r#"CREATE TABLE "Hen" (id INT PRIMARY KEY, egg INT); CREATE TABLE egg (id INT PRIMARY KEY, hen INT REFERENCES "Hen");
        ALTER TABLE "Hen" ADD FOREIGN KEY (egg) REFERENCES egg;"#;
    let (server, fixture) = (Postgres::start(), Fixture::new(schema).await);
    let rows = r#"INSERT INTO "Hen" VALUES (1, NULL); INSERT INTO egg VALUES (2, 1); UPDATE "Hen" SET egg = 2"#;
    server.connect().await.batch_execute(&format!("{schema} {rows}")).await.unwrap();
    server.dump(&fixture.path("dump.sql"), &["--data-only", "--disable-triggers"]);
    fixture.session.run_script(fixture.path("dump.sql")).await.unwrap();
    assert!(fixture.error("DELETE FROM egg").await.contains("still refers"));

    let script = "COPY egg FROM stdin DELIMITER '|' NULL AS '';\n3|\n4|1\n\\.\nDELETE FROM egg WHERE id = 4";
    std::fs::write(fixture.path("more.sql"), script).unwrap();
    fixture.session.run_script(fixture.path("more.sql")).await.unwrap();
    assert_eq!(fixture.sorted("SELECT * FROM egg").await, ["2 1", "3 NULL"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sqlite_dump_loads_with_every_row() {
    let fixture = Fixture::new("").await;
    let sqlite = |command: &str| {
        let output = Command::new("sqlite3")
            .args(["-separator", " ", "-nullvalue", "NULL", &fixture.path("music.db"), command])
            .output();
        let output = output.expect("scripts/test installs sqlite3");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    sqlite(".read tests/schemas/music.sql");
    std::fs::write(fixture.path("dump.sql"), sqlite(".dump")).unwrap();
    fixture.session.run_script(fixture.path("dump.sql")).await.unwrap();
    let lost = [
        "trigger stamp",
        "column length of table track is TEXT",
        "column price of table track is DOUBLE",
        "holds only for new rows",
    ];
    assert_noted(&fixture.session.take_notes(), &lost);
    let queries = [
        "SELECT TrackId, AlbumId, replace(Name, char(10), '+'), Length, CAST(Price * 1000 + 0.5 AS INT) FROM Track",
        "SELECT * FROM Album",
        "SELECT * FROM Longest",
        "SELECT key, n + 1, length(\"order\") FROM setting WHERE enabled = 1",
        "SELECT count(*), min(date(Played)), max(strftime('%Y-%m', Played)) FROM Play",
        "INSERT INTO Album (Title) VALUES ('New') RETURNING AlbumId, Year",
        "INSERT INTO Track (TrackId, AlbumId, Name) VALUES (NULL, 1, 'Last') RETURNING TrackId",
    ];
    for sql in queries {
        assert_eq!(fixture.sorted(sql).await, sorted(sqlite(sql).lines().map(String::from).collect()), "{sql}");
    }
    assert!(fixture.error("INSERT INTO track (albumid, name) VALUES (77, 'x')").await.contains("FOREIGN KEY"));
    assert!(fixture.error("INSERT INTO album (title) VALUES ('NEW')").await.contains("UNIQUE"));
    assert!(fixture.error("INSERT INTO album (title, year) VALUES ('Old', 1000)").await.contains("CHECK"));
    assert_eq!(fixture.rows("SELECT cover FROM setting WHERE key = 'a'").await, ["00ff5c"]);
}
