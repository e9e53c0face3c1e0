//! Random queries over four tables with random indexes, against SQLite.

use rand::prelude::*;

use crate::fixture::{Fixture, options, seeds, sorted};
use crate::oracle::Oracle;

const TABLES: &str = "
    CREATE TABLE t0 (id BIGINT PRIMARY KEY, k INT, j BIGINT, v BIGINT);
    CREATE TABLE t1 (id BIGINT, k BIGINT, j BIGINT, v BIGINT);
    CREATE TABLE t2 (id BIGINT NOT NULL, k BIGINT NOT NULL, j INT, v BIGINT, PRIMARY KEY (k, id));
    CREATE TABLE t3 (id BIGINT, k BIGINT, j BIGINT, v BIGINT);";

struct Generator(StdRng);

impl Generator {
    fn pick(&mut self, choices: &[&str]) -> String {
        choices.choose(&mut self.0).unwrap().to_string()
    }

    fn number(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit)
    }

    fn rows(&mut self, table: usize, first_id: usize) -> String {
        let row = |id| {
            let mut value = |limit, nullable| {
                if nullable && self.0.random_bool(0.08) { "NULL".into() } else { self.number(limit).to_string() }
            };
            format!("({id}, {}, {}, {})", value(12, table != 2), value(3, true), value(10, true))
        };
        format!("INSERT INTO t{table} VALUES {}", (first_id..first_id + 9).map(row).collect::<Vec<_>>().join(", "))
    }

    fn index(&mut self, number: usize, first: usize, second: usize) -> String {
        let key = self.pick(&["k", "k", "k, j", "k, j", "j, k"]);
        let mut member = |table| format!("t{table} ({key}) {}", self.pick(&["", "", "", "INCLUDE (v)", "INCLUDE ()"]));
        format!("CREATE MERGED INDEX i{number} ON {}, {}", member(first), member(second))
    }

    fn filter(&mut self, alias: &str) -> String {
        let (column, a, b) =
            (format!("{alias}.{}", self.pick(&["k", "k", "k", "j", "v", "id"])), self.number(12), self.number(12));
        match self.number(10) {
            0 => format!("{column} = {}", a % 4),
            1 => format!("{column} IN ({a}, {b}, 1, 2, 5)"),
            2 => format!("{column} BETWEEN {} AND {}", a.min(b), a.max(b)),
            3 => format!("({column} < {a} OR {column} IS NULL)"),
            4 => format!("({column} <= {a} OR {alias}.v > {b})"),
            5 => format!("{column} + 1 <> {a}"),
            6 => format!("{column} IS NOT NULL"),
            _ => format!("{column} {} {a}", self.pick(&["<", "<=", ">", ">="])),
        }
    }

    fn relation(&mut self, table: usize, alias: &str) -> String {
        match self.number(8) {
            0 => {
                format!("(SELECT id, k, j, coalesce(v, 7) * 2 AS v FROM t{table} s WHERE {}) {alias}", self.filter("s"))
            }
            1 => format!("(SELECT id, CAST(k AS BIGINT) AS k, j, 1 AS v FROM t{table}) {alias}"),
            2 if self.0.random_bool(0.3) => format!("(SELECT * FROM t{table} ORDER BY id LIMIT 12) {alias}"),
            2 => format!("(SELECT * FROM t{table} WHERE v >= (SELECT min(k) + 3 FROM t3)) {alias}"),
            _ => format!("t{table} {alias}"),
        }
    }

    fn condition(&mut self, a: &str, b: &str) -> String {
        let keys = match self.number(10) {
            0 => format!("{b}.j = {a}.j AND {a}.k = {b}.k"),
            1 => format!("{a}.k = {b}.k AND {a}.j = {b}.j AND {a}.v = {b}.v"),
            2 => format!("({a}.k IS NOT DISTINCT FROM {b}.k)"),
            3 => format!("{a}.{} = {b}.{}", self.pick(&["k", "v"]), self.pick(&["id", "v"])),
            4 => format!("{a}.j = {b}.j AND {a}.v = {b}.v"),
            _ => format!("{a}.k = {b}.k"),
        };
        match self.number(8) {
            0 => format!("{keys} AND {a}.v < {b}.v"),
            1 => format!("{keys} AND {}", self.filter(a)),
            2 => format!("{keys} AND {}", self.filter(b)),
            _ => keys,
        }
    }

    fn subquery(&mut self, table: usize, outer: &str) -> String {
        let (negation, filter) = (self.pick(&["", "NOT"]), self.filter("q"));
        match self.number(4) {
            0 => format!("{outer}.k {negation} IN (SELECT k FROM t{table} q WHERE {filter})"),
            1 => format!(
                "({} OR {negation} EXISTS (SELECT 1 FROM t{table} q WHERE q.k = {outer}.k AND {filter}))",
                self.filter(outer)
            ),
            2 => format!("{negation} EXISTS (SELECT 1 FROM t{table} q WHERE q.k = {outer}.k AND q.v > {outer}.v)"),
            _ => format!("{negation} EXISTS (SELECT 1 FROM t{table} q WHERE q.k = {outer}.k AND {filter})"),
        }
    }

    /// And whether its order is defined.
    fn query(&mut self) -> (String, bool) {
        let mut tables = [0, 1, 2, 3];
        tables.shuffle(&mut self.0);
        let aliases = &["a", "b", "c", "d"][..[1, 2, 2, 2, 3, 3, 4][self.number(7)]];
        let mut from = self.relation(tables[0], "a");
        for (place, alias) in aliases.iter().enumerate().skip(1) {
            let (kind, earlier) = (self.pick(&["", "", "", "", "LEFT", "RIGHT", "FULL"]), self.pick(&aliases[..place]));
            from +=
                &format!(" {kind} JOIN {} ON {}", self.relation(tables[place], alias), self.condition(&earlier, alias));
        }
        let mut filters = vec!["1 = 1".to_owned()];
        for _ in 0..self.number(3) {
            let alias = self.pick(aliases);
            filters.push(self.filter(&alias));
        }
        if aliases.len() == 1 || self.0.random_bool(0.2) {
            let outer = self.pick(aliases);
            filters.push(self.subquery(tables[3], &outer));
        }
        let (body, x, y) =
            (format!("FROM {from} WHERE {}", filters.join(" AND ")), self.pick(aliases), self.pick(aliases));
        let keys = self.pick(&["{}.k", "{}.k", "{}.k, {}.j", "{}.j, {}.k", "{}.k, {}.id"]).replace("{}", &x);
        let direction = self.pick(&[" ASC NULLS LAST", " DESC NULLS FIRST", " ASC NULLS FIRST"]);
        let order = keys.replace(',', &format!("{direction},")) + &direction;
        match self.number(8) {
            0 => (format!("SELECT {keys} {body} ORDER BY {order}"), true),
            1 => (
                format!("SELECT {keys} {body} ORDER BY {order} LIMIT {} OFFSET {}", self.number(9), self.number(3)),
                true,
            ),
            2 => (format!("SELECT {keys}, count(*), sum({y}.v) {body} GROUP BY {keys}"), false),
            3 => (format!("SELECT DISTINCT {keys} {body}"), false),
            4 => (format!("SELECT {x}.k, count({y}.v) OVER (PARTITION BY {keys}) {body}"), false),
            5 => (format!("SELECT count(*) FROM (SELECT {x}.v {body} LIMIT {})", self.number(30)), false),
            _ => (
                format!(
                    "SELECT {} {body}",
                    aliases
                        .iter()
                        .map(|alias| format!("{alias}.id, {alias}.k, {alias}.v"))
                        .collect::<Vec<_>>()
                        .join(", ")
                ),
                false,
            ),
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn random_queries_agree_with_sqlite() {
    let (mut total, mut merged) = (0, 0);
    for seed in seeds(12) {
        let mut generator = Generator(StdRng::seed_from_u64(seed));
        let fixture =
            Fixture::with(options(|options| options.block_rows = [2, 5, 8192][seed as usize % 3]), TABLES).await;
        let oracle = Oracle::new(TABLES);
        for (number, (first, second)) in [(0, 1), (2, 1), (3, 0), (2, 3), (1, 3)].into_iter().enumerate() {
            fixture.run(&generator.index(number, first, second)).await;
        }
        for round in 0..3 {
            for table in 0..4 {
                let script = format!(
                    "{}; DELETE FROM t{table} WHERE id % 11 = {}",
                    generator.rows(table, round * 9),
                    generator.number(11)
                );
                fixture.run(&script).await;
                oracle.run(&script);
            }
            fixture.run(&generator.pick(&["CHECKPOINT", "OPTIMIZE", ""])).await;
        }
        let settings = format!(
            "SET datafusion.execution.target_partitions = {}; SET datafusion.execution.batch_size = {};
             SET datafusion.optimizer.hash_join_single_partition_threshold = {}",
            1 + generator.number(4),
            generator.pick(&["2", "8192"]),
            generator.pick(&["0", "1000000"])
        );
        fixture.run(&settings).await;
        for _ in 0..50 {
            let (sql, is_ordered) = generator.query();
            let arrange = |rows| if is_ordered { rows } else { sorted(rows) };
            let (plan, actual) = (fixture.plan(&sql).await, arrange(fixture.rows(&sql).await));
            assert_eq!(actual, arrange(oracle.rows(&sql)), "seed {seed}: {sql}\n{plan}");
            (total, merged) = (total + 1, merged + usize::from(plan.contains("MergedIndexJoinExec")));
        }
    }
    assert!(merged * 2 > total, "of {total} queries, only {merged} had a merged join");
}
