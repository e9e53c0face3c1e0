//! Seeded reports on a snowflake of thousands of rows, whose blocks have dictionaries and narrow integers, and whose
//! later rows outgrow them. Each must give the same rows, types and errors with acceleration as without, and
//! PostgreSQL's rows.

use rand::prelude::*;
use tokio_postgres::{Client, SimpleQueryMessage};

use super::answers::{Row, oracle_rows, our_rows};
use crate::fixture::{Fixture, options, seeds};
use crate::postgres::Postgres;

const REPORTS: usize = 60;
const FACTS: usize = 2400;

const TABLES: [&str; 5] = [
    "sale (id INT PRIMARY KEY, buyer INT, item BIGINT, code TEXT, flag TEXT, sold DATE, units SMALLINT,
           price DECIMAL(15, 2), rate DECIMAL(4, 2), edge DECIMAL(38, 2), large BIGINT, weight DOUBLE PRECISION, note TEXT)",
    "buyer (b_id INT PRIMARY KEY, b_town SMALLINT, b_name TEXT, b_kind TEXT, b_credit DECIMAL(12, 2))",
    "town (t_id INT PRIMARY KEY, t_name TEXT, t_zone INT)",
    "item (i_id BIGINT PRIMARY KEY, i_code TEXT, i_color TEXT, i_size INT)",
    "offer (o_item BIGINT, o_buyer INT, o_cut DECIMAL(20, 2))",
];
const INDEXES: [&str; 4] = [
    "",
    "CREATE MERGED INDEX bought ON buyer (b_id), sale (buyer)",
    "CREATE MERGED INDEX offered ON item (i_id), offer (o_item)",
    "CREATE MERGED INDEX towns ON town JOIN buyer ON b_town = t_id JOIN sale ON buyer = b_id",
];

/// A table that can be joined, the table that it needs, its conditions, its filters and its keys.
type Part = (&'static str, &'static str, &'static [&'static str], &'static [&'static str], &'static [&'static str]);

#[rustfmt::skip]
const PARTS: [Part; 5] = [
    ("sale", "", &[], &[
        "flag = 'a'", "flag <> 'late'", "flag IN ('b', 'a long flag of many bytes')", "flag IS NULL", "coalesce(flag, 'a') = 'a'",
        "sold BETWEEN DATE '2024-02-01' AND DATE '2024-04-15'", "units IN (1, 3, 300)", "units NOT IN (2, 5)", "units > 127",
        "price * (1 - rate) > 250.5", "rate >= 0.05 AND rate < 0.2", "edge > 0", "large < 0", "weight = 'NaN'", "weight > 3",
        "note LIKE '%ab%ba%'", "note NOT LIKE '%aab%'", "units > buyer OR flag = 'b'", "id < 40", "NOT (rate = 0.1 OR units < 4)",
        "EXISTS (SELECT 1 FROM offer x WHERE x.o_item = item AND x.o_cut < price)",
        "NOT EXISTS (SELECT 1 FROM offer x WHERE x.o_item = item AND x.o_buyer = buyer)",
        "buyer IN (SELECT x.b_id FROM buyer x WHERE x.b_kind = 'k1')", "buyer NOT IN (SELECT o_buyer FROM offer x WHERE x.o_cut > 90)",
        "(units = 2 OR code IN (SELECT x.i_code FROM item x WHERE x.i_size < 3))",
        "price > (SELECT max(x.price) - 100 FROM sale x WHERE x.item = sale.item)",
    ], &["flag", "units", "sold", "item", "buyer", "id", "id / 3", "code", "rate", "edge", "large", "weight", "upper(flag)", "units > 4"]),
    ("buyer", "sale", &["buyer = b_id", "buyer = b_id AND price < b_credit"],
        &["b_kind = 'k1'", "b_credit > 400", "b_id = 7", "b_id IN (3, 90, 91)", "b_name LIKE '%1%'", "b_id < 0"],
        &["b_kind", "b_name", "b_id", "b_credit", "b_town"]),
    ("town", "buyer", &["b_town = t_id"], &["t_zone = 1", "t_name <> 'town 2'"], &["t_name", "t_zone", "t_id"]),
    ("item", "sale", &["item = i_id", "code = i_code", "item = i_id AND code = i_code"],
        &["i_color = 'c0'", "i_size BETWEEN 2 AND 5", "i_color IS NULL"], &["i_color", "i_size", "i_code"]),
    ("offer", "sale", &["item = o_item", "item = o_item AND buyer = o_buyer", "item = o_item AND o_cut > rate * 300"],
        &["o_cut > 50"], &["o_buyer", "o_cut"]),
];

#[rustfmt::skip]
const TOTALS: [&str; 22] = [
    "count(*)", "count(flag)", "count(price)", "sum(units)", "sum(price)", "sum(price * (1 - rate) * (1 + rate))", "sum(price - rate)",
    "sum(units * price + 3)", "sum(edge)", "sum(edge * units)", "sum(large)", "sum(large + units)", "sum(CAST(large AS DECIMAL(30, 0)) + 1)",
    "avg(units)", "CAST(avg(price) AS DECIMAL(30, 1))", "sum(weight)", "min(sold)", "max(flag)", "count(DISTINCT item)",
    "sum(DISTINCT units)", "sum(CASE WHEN flag = 'a' THEN price WHEN units > 5 THEN rate END)", "max(price * rate)",
];

#[tokio::test(flavor = "multi_thread")]
async fn reports_are_the_same_with_acceleration_without_it_and_in_postgresql() {
    let server = Postgres::start();
    let oracle = server.connect().await;
    let (mut agreed, mut overflowed) = (0, 0);
    for seed in seeds(4) {
        let random = &mut StdRng::seed_from_u64(seed);
        let ours = load(seed, random, &oracle).await;
        for _ in 0..REPORTS {
            let sql = report(random);
            let mut answers = Vec::new();
            for accelerate in [true, false] {
                ours.run(&format!("SET merged_index.accelerate = {accelerate}")).await;
                let frame = ours.session.sql(&sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
                let schema = frame.schema().inner().clone();
                answers.push(match frame.collect().await {
                    Ok(batches) => {
                        Some((batches.first().map_or(schema, |batch| batch.schema()), sorted(our_rows(&batches))))
                    }
                    Err(error) if error.to_string().contains("verflow") => None,
                    Err(error) => panic!("seed {seed}: {sql}: {error}"),
                });
            }
            assert!(answers[0] == answers[1], "seed {seed}: {sql}\n{answers:?}");
            let Some((schema, rows)) = &answers[0] else {
                overflowed += 1;
                continue;
            };
            let row = |message: SimpleQueryMessage| match message {
                SimpleQueryMessage::Row(row) => {
                    Some((0..row.len()).map(|place| row.get(place).map(str::to_owned)).collect())
                }
                _ => None,
            };
            let expected: Vec<_> = oracle.simple_query(&sql).await.expect(&sql).into_iter().filter_map(row).collect();
            assert_eq!(*rows, sorted(oracle_rows(&expected, schema)), "seed {seed}: {sql}");
            agreed += 1;
        }
    }
    assert!(agreed > 2 * overflowed && overflowed > 0, "{agreed} agreed and {overflowed} overflowed");
}

fn sorted(mut rows: Vec<Row>) -> Vec<Row> {
    rows.sort();
    rows
}

async fn load(seed: u64, random: &mut StdRng, oracle: &Client) -> Fixture {
    let block_rows = *[70, 300, 1000].choose(random).unwrap();
    let ours = Fixture::with(options(|options| options.block_rows = block_rows), "").await;
    oracle.batch_execute("DISCARD TEMP").await.unwrap();
    for table in TABLES {
        ours.run(&format!("CREATE TABLE {table}")).await;
        oracle.batch_execute(&format!("CREATE TEMP TABLE {table}")).await.unwrap();
    }
    ours.run(INDEXES[seed as usize % INDEXES.len()]).await;
    // Keys that lie far apart need a hash table and a Bloom filter.
    let apart = *[1, 1, 1_000_000_007].choose(random).unwrap();
    let mut insert =
        |table: &str, rows: std::ops::Range<usize>, row: &dyn Fn(usize, &mut StdRng) -> Vec<String>, keys: usize| {
            let mut row = |number| {
                let values = row(number, random).into_iter().enumerate().collect::<Vec<_>>();
                let value = |(place, value)| {
                    if place >= keys && random.random_ratio(1, 15) { "NULL".into() } else { format!("'{value}'") }
                };
                format!("({})", values.into_iter().map(value).collect::<Vec<String>>().join(", "))
            };
            format!("INSERT INTO {table} VALUES {}", rows.map(&mut row).collect::<Vec<_>>().join(", "))
        };
    let cents = |random: &mut StdRng, most: i64| format!("{:.2}", random.random_range(0..most) as f64 / 100.0);
    let sale = |number: usize, random: &mut StdRng| {
        let is_odd = number >= FACTS - 200 && random.random_ratio(1, 4);
        let item = random.random_range(0..70i64);
        let mut either =
            |usual: String, odd: &[&str]| if is_odd { odd.choose(random).unwrap().to_string() } else { usual };
        let [flag, units, edge, large, weight] = [
            either(["a", "b", "a long flag of many bytes"][number * 7 % 11 % 3].into(), &["late", "later still"]),
            either((number * 13 % 9).to_string(), &["300", "-32768"]),
            either(
                format!("{}.25", number % 50),
                &["92233720368547758.08", "-92233720368547758.07", "9000000000000000000000000000000000.01"],
            ),
            either((number % 5).to_string(), &["9223372036854775807", "-9223372036854775807", "4611686018427387904"]),
            either((number as f64 % 8.0 / 2.0).to_string(), &["NaN", "Infinity", "-0.0"]),
        ];
        let note = (0..random.random_range(0..24)).map(|_| *['a', 'b', 'c', 'é'].choose(random).unwrap()).collect();
        let (buyer, sold) =
            (random.random_range(0..130).to_string(), format!("2024-0{}-1{}", 1 + number * 6 / FACTS, number % 7));
        let (price, rate) = (cents(random, 60_000), cents(random, 30));
        vec![
            number.to_string(),
            buyer,
            (item * apart).to_string(),
            format!("the code of item {item}"),
            flag,
            sold,
            units,
            price,
            rate,
            edge,
            large,
            weight,
            note,
        ]
    };
    let steps = [
        insert("sale", 0..FACTS - 200, &sale, 1),
        insert(
            "buyer",
            0..120,
            &|id, random| {
                vec![
                    id.to_string(),
                    (id % 9).to_string(),
                    format!("the buyer called {id}"),
                    format!("k{}", id % 4),
                    cents(random, 60_000),
                ]
            },
            1,
        ),
        insert("town", 0..8, &|id, _| vec![id.to_string(), format!("town {id}"), (id % 3).to_string()], 1),
        insert(
            "item",
            5..65,
            &|id, _| {
                vec![
                    (id as i64 * apart).to_string(),
                    format!("the code of item {id}"),
                    format!("c{}", id % 3),
                    (id % 10).to_string(),
                ]
            },
            1,
        ),
        insert(
            "offer",
            0..150,
            &|_, random| {
                vec![
                    (random.random_range(0..75) * apart).to_string(),
                    random.random_range(0..130).to_string(),
                    cents(random, 10_000),
                ]
            },
            0,
        ),
        "CHECKPOINT".into(),
        insert("sale", FACTS - 200..FACTS - 100, &sale, 1),
        "DELETE FROM sale WHERE id % 17 = 3".into(),
        "CHECKPOINT".into(),
        insert("sale", FACTS - 100..FACTS, &sale, 1),
        "UPDATE sale SET flag = 'late', price = price * 100000 WHERE id % 97 = 1".into(),
        "DELETE FROM buyer WHERE b_id % 23 = 1".into(),
    ];
    for step in steps {
        ours.run(&step).await;
        oracle.batch_execute(&step).await.expect(&step);
    }
    oracle.batch_execute("ANALYZE sale, buyer, town, item, offer").await.unwrap();
    for (name, values) in [("target_partitions", [1, 2, 3]), ("batch_size", [8192, 8192, 100])] {
        ours.run(&format!("SET datafusion.execution.{name} = {}", values.choose(random).unwrap())).await;
    }
    ours
}

fn report(random: &mut StdRng) -> String {
    let mut parts = vec![PARTS[0]];
    let mut from = "sale".to_owned();
    for _ in 0..random.random_range(0..7) {
        let part = *PARTS.choose(random).unwrap();
        if parts.iter().any(|own| own.0 == part.1) && parts.iter().all(|own| own.0 != part.0) {
            let kind = ["JOIN", "JOIN", "JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"].choose(random).unwrap();
            from += &format!(" {kind} {} ON {}", part.0, part.2.choose(random).unwrap());
            parts.push(part);
        }
    }
    let mut some = |most: usize, of: fn(&Part) -> &[&'static str]| {
        let mut chosen: Vec<_> = (0..random.random_range(0..=most))
            .map(|_| *of(parts.choose(random).unwrap()).choose(random).unwrap())
            .collect();
        chosen.sort_unstable();
        chosen.dedup();
        chosen
    };
    let (filters, keys) = (some(3, |part| part.3), some(3, |part| part.4));
    let total = |random: &mut StdRng| match (*TOTALS.choose(random).unwrap(), *PARTS[0].3[..20].choose(random).unwrap())
    {
        (total, filter) if !total.starts_with("CAST") && random.random_ratio(1, 4) => {
            format!("{total} FILTER (WHERE {filter})")
        }
        (total, _) => total.into(),
    };
    let totals: Vec<_> = (0..random.random_range(1..4)).map(|_| total(random)).collect();
    let columns = keys.iter().copied().chain(totals.iter().map(String::as_str)).enumerate();
    let columns = columns.map(|(place, column)| format!("{column} AS c{place}")).collect::<Vec<_>>().join(", ");
    let filters = filters.iter().map(|filter| format!(" AND ({filter})")).collect::<String>();
    if random.random_ratio(1, 5) && keys.iter().all(|key| *key != "weight") {
        return format!("SELECT {} FROM {from} WHERE true{filters}", windows(random, &keys));
    }
    let are_columns = keys.iter().all(|key| !key.contains([' ', '(']) && *key != "weight");
    let groups = match (keys.join(", "), random.random_range(0..6)) {
        (keys, _) if keys.is_empty() => keys,
        (keys, 0) if are_columns => format!(" GROUP BY ROLLUP ({keys})"),
        (keys, 1) if are_columns => format!(" GROUP BY CUBE ({keys})"),
        (keys, _) => format!(" GROUP BY {keys}"),
    };
    format!("SELECT {columns} FROM {from} WHERE true{filters}{groups}")
}

/// Rows that tie in `id` are alike in all that the calls see, so any order of them gives the same rows.
fn windows(random: &mut StdRng, keys: &[&str]) -> String {
    const RANKS: [&str; 6] = ["row_number()", "rank()", "dense_rank()", "lag(price)", "lead(flag, 2)", "lag(note, 3)"];
    const TOTALS: [&str; 7] = [
        "count(*)",
        "count(flag)",
        "sum(price)",
        "sum(edge)",
        "sum(large)",
        "avg(units)",
        "sum(units) FILTER (WHERE flag = 'a')",
    ];
    const FRAMES: [&str; 6] = [
        "",
        "ROWS UNBOUNDED PRECEDING",
        "ROWS BETWEEN 2 PRECEDING AND 1 FOLLOWING",
        "ROWS BETWEEN 1 FOLLOWING AND 3 FOLLOWING",
        "RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
        "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
    ];
    let partition = if keys.is_empty() { String::new() } else { format!("PARTITION BY {}", keys.join(", ")) };
    let direction = ["", "DESC"].choose(random).unwrap();
    let call = |place: usize| {
        let (function, frame) = match random.random() {
            true => (RANKS.choose(random).unwrap(), &""),
            false => (TOTALS.choose(random).unwrap(), FRAMES.choose(random).unwrap()),
        };
        format!("{function} OVER ({partition} ORDER BY id {direction} {frame}) AS c{place}")
    };
    format!("id, {}", (0..2).map(call).collect::<Vec<_>>().join(", "))
}
