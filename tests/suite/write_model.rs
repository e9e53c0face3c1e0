//! A random life of a database, against SQLite. `OPERATIONS=n` sets the length of each.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::common::JoinType;
use datafusion_merged_index::{ErrorKind, error_kind};
use rand::prelude::*;

use crate::fixture::{Fixture, KINDS, lines, options, seeds, sorted};
use crate::oracle::Oracle;

const TABLES: &str = "
    CREATE TABLE p (id BIGINT NOT NULL PRIMARY KEY, k BIGINT, v BIGINT NOT NULL DEFAULT 5, note TEXT DEFAULT 'longer than twelve bytes');
    CREATE TABLE c (id BIGINT, k BIGINT, v BIGINT);";
const INDEXES: [&str; 5] = [
    "MERGED INDEX IF NOT EXISTS i0 ON p (k), c (k)",
    "MERGED INDEX IF NOT EXISTS i1 ON c (k), p (id)",
    "MERGED INDEX IF NOT EXISTS i2 ON p (k, v) INCLUDE (), c (k, v) INCLUDE (id)",
    "INDEX IF NOT EXISTS i3 ON p (v) INCLUDE ()",
    "INDEX IF NOT EXISTS i4 ON c (id)",
];

struct Life {
    fixture: Fixture,
    oracle: Oracle,
    random: StdRng,
    added_columns: usize,
    /// The rows that lookups by key have found: of the join, and of one table.
    rows_by_key: [usize; 2],
    /// For the message of a failure.
    location: String,
}

impl Life {
    fn number(&mut self, limit: i64) -> i64 {
        self.random.random_range(0..limit)
    }

    fn pick(&mut self, choices: &[&str]) -> String {
        choices.choose(&mut self.random).unwrap().to_string()
    }

    fn value(&mut self) -> String {
        if self.random.random_bool(0.07) { "NULL".into() } else { self.number(15).to_string() }
    }

    fn filter(&mut self, table: &str) -> String {
        let (id, value, other) = (self.number(150), self.value(), if table == "p" { "c" } else { "p" });
        match self.number(8) {
            0 | 1 => format!("id = {id}"),
            2 => format!("id BETWEEN {id} AND {}", id + 20),
            3 => format!("k = {value}"),
            4 => format!("v = {value} AND id > {id}"),
            5 => format!("k IN (SELECT k FROM {other} WHERE id < {})", id / 10),
            6 => format!(
                "id % 4 = 0 AND NOT EXISTS (SELECT 1 FROM {other} WHERE {other}.k = {table}.k AND {other}.v > 7)"
            ),
            _ => format!("id % 9 = {}", id % 9),
        }
    }

    async fn write(&mut self) {
        let table = self.pick(&["p", "c"]);
        let rows = (0..=self.number(6))
            .map(|_| format!("({}, {}, {})", self.number(150), self.value(), self.value()))
            .collect::<Vec<_>>()
            .join(", ");
        let sql = match self.number(12) {
            0..3 => format!("INSERT INTO {table} (id, k, v) VALUES {rows}"),
            // SQLite would also replace a NULL by the default.
            3 | 4 => format!("INSERT OR REPLACE INTO p (id, k, v) VALUES {}", rows.replace("NULL)", "0)")),
            5 => format!("INSERT INTO c (id, k, v) SELECT id, k, v FROM p WHERE {}", self.filter("p")),
            6 => format!("UPDATE {table} SET id = {} WHERE id = {}", self.number(150), self.number(150)),
            7..10 => format!(
                "UPDATE {table} SET {} WHERE {}",
                self.pick(&["k = (k + 1) % 15", "v = (v + id) % 15", "k = v, v = k", "k = NULL"]),
                self.filter(&table)
            ),
            _ => format!("DELETE FROM {table} WHERE {}", self.filter(&table)),
        };
        match (self.oracle.write(&sql), self.fixture.try_rows(&sql).await) {
            (Some(count), Ok(rows)) => assert_eq!(rows, [count.to_string()], "{}: {sql}", self.location),
            (None, Err(error)) if error_kind(&error) == Some(ErrorKind::Constraint) => {}
            outcomes => panic!("{}: {sql}: {outcomes:?}", self.location),
        }
    }

    /// SQLite has no MERGE, so it gets the three statements that this one stands for.
    async fn merge(&mut self) {
        let source =
            format!("SELECT id, max(k) AS k, count(*) AS n FROM c WHERE id % 10 = {} GROUP BY id", self.number(10));
        self.fixture
            .run(&format!(
                "MERGE INTO p USING ({source}) s ON p.id = s.id WHEN MATCHED AND p.v > 9 THEN DELETE
                 WHEN MATCHED THEN UPDATE SET k = s.k, v = p.v + 1 WHEN NOT MATCHED THEN INSERT (id, k) VALUES (s.id, s.k)"
            ))
            .await;
        self.oracle.run(&format!(
            "CREATE TABLE s AS SELECT s.*, p.v AS old FROM ({source}) s LEFT JOIN p USING (id);
             DELETE FROM p WHERE id IN (SELECT id FROM s WHERE old > 9);
             UPDATE p SET k = s.k, v = v + 1 FROM s WHERE s.id = p.id;
             INSERT INTO p (id, k) SELECT id, k FROM s WHERE old IS NULL; DROP TABLE s"
        ));
    }

    async fn write_batches(&mut self) {
        let [ids, keys, gone] = [150, 15, 150].map(|limit| (0..4).map(|_| self.number(limit)).collect::<Vec<_>>());
        let batch = |columns: &[(&str, &Vec<i64>)]| {
            RecordBatch::try_from_iter(
                columns.iter().map(|(name, values)| (name, Arc::new(Int64Array::from(values.to_vec())) as ArrayRef)),
            )
            .unwrap()
        };
        let mut transaction = self.fixture.database.begin().await.unwrap();
        transaction.upsert("p", &batch(&[("k", &keys), ("id", &ids)])).await.unwrap();
        transaction.delete("p", &batch(&[("id", &gone)])).await.unwrap();
        transaction.insert("c", &batch(&[("k", &keys), ("id", &gone)]).slice(0, 1)).await.unwrap();
        if self.random.random_bool(0.8) {
            transaction.commit().await.unwrap();
            ids.iter().zip(&keys).for_each(|(id, key)| {
                self.oracle.run(&format!("INSERT OR REPLACE INTO p (id, k) VALUES ({id}, {key})"))
            });
            gone.iter().for_each(|id| self.oracle.run(&format!("DELETE FROM p WHERE id = {id}")));
            self.oracle.run(&format!("INSERT INTO c (id, k) VALUES ({}, {})", gone[0], keys[0]));
        }
    }

    async fn look_up(&mut self) {
        let id = self.number(150);
        let row = self.fixture.database.snapshot().get("p", &[id.into()]).await.unwrap();
        assert_eq!(
            lines(row.as_slice()),
            self.oracle.rows(&format!("SELECT * FROM p WHERE id = {id}")),
            "{}",
            self.location
        );
    }

    async fn look_up_key(&mut self) {
        let (snapshot, key) = (self.fixture.session.snapshot(), self.number(16));
        let kinds = [JoinType::Inner, JoinType::Left, JoinType::Right, JoinType::Full];
        let (kind, table) = (*kinds.choose(&mut self.random).unwrap(), self.pick(&["p", "c"]));
        let lookups = [
            (
                snapshot.prepare_join("i0", kind, &[]),
                format!("SELECT * FROM p {kind} JOIN c ON p.k = c.k WHERE coalesce(p.k, c.k) = {key}"),
            ),
            (
                snapshot.prepare_rows(&table, &["k"], &["v", "k", "id"]),
                format!("SELECT v, k, id FROM {table} WHERE k = {key}"),
            ),
        ];
        // For each lookup, the indexes that can serve it, and its refusal when there is none.
        let by_k: &[&str] = if table == "p" { &["i0", "i2"] } else { &["i0", "i1", "i2"] };
        let needs: [(&[&str], &str); 2] = [(&["i0"], "index i0 does not exist"), (by_k, "starts with (k)")];
        let present: Vec<String> = snapshot.indexes().into_iter().filter_map(|index| index.name).collect();
        for (number, ((lookup, sql), (indexes, refusal))) in lookups.into_iter().zip(needs).enumerate() {
            let is_served = present.iter().any(|name| indexes.contains(&name.as_str()));
            match lookup {
                Ok(lookup) => {
                    let rows = lookup.key(&snapshot, &[key.into()]).await.unwrap();
                    self.rows_by_key[number] += rows.num_rows();
                    assert_eq!(sorted(lines(&[rows])), sorted(self.oracle.rows(&sql)), "{}: {sql}", self.location);
                }
                Err(error) => assert!(!is_served && error.to_string().contains(refusal), "{}: {error}", self.location),
            }
        }
    }

    async fn compare(&self, sql: &str) {
        assert_eq!(self.fixture.sorted(sql).await, sorted(self.oracle.rows(sql)), "{}: {sql}", self.location);
    }

    async fn query(&mut self) {
        let sql = match self.number(4) {
            0 => format!("SELECT * FROM p WHERE {}", self.filter("p")),
            1 => "SELECT (SELECT count(*) FROM p) AS p, (SELECT count(*) FROM c) AS c".into(),
            _ => format!(
                "SELECT * FROM p {} JOIN c ON {}",
                self.pick(&["", "LEFT", "FULL"]),
                self.pick(&["p.k = c.k", "p.id = c.k", "p.k = c.k AND p.v = c.v"])
            ),
        };
        self.compare(&sql).await;
    }

    async fn both(&self, sql: &str) {
        self.fixture.run(sql).await;
        self.oracle.run(sql);
    }

    async fn change_schema(&mut self) {
        let (index, table) = (self.number(5) as usize, self.pick(&["p", "c"]));
        match self.number(12) {
            0 => {
                self.fixture.run(&format!("TRUNCATE {table}")).await;
                self.oracle.run(&format!("DELETE FROM {table}"));
            }
            1 if self.added_columns < 6 => {
                self.added_columns += 1;
                let default = self.value();
                self.both(&format!("ALTER TABLE {table} ADD COLUMN x{} BIGINT DEFAULT {default}", self.added_columns)).await;
            }
            2 => self.both("CREATE TABLE kept AS SELECT id, k, v FROM c; DROP TABLE c; CREATE TABLE c AS SELECT * FROM kept; DROP TABLE kept").await,
            3..6 => self.fixture.run(&format!("DROP INDEX IF EXISTS i{index}")).await,
            _ => self.fixture.run(&format!("CREATE {}", INDEXES[index])).await,
        }
    }

    async fn step(mut self) -> Self {
        let is_open = self.fixture.session.in_transaction();
        match self.number(200) {
            0..4 if !is_open => self.both("BEGIN").await,
            0..30 if is_open => {
                let end = self.pick(&["COMMIT", "ROLLBACK"]);
                self.both(&end).await;
            }
            30..33 => self.change_schema().await,
            33..36 => self.fixture.run("CHECKPOINT").await,
            36 => self.fixture.run("OPTIMIZE").await,
            37 => {
                self.oracle.run(if is_open { "ROLLBACK" } else { "" });
                self.fixture = self.fixture.reopen().await;
            }
            38..43 => self.merge().await,
            43..63 => self.query().await,
            63..105 if !is_open => self.write_batches().await,
            105..120 if !is_open => self.look_up().await,
            120..140 => self.look_up_key().await,
            _ => self.write().await,
        }
        self
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_random_life_agrees_with_sqlite() {
    let operations: u64 = std::env::var("OPERATIONS").map_or(500, |count| count.parse().unwrap());
    let mut rows_by_key = [0; 2];
    for seed in seeds(6) {
        let (store, layout) = KINDS[[0, 1, 2, 3, 0, 0][seed as usize % 6]];
        let options = options(|options| {
            (options.store, options.layout, options.block_rows) =
                (Some(store), Some(layout), [3, 16, 64][seed as usize % 3]);
            options.file_bytes = [400, 1][seed as usize % 2];
            // Small enough that statements spill, and that checkpoints start by themselves.
            (options.checkpoint_bytes, options.sort_bytes) =
                if seed % 4 < 2 { (12_000, 2_000) } else { (1 << 20, 1 << 20) };
        });
        let fixture = Fixture::with(options, &format!("{TABLES} CREATE {}", INDEXES[0])).await;
        let mut life = Life {
            fixture,
            oracle: Oracle::new(TABLES),
            random: StdRng::seed_from_u64(seed),
            added_columns: 0,
            rows_by_key: [0; 2],
            location: String::new(),
        };
        for operation in 0..operations {
            life.location = format!("seed {seed}, operation {operation}");
            life = Box::pin(life.step()).await;
        }
        life.compare("SELECT * FROM p FULL JOIN c ON p.k = c.k").await;
        rows_by_key = [0, 1].map(|number| rows_by_key[number] + life.rows_by_key[number]);
    }
    assert!(!rows_by_key.contains(&0), "a kind of lookup never found a row: {rows_by_key:?}");
}
