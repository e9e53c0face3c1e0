//! Random small statements, each run by the direct path, by a plan and by SQLite.

use std::collections::BTreeSet;

use datafusion::common::ScalarValue;
use rand::prelude::*;

use super::{Seen, seen, seen_directly};
use crate::fixture::{Fixture, KINDS, options, seeds, sorted};
use crate::oracle::Oracle;

const TABLES: &str = "
    CREATE TABLE c (id INT PRIMARY KEY, region INT, name TEXT UNIQUE, n BIGINT NOT NULL DEFAULT 7);
    CREATE TABLE o (id BIGINT PRIMARY KEY, c BIGINT, n INT CHECK (n < 40));
    CREATE TABLE l (o BIGINT, k INT, item TEXT, n INT, PRIMARY KEY (o, k));
    CREATE TABLE log (c INT, note TEXT);
    CREATE VIEW bought AS SELECT o.c AS buyer, l.item, l.n * 2 AS twice FROM o JOIN l ON l.o = o.id;";

const INDEXES: [&str; 6] = [
    "MERGED INDEX i0 ON c JOIN o ON o.c = c.id JOIN l ON l.o = o.id",
    "MERGED INDEX i1 ON o (id), l (o)",
    "MERGED INDEX i2 ON c (id), log (c), o (c)",
    "INDEX i3 ON o (c, n)",
    "INDEX i4 ON l (item) INCLUDE (n)",
    "INDEX i5 ON c (region)",
];

/// `#` is a number and `@` a text, either of which may be NULL. `!` is a number that is not.
const STATEMENTS: [&str; 46] = [
    "INSERT INTO c VALUES (!, #, @, #)",
    "INSERT INTO c (name, id) VALUES (@, !), (@, !) RETURNING id, n + 1 AS more",
    "INSERT INTO o VALUES (!, #, #), (!, #, #), (!, #, ! + 20)",
    "INSERT INTO l VALUES (!, !, @, #), (!, !, @, #)",
    "INSERT INTO l (k, o) VALUES (!, !) ON CONFLICT DO NOTHING RETURNING *",
    "INSERT INTO log VALUES (#, @), (#, 'fixed')",
    "INSERT INTO o VALUES (!, #, #) ON CONFLICT (id) DO UPDATE SET n = o.n + excluded.n, c = # RETURNING *",
    "INSERT INTO c VALUES (!, #, NULL, !) ON CONFLICT (id) DO UPDATE SET n = excluded.n WHERE c.n < #",
    "INSERT OR REPLACE INTO o VALUES (!, #, #)",
    "UPDATE c SET n = n + #, region = # WHERE id = #",
    "UPDATE c SET name = @ WHERE id = # RETURNING name, id",
    "UPDATE o SET c = # WHERE id = # AND n > #",
    "UPDATE o SET id = ! WHERE id = #",
    "UPDATE o SET n = CASE WHEN n - # >= 3 THEN n - # ELSE n + 9 END WHERE c = #",
    "UPDATE l SET item = item || @, n = coalesce(#, n) WHERE o = # AND k IN (#, #, #)",
    "UPDATE l SET o = o + 100 WHERE item = @ AND o < 100 AND k = #",
    "UPDATE log SET c = #, note = @ WHERE c = #",
    "DELETE FROM c WHERE id = # AND region IS NOT NULL",
    "DELETE FROM o WHERE id IN (#, #) RETURNING id, c",
    "DELETE FROM l WHERE o = # AND n BETWEEN # AND #",
    "DELETE FROM log WHERE c = # AND note <> @",
    "SELECT * FROM c WHERE id = #",
    "SELECT * FROM c WHERE # = id AND name = @",
    "SELECT id FROM c WHERE name = @",
    "SELECT id, name FROM c WHERE region = # OR region = #",
    "SELECT n, id FROM o WHERE c = # AND n = #",
    "SELECT * FROM o WHERE id IN (#, #, #, #)",
    "SELECT k, item FROM l WHERE o = # ORDER BY k DESC LIMIT 2 OFFSET 1",
    "SELECT o, k, n FROM l WHERE item = @ ORDER BY n NULLS FIRST, o, k LIMIT !",
    "SELECT count(*) FROM log WHERE c = #",
    "SELECT count(n), sum(n), min(item), max(k) FROM l WHERE o = #",
    "SELECT o.id, l.k, l.item FROM o JOIN l ON l.o = o.id WHERE o.id = #",
    "SELECT o.id, l.k FROM l, o WHERE l.o = o.id AND l.o = # AND l.n > o.n",
    "SELECT o.id, l.k FROM o LEFT JOIN l ON l.o = o.id AND l.n > # WHERE o.c = #",
    "SELECT o.id FROM o LEFT JOIN l ON l.o = o.id AND o.n < # WHERE o.c = # AND l.k IS NULL",
    "SELECT c.name, o.n, l.item FROM c JOIN o ON o.c = c.id JOIN l ON l.o = o.id WHERE c.id = #",
    "SELECT c.id, o.id AS o, l.k FROM c LEFT JOIN o ON o.c = c.id LEFT JOIN l ON l.o = o.id WHERE c.id IN (#, #)",
    "SELECT c.name, l.k FROM l JOIN o ON o.id = l.o LEFT JOIN c ON c.id = o.c WHERE l.o = # AND l.k = #",
    "SELECT c.id, l.k FROM c LEFT JOIN o ON o.c = c.id AND o.n = # JOIN l ON l.o = o.id WHERE c.region = #",
    "SELECT o.id, count(l.k), sum(l.n) FROM o LEFT JOIN l ON l.o = o.id WHERE o.c = # GROUP BY o.id ORDER BY o.id",
    "SELECT item, count(*) FROM l WHERE o IN (#, #, #) GROUP BY item HAVING count(*) > #",
    "SELECT a.id, b.id AS other FROM c a JOIN c b ON b.id = a.region WHERE a.id = #",
    "SELECT note, c.name FROM log LEFT JOIN c ON c.id = log.c AND c.n > # WHERE log.c = # AND note <> @",
    "SELECT o.id, log.note FROM o JOIN log ON log.c = o.c WHERE o.c = #",
    "SELECT item, twice FROM bought WHERE buyer = #",
    "SELECT count(*) FROM (SELECT note FROM c JOIN log ON log.c = c.id WHERE c.id = #) AS notes",
];

/// With literals alone, and with some of them as parameters.
fn fill(pattern: &str, random: &mut StdRng) -> (String, String, Vec<ScalarValue>) {
    let (mut literal, mut text, mut values, uses_parameters) =
        (String::new(), String::new(), Vec::new(), random.random());
    for letter in pattern.chars() {
        let (spelled, value) = match letter {
            '#' | '@' if random.random_ratio(1, 12) => ("NULL".to_owned(), ScalarValue::Null),
            '#' | '!' => {
                let number: i64 = random.random_range(if pattern.ends_with("LIMIT !") { 0 } else { -1 }..14);
                (number.to_string(), number.into())
            }
            '@' => {
                let word = *["", "a", "b", "it's", "é?", "a longer text than a view holds"].choose(random).unwrap();
                (format!("'{}'", word.replace('\'', "''")), word.into())
            }
            other => {
                literal.push(other);
                text.push(other);
                continue;
            }
        };
        literal += &spelled;
        if uses_parameters && random.random_ratio(4, 5) {
            text.push('?');
            values.push(value);
        } else {
            text += &spelled;
        }
    }
    (literal, text, values)
}

fn in_order(mut seen: Seen, sql: &str) -> Seen {
    if let (Seen::Done { rows, .. }, false) = (&mut seen, sql.contains("ORDER BY")) {
        rows.sort();
    }
    seen
}

#[tokio::test(flavor = "multi_thread")]
async fn the_direct_path_agrees_with_the_plan_and_with_sqlite() {
    let mut never_direct = BTreeSet::from(STATEMENTS);
    for seed in seeds(4) {
        let (mut random, (store, layout)) = (StdRng::seed_from_u64(seed), KINDS[seed as usize % 4]);
        let options = options(|own| (own.store, own.layout, own.block_rows) = (Some(store), Some(layout), 4));
        let (direct, planned) = (Fixture::with(options.clone(), TABLES).await, Fixture::with(options, TABLES).await);
        direct.run("SET merged_index.direct = true").await;
        planned.run("SET merged_index.direct = false").await;
        let oracle = Oracle::new(TABLES);
        for step in 0..450 {
            if step % 40 == 0 {
                let index = random.random_range(0..INDEXES.len());
                let upkeep = *["CHECKPOINT", "CHECKPOINT", "OPTIMIZE"].choose(&mut random).unwrap();
                let define =
                    if random.random_ratio(3, 4) { format!("CREATE {}", INDEXES[index]) } else { String::new() };
                for fixture in [&direct, &planned] {
                    fixture.run(&format!("{upkeep}; DROP INDEX IF EXISTS i{index}; {define}")).await;
                }
            }
            let pattern = STATEMENTS[random.random_range(0..if step < 80 { 6 } else { STATEMENTS.len() })];
            let (literal, text, values) = fill(pattern, &mut random);
            let place = format!("seed {seed}, step {step}: {text} with {values:?}");
            let (ours, was_direct) = seen_directly(&direct.session, &text, &values).await;
            never_direct.retain(|own| !was_direct || *own != pattern);
            let ours = in_order(ours, pattern);
            assert_eq!(ours, in_order(seen(planned.session.execute(&text, &values).await).await, pattern), "{place}");
            match (ours, pattern.starts_with("SELECT") || pattern.contains("RETURNING")) {
                (Seen::Done { rows, .. }, true) if pattern.contains("ORDER BY") => {
                    assert_eq!(rows, oracle.rows(&literal), "{place}")
                }
                (Seen::Done { rows, .. }, true) => assert_eq!(rows, sorted(oracle.rows(&literal)), "{place}"),
                (Seen::Done { changed, .. }, false) => {
                    assert_eq!(changed, oracle.write(&literal).map(|own| own as u64), "{place}")
                }
                (Seen::Refused(kind), _) => assert!(kind.is_some() && oracle.refuses(&literal), "{place}"),
            }
        }
        for table in ["c", "o", "l", "log"] {
            let sql = format!("SELECT * FROM {table}");
            assert_eq!(direct.sorted(&sql).await, sorted(oracle.rows(&sql)), "seed {seed}: {table}");
        }
        direct.run("VERIFY").await;
    }
    assert_eq!(never_direct, BTreeSet::new());
}
