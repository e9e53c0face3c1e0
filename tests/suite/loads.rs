//! Large loads and index builds, from rows in any order.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringViewArray};
use datafusion::datasource::MemTable;
use datafusion::execution::memory_pool::MemoryConsumer;
use rand::prelude::*;

use crate::fixture::{Fixture, options, seeds, sorted};
use crate::oracle::Oracle;

/// A row's place in the order of the primary key, and its join key.
type Row = (i64, Option<i64>);

/// Ascending rows, rearranged in one of the ways that inputs come in.
fn rearrange(rows: &mut Vec<Row>, random: &mut StdRng) {
    let (count, group) = (rows.len(), random.random_range(5..200));
    match random.random_range(0..7) {
        0 | 1 => {}
        2 => rows.shuffle(random),
        3 => rows.reverse(),
        4 => rows.swap(random.random_range(0..count), random.random_range(0..count)),
        5 => rows.rotate_left(random.random_range(0..count)),
        _ => {
            let mut groups: Vec<_> = rows.chunks(group).map(<[_]>::to_vec).collect();
            groups.shuffle(random);
            *rows = groups.concat();
        }
    }
}

fn offer(fixture: &Fixture, rows: &[Row], random: &mut StdRng) {
    let batch = |rows: &[Row]| {
        let ids = Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.0))) as ArrayRef;
        let keys = Arc::new(Int64Array::from_iter(rows.iter().map(|row| row.1)));
        let notes = Arc::new(StringViewArray::from_iter_values(rows.iter().map(note)));
        RecordBatch::try_from_iter_with_nullable([("id", ids, true), ("k", keys, true), ("note", notes, true)]).unwrap()
    };
    let batches: Vec<_> = rows.chunks(random.random_range(1..150)).map(batch).collect();
    let partitions = batches.chunks(batches.len().div_ceil(random.random_range(1..4))).map(<[_]>::to_vec).collect();
    let context = fixture.session.context();
    context.deregister_table("offered").unwrap();
    context.register_table("offered", Arc::new(MemTable::try_new(batches[0].schema(), partitions).unwrap())).unwrap();
}

fn note(row: &Row) -> String {
    format!("a note that is long, on row {:020}", row.0)
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_in_any_order_are_loaded_and_indexed_as_sqlite_does_it() {
    let mut refusals = 0;
    for seed in seeds(12) {
        let random = &mut StdRng::seed_from_u64(seed);
        let options = options(|options| {
            (options.block_rows, options.file_bytes) =
                (*[7, 40].choose(random).unwrap(), *[1500, 20_000].choose(random).unwrap());
            (options.checkpoint_bytes, options.sort_bytes) =
                (20_000, *[5_000, 60_000, 1 << 24].choose(random).unwrap());
        });
        let keys = ["PRIMARY KEY (id)", "PRIMARY KEY (note)", "CHECK (true)"];
        let table =
            |name| format!("CREATE TABLE {name} (id BIGINT, k BIGINT, note TEXT, {});", keys.choose(random).unwrap());
        let tables = ["a", "b"].map(table).concat().replace(", CHECK (true)", "");
        let (fixture, oracle) = (Fixture::with(options, &tables).await, Oracle::new(&tables));
        let index_round = random.random_range(0..5);
        for round in 0..5 {
            if round == index_round {
                fixture
                    .run("CREATE MERGED INDEX ab ON a (k), b (k); CREATE INDEX by_note ON b (note) INCLUDE ()")
                    .await;
            }
            let (name, first, step) =
                (["a", "b"][round % 2], random.random_range(0..2000) * 8 + round as i64, random.random_range(1..4) * 8);
            let per_key = *[8, 40, 3000].choose(random).unwrap();
            let row = |id: i64| (id, (id < 20_000).then_some(id / per_key));
            let mut rows: Vec<Row> = (0..random.random_range(1..700)).map(|place| row(first + place * step)).collect();
            if random.random_bool(0.25) {
                let place = random.random_range(0..rows.len());
                rows.insert(*[place, rows.len()].choose(random).unwrap(), rows[place]);
            }
            rearrange(&mut rows, random);
            offer(&fixture, &rows, random);
            let value = |row: &Row| {
                format!("({}, {}, '{}')", row.0, row.1.map_or("NULL".into(), |key| key.to_string()), note(row))
            };
            let expected = oracle
                .write(&format!("INSERT INTO {name} VALUES {}", rows.iter().map(value).collect::<Vec<_>>().join(", ")));
            match fixture.try_rows(&format!("INSERT INTO {name} SELECT * FROM offered")).await {
                Ok(count) => assert_eq!(count[0].parse().ok(), expected, "seed {seed}, round {round}"),
                Err(error) => {
                    assert!(expected.is_none() && error.to_string().contains("duplicate key"), "seed {seed}: {error}");
                    refusals += 1;
                }
            }
        }
        let fixture = fixture.reopen().await;
        for upkeep in ["VERIFY", "OPTIMIZE; VERIFY"] {
            fixture.run(upkeep).await;
            let join = "SELECT a.k, count(*), sum(b.id), max(a.note) FROM a FULL JOIN b ON a.k = b.k GROUP BY a.k";
            for sql in ["SELECT * FROM a", "SELECT * FROM b", join] {
                assert_eq!(fixture.sorted(sql).await, sorted(oracle.rows(sql)), "seed {seed}: {sql}");
            }
        }
    }
    assert!(refusals > 2);
}

#[tokio::test]
async fn a_sort_reserves_its_memory_from_the_pool_and_spills_when_that_is_taken() {
    const LOAD: &str =
        "CREATE OR REPLACE TABLE t (PRIMARY KEY (id)) AS SELECT value * 7919 % 100000 AS id FROM range(100000)";
    let fixture = Fixture::new("SET datafusion.runtime.memory_limit = '64M'").await;
    let pool = fixture.session.context().runtime_env().memory_pool.clone();
    let other = MemoryConsumer::new("another query").register(&pool);
    let mut peaks = [0; 2];
    for (peak, taken) in peaks.iter_mut().zip([0, 62 << 20]) {
        other.resize(taken);
        let watch = async {
            loop {
                *peak = (*peak).max(pool.reserved() - taken);
                tokio::task::yield_now().await;
            }
        };
        tokio::select! { () = fixture.run(LOAD) => {}, () = watch => {} }
        assert_eq!(pool.reserved(), taken);
        assert_eq!(fixture.rows("SELECT count(*), sum(id) FROM t").await, ["100000 4999950000"]);
    }
    assert!(peaks[0] > 4 << 20 && peaks[1] <= 2 << 20, "{peaks:?}");
}
