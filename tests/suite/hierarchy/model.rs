//! Random trees, writes at every level and random queries, against SQLite.

use datafusion::common::{JoinType, ScalarValue};
use datafusion_merged_index::{ErrorKind, error_kind};
use rand::prelude::*;

use super::queries::query;
use super::tree::{COLUMNS, Tree};
use crate::fixture::{Fixture, KINDS, lines, options, seeds, sorted};
use crate::oracle::Oracle;

struct Model {
    tree: Tree,
    fixture: Fixture,
    oracle: Oracle,
    /// What has been done, for a failure's message.
    history: String,
}

impl Model {
    async fn run(&mut self, script: &str) {
        self.history += &format!("{script};\n");
        let script = datafusion_merged_index::split_script(script);
        for sql in script.statements.into_iter().chain(script.rest) {
            self.fixture.try_rows(sql).await.unwrap_or_else(|error| panic!("{}{error}", self.history));
        }
    }

    async fn write(&mut self, random: &mut StdRng) {
        let table = random.random_range(0..self.tree.0.len());
        let [ours, theirs] = self.tree.write(table, random);
        self.oracle.run(&format!("SAVEPOINT s; {theirs}"));
        if self.tree.violations(table).is_none_or(|sql| self.oracle.rows(&sql).is_empty()) {
            self.oracle.run("RELEASE s");
            return self.run(&ours).await;
        }
        self.oracle.run("ROLLBACK TO s; RELEASE s");
        // It would end the transaction.
        if !self.fixture.session.in_transaction() {
            let kind = self.fixture.try_rows(&ours).await.err().and_then(|error| error_kind(&error));
            assert_eq!(kind, Some(ErrorKind::Constraint), "{}{ours}", self.history);
        }
    }

    async fn check_query(&self, random: &mut StdRng, has_limits: bool) {
        let query = std::iter::repeat_with(|| query(&self.tree, random))
            .find(|query| self.oracle.can_plan(&query.sql))
            .unwrap();
        let (sql, history) = (&query.sql, &self.history);
        let (expected, plan) = (self.oracle.rows(sql), self.fixture.plan(sql).await);
        let has_other_join = ["HashJoin", "LoopJoin", "MergeJoin", "CrossJoin"].iter().any(|name| plan.contains(name));
        let can_merge = query.is_one_scan && self.tree.0.iter().all(|table| table.holds_all);
        assert!(!(can_merge && has_other_join), "{history}{sql}\n{plan}");
        self.fixture.run(if has_limits { "SET datafusion.runtime.memory_limit = '1G'" } else { "" }).await;
        let rows = self.fixture.try_rows(sql).await.unwrap_or_else(|error| panic!("{history}{sql}\n{plan}{error}"));
        let firsts =
            |rows: &[String]| rows.iter().map(|row| row.split(' ').next().map(str::to_owned)).collect::<Vec<_>>();
        assert!(!query.is_ordered || firsts(&rows) == firsts(&expected), "{history}{sql}\n{plan}{rows:?}");
        assert_eq!(sorted(rows), sorted(expected), "{history}{sql}\n{plan}");
    }

    async fn check_lookups(&self, random: &mut StdRng) {
        let (snapshot, history) = (self.fixture.session.snapshot(), &self.history);
        let values = [random.random_range(0..7), random.random_range(0..3)];
        let key_of = |table: usize, key: &[&str]| {
            let filter = key.iter().zip(values).map(|(column, value)| format!("t{table}.{column} = {value}"));
            (values.map(ScalarValue::from)[..key.len()].to_vec(), filter.collect::<Vec<_>>().join(" AND "))
        };
        for (join_type, join) in [(JoinType::Inner, "JOIN"), (JoinType::Left, "LEFT JOIN")] {
            let (key, filter) = key_of(0, self.tree.0[0].levels[0].1);
            let rows = snapshot.prepare_join("tree", join_type, &[]).unwrap().key(&snapshot, &key).await.unwrap();
            let sql = format!("SELECT * FROM {} WHERE {filter}", self.tree.joined(join, false));
            assert_eq!(sorted(lines(&[rows])), sorted(self.oracle.rows(&sql)), "{history}{sql}");
        }
        for (number, table) in self.tree.0.iter().enumerate() {
            let (name, columns) = (format!("t{number}"), table.levels.choose(random).unwrap().1);
            let (key, filter) = key_of(number, columns);
            let rows = snapshot.prepare_rows(&name, columns, &COLUMNS).unwrap().key(&snapshot, &key).await.unwrap();
            let sql = format!("SELECT * FROM {name} WHERE {filter}");
            assert_eq!(sorted(lines(&[rows])), sorted(self.oracle.rows(&sql)), "{history}{sql}");
            if !table.primary_key.is_empty() {
                let (key, filter) = key_of(number, table.primary_key);
                let (row, sql) =
                    (snapshot.get(&name, &key).await.unwrap(), format!("SELECT * FROM {name} WHERE {filter}"));
                assert_eq!(lines(row.as_slice()), self.oracle.rows(&sql), "{history}{sql}");
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn random_trees_agree_with_sqlite() {
    for seed in seeds(24) {
        let random = &mut StdRng::seed_from_u64(seed);
        let (store, layout) = KINDS[[0, 0, 0, 1, 0, 2, 0, 3][seed as usize % 8]];
        let options = options(|options| {
            (options.store, options.layout) = (Some(store), Some(layout));
            options.block_rows = *[1, 2, 4, 8, 8192].choose(random).unwrap();
            options.file_bytes = *[1, 2000].choose(random).unwrap();
            // Most statements then write runs of their own, from sorts that spill.
            (options.checkpoint_bytes, options.sort_bytes) =
                if seed % 5 == 0 { (1500, 300) } else { (1 << 20, 1 << 20) };
        });
        let tree = Tree::new(random);
        let ([ours, theirs], fixture) = (tree.definitions(random), Fixture::with(options.clone(), "").await);
        let create = format!("CREATE MERGED INDEX tree ON {}", tree.joined("JOIN", true));
        let mut model =
            Model { tree, fixture, oracle: Oracle::new(&theirs), history: format!("seed {seed}, {options:?}\n") };
        model.run(&ours).await;
        model
            .run(
                ["", "", "CREATE INDEX home ON t1 (v)", "CREATE MERGED INDEX home ON t2 (v), t0 (q)"]
                    .choose(random)
                    .unwrap(),
            )
            .await;
        model.run(&create).await;
        for round in 0..4 {
            let (before, after) = match random.random_range(0..5) {
                0 => ("DROP INDEX tree", &create[..]),
                1 => ("BEGIN", "COMMIT"),
                _ => ("", ""),
            };
            model.run(before).await;
            for _ in 0..model.tree.0.len() * if round == 0 { 5 } else { 2 } {
                model.write(random).await;
                model.run(if before != "BEGIN" && random.random_bool(0.08) { "CHECKPOINT" } else { "" }).await;
            }
            model.run(after).await;
            model.run(["VERIFY", "CHECKPOINT; VERIFY", "OPTIMIZE; VERIFY"].choose(random).unwrap()).await;
            model.fixture = model.fixture.reopen().await;
            let (batch_size, partitions) = (*[1, 3, 8192].choose(random).unwrap(), random.random_range(1..5));
            let settings = [("batch_size", batch_size), ("target_partitions", partitions)];
            model
                .run(&settings.map(|(name, value)| format!("SET datafusion.execution.{name} = {value}")).join(";"))
                .await;
            model.check_lookups(random).await;
            for number in 0..10 {
                model.check_query(random, number == 8).await;
            }
        }
    }
}
