//! Indexes in which few rows have a partner, and are stored apart from the rest.

use datafusion::common::JoinType;
use rand::prelude::*;

use crate::fixture::{Fixture, options, seeds, sorted};
use crate::oracle::Oracle;

const TABLES: &str =
    "CREATE TABLE a (id BIGINT PRIMARY KEY, k BIGINT); CREATE TABLE b (id BIGINT PRIMARY KEY, k BIGINT);";
const QUERIES: [&str; 8] = [
    "SELECT * FROM a JOIN b ON a.k = b.k",
    "SELECT * FROM a LEFT JOIN b ON a.k = b.k",
    "SELECT * FROM a RIGHT JOIN b ON a.k = b.k WHERE b.k BETWEEN 100 AND 400",
    "SELECT * FROM a FULL JOIN b ON a.k = b.k",
    "SELECT * FROM a WHERE NOT EXISTS (SELECT 1 FROM b WHERE a.k = b.k)",
    "SELECT * FROM b WHERE k IN (SELECT k FROM a WHERE id % 3 > 0)",
    "SELECT a.k FROM a JOIN b ON a.k = b.k ORDER BY a.k DESC LIMIT 9",
    "SELECT * FROM b WHERE id % 50 = 1 OR k IS NULL",
];

#[tokio::test(flavor = "multi_thread")]
async fn joins_and_lookups_agree_with_sqlite_as_partners_come_and_go() {
    for seed in seeds(4) {
        let random = &mut StdRng::seed_from_u64(seed);
        let options = options(|options| {
            (options.block_rows, options.file_bytes) =
                (*[25, 60].choose(random).unwrap(), *[1, 2500].choose(random).unwrap())
        });
        let (fixture, oracle) = (Fixture::with(options, TABLES).await, Oracle::new(TABLES));
        let run = async |sql: String| {
            oracle.run(&sql);
            fixture.run(&sql).await;
        };
        // Some stretches are dense, and one key has several blocks.
        let key = |id: i64, random: &mut StdRng| match id {
            _ if id % 97 == 0 => "NULL".into(),
            0..70 => "300".into(),
            70..130 => random.random_range(500..520).to_string(),
            _ => random.random_range(0..900).to_string(),
        };
        for (name, ids) in [("a", 60..170), ("b", 0..900)] {
            let rows: Vec<_> = ids.map(|id| format!("({id}, {})", key(id, random))).collect();
            run(format!("INSERT INTO {name} VALUES {}", rows.join(", "))).await;
        }
        fixture.run("CREATE MERGED INDEX ab ON a (k), b (k)").await;
        let manifest = crate::fixture::files_under(fixture.path("db/manifests").as_ref()).pop().unwrap();
        assert!(std::fs::read_to_string(manifest).unwrap().contains("lone_footer"), "seed {seed}");
        for upkeep in ["", "", "CHECKPOINT", "", "OPTIMIZE; VERIFY"] {
            fixture.run(upkeep).await;
            for sql in QUERIES {
                assert_eq!(fixture.sorted(sql).await, sorted(oracle.rows(sql)), "seed {seed}: {sql}");
            }
            let snapshot = fixture.database.snapshot();
            for (join_type, words) in [(JoinType::Inner, "JOIN"), (JoinType::Full, "FULL JOIN")] {
                let lookup = snapshot.prepare_join("ab", join_type, &[]).unwrap();
                for key in (0..900i64).step_by(25) {
                    let found = crate::fixture::lines(&[lookup.key(&snapshot, &[key.into()]).await.unwrap()]);
                    let sql = format!("SELECT * FROM a {words} b ON a.k = b.k WHERE a.k = {key} OR b.k = {key}");
                    assert_eq!(sorted(found), sorted(oracle.rows(&sql)), "seed {seed}: {sql}");
                }
            }
            let (moved, gone, shift) =
                (random.random_range(0..9), random.random_range(0..30), random.random_range(1..9));
            run(format!("UPDATE a SET k = k + {shift} WHERE id % 9 = {moved}; DELETE FROM b WHERE id % 30 = {gone}"))
                .await;
        }
    }
}

#[tokio::test]
async fn an_inner_join_reads_only_the_rows_that_have_partners() {
    let script = "CREATE TABLE a AS SELECT value * 25 AS k FROM range(400);
        CREATE TABLE b AS SELECT value / 2 AS k, md5(value::TEXT) AS note FROM range(20000);
        CREATE MERGED INDEX ab ON a (k), b (k); SET datafusion.execution.target_partitions = 1";
    let fixture = Fixture::with(options(|options| (options.block_rows, options.cache_bytes) = (500, 0)), script).await;
    let bytes = async |join| {
        fixture.metrics(&format!("SELECT * FROM a {join} b USING (k)"), ["second_member_bytes_read"]).await[0]
    };
    assert!(bytes("JOIN").await * 15 < bytes("RIGHT JOIN").await);
}
