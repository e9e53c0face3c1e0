//! Loading TPC-H beside DuckDB, and how loads, appends and openings grow with the data.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use datafusion::common::ScalarValue;
use datafusion_merged_index::{Database, Options};

use crate::answers::check_same;
use crate::data::{Table, bytes_on_disk, tpch};
use crate::engine::{Engine, quantile};
use crate::machine::{built, own_traffic, peak_memory};
use crate::peer::Peer;
use crate::report::{Report, figure, megabytes, with_ratios};
use crate::settings::{Result, Settings};

/// A load takes long enough that more would add little.
const MAX_RUNS: usize = 3;
const CHECK: &str = "SELECT o_orderpriority, count(*), sum(l_partkey)::BIGINT, max(l_comment), min(l_shipdate)
    FROM orders JOIN lineitem ON o_orderkey = l_orderkey GROUP BY 1";

/// The tables in another form, which DuckDB writes.
pub fn copies(settings: &Settings, tables: &[Table], ending: &str, is_shuffled: bool) -> Result<Vec<Table>> {
    let (mut duckdb, mut copies) = (Peer::duckdb(settings, ":memory:".as_ref())?, Vec::new());
    for table in tables {
        let copy = Table { file: settings.path(&format!("{}.{ending}", table.name)), ..table.clone() };
        let order = if is_shuffled { format!("ORDER BY hash({})", table.primary_key) } else { String::new() };
        if !copy.file.exists() {
            duckdb.time(&[format!(
                "COPY (SELECT * FROM {} {order}) TO {}",
                table.quoted_file(),
                copy.quoted_file()
            )])?;
        }
        copies.push(copy);
    }
    Ok(copies)
}

fn our_loads(tables: &[Table], has_keys: bool) -> Vec<String> {
    let load = |table: &Table| {
        let key = if has_keys { format!("(PRIMARY KEY ({}))", table.primary_key) } else { String::new() };
        format!("CREATE TABLE {} {key} AS SELECT * FROM {}", table.name, table.quoted_file())
    };
    tables.iter().map(load).collect()
}

/// DuckDB adds a key to a loaded table sooner than it loads a table that has one.
pub fn duckdb_loads(tables: &[Table], has_keys: bool) -> Vec<String> {
    let key = |table: &Table| format!("ALTER TABLE {} ADD PRIMARY KEY ({})", table.name, table.primary_key);
    let keys = tables.iter().filter(|_| has_keys).map(key);
    our_loads(tables, false).into_iter().chain(keys).chain(["CHECKPOINT".into()]).collect()
}

/// The seconds for the tables, and for all.
async fn load_ours(folder: &Path, tables: &[Table], has_keys: bool) -> Result<[f64; 2]> {
    let start = Instant::now();
    let database = Database::open(folder, Options::default()).await?;
    let (session, mut seconds) = (database.session()?, [0.0; 2]);
    for statement in our_loads(tables, has_keys) {
        session.sql(&statement).await?;
    }
    seconds[0] = start.elapsed().as_secs_f64();
    for statement in tpch::INDEXES {
        session.sql(statement).await?;
    }
    drop(session);
    database.close().await?;
    seconds[1] = start.elapsed().as_secs_f64();
    Ok(seconds)
}

pub async fn beside_duckdb(settings: &Settings) -> Result<()> {
    let parquet = tpch::all(settings)?;
    let (csv, shuffled) =
        (copies(settings, &parquet, "csv", false)?, copies(settings, &parquet, "shuffled.parquet", true)?);
    let inputs = [
        ("Parquet", &parquet, false),
        ("Parquet, with keys", &parquet, true),
        ("CSV", &csv, false),
        ("CSV, with keys", &csv, true),
        ("Shuffled", &shuffled, false),
        ("Shuffled, with keys", &shuffled, true),
    ];
    let columns = ["Seconds", "Ours, with indexes", "DuckDB", "Our tables alone", "Ours, MB", "DuckDB, MB"];
    let mut report = Report::new("load", &columns);
    for (name, tables, has_keys) in inputs.into_iter().filter(|(name, ..)| settings.selects(name)) {
        let (mut times, mut sizes) = ([const { Vec::new() }; 3], [0; 2]);
        for _ in 0..settings.runs.min(MAX_RUNS) {
            let folder = tempfile::tempdir_in(settings.path(""))?;
            let places = ["ours", "duckdb"].map(|name| folder.path().join(name));
            let [for_tables, for_all] = load_ours(&places[0], tables, has_keys).await?;
            let mut duckdb = Peer::duckdb(settings, &places[1])?;
            let seconds = [for_all, duckdb.time(&duckdb_loads(tables, has_keys))?.as_secs_f64(), for_tables];
            times.iter_mut().zip(seconds).for_each(|(times, seconds)| times.push(seconds));
            sizes = places.each_ref().map(|place| bytes_on_disk(place));
            let ours = Engine::ours(&Database::open(&places[0], Options::default()).await?)?.answer(CHECK).await?;
            check_same(&duckdb.answer(CHECK)?, &ours, usize::MAX)?;
        }
        let [ours, duckdb, for_tables] = times.map(|times| quantile(times, 0.5));
        report.row(
            name,
            with_ratios(&[ours, duckdb]).into_iter().chain([figure(for_tables)]).chain(sizes.map(megabytes)),
        );
    }
    report.finish(settings)
}

/// It removes the larger data afterwards.
pub async fn growth(settings: &Settings) -> Result<()> {
    let large = settings.at_scale(settings.scale * 10.0)?;
    let (usual, tenfold) = (costs(settings).await?, costs(&large).await?);
    let mut report = Report::new("load-growth", &["", "Usual size", "Ten times"]);
    for ((name, usual), (_, tenfold)) in usual.into_iter().zip(tenfold) {
        report.times(name, &[usual, tenfold]);
    }
    report.finish(settings)?;
    Ok(std::fs::remove_dir_all(large.path(""))?)
}

async fn costs(settings: &Settings) -> Result<[(&'static str, f64); 6]> {
    let (tables, parent) = (tpch::all(settings)?, tempfile::tempdir_in(settings.path(""))?);
    let folder = parent.path().join("db");
    let script =
        our_loads(&tables, true).into_iter().chain(tpch::INDEXES.map(String::from)).collect::<Vec<_>>().join(";");
    let start = Instant::now();
    let peak = peak_memory(Command::new(built("merged-index-cli")?).arg(&folder).args(["-q", "-c", &script]))?;
    let seconds = start.elapsed().as_secs_f64();

    let (mut times, mut bytes) = (Vec::new(), 0);
    for _ in 0..10 * settings.runs {
        let (start, before) = (Instant::now(), own_traffic("rchar")?);
        let database = Database::open(&folder, Options::default()).await?;
        let row = database.snapshot().get("orders", &[ScalarValue::from(1i64)]).await?;
        row.ok_or("the first order is missing")?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
        bytes = own_traffic("rchar")? - before;
    }
    let (append_seconds, share) = append(&folder).await?;
    Ok([
        ("Loading and indexing, s", seconds),
        ("Its peak resident memory, MB", peak as f64 / 1e6),
        ("Opening and reading one key, ms", quantile(times, 0.5)),
        ("The bytes that this reads, kB", bytes as f64 / 1e3),
        ("Adding 5% new keys and `OPTIMIZE`, s", append_seconds),
        ("What this writes, in % of the index", share * 100.0),
    ])
}

/// Copies the first twentieth of the orders and their lines to the end. Returns the seconds, and all
/// the bytes written over the size of `order_lines`.
async fn append(folder: &Path) -> Result<(f64, f64)> {
    let database = Database::open(folder, Options::default()).await?;
    let session = database.session()?;
    // New orders are no new keys at the end of this one.
    session.sql("DROP INDEX customer_orders").await?;
    let last = session.sql("SELECT max(o_orderkey) FROM orders").await?.collect().await?;
    let last = ScalarValue::try_from_array(last[0].column(0), 0)?;
    let is_it = |index: &&datafusion_merged_index::IndexInfo| index.name.as_deref() == Some("order_lines");
    let size = database.snapshot().indexes().iter().find(is_it).ok_or("the index is missing")?.bytes;
    let (start, before) = (Instant::now(), own_traffic("wchar")?);
    for (table, key) in [("orders", "o_orderkey"), ("lineitem", "l_orderkey")] {
        let rows = format!("SELECT * REPLACE ({key} + {last} AS {key}) FROM {table} WHERE {key} <= {last} / 20");
        session.sql(&format!("INSERT INTO {table} {rows}")).await?;
    }
    session.sql("OPTIMIZE").await?;
    Ok((start.elapsed().as_secs_f64(), (own_traffic("wchar")? - before) as f64 / size as f64))
}
