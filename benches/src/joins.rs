//! Joins on the key beside the peers: warm, cold, and straight after updates.

use std::path::PathBuf;
use std::process::Command;

use datafusion_merged_index::{Database, Options};

use crate::data::{Table, bytes_on_disk, tpcc, tpch};
use crate::engine::{Engine, load, race};
use crate::peer::Peer;
use crate::queries;
use crate::queries::Query;
use crate::report::{Report, megabytes};
use crate::settings::{Result, Settings};

pub const SORT_KEYS: &[&[&str]] = &[&["o_orderkey"], &["l_orderkey"], tpcc::JOIN_KEYS[0], tpcc::JOIN_KEYS[1]];
/// For each table, a column that a headline join reads, and a number that is even over its keys.
const UPDATES: [(&str, &str); 4] = [
    ("o_custkey", "o_orderkey"),
    ("l_quantity", "l_orderkey * 8 + l_linenumber"),
    ("s_quantity", "s_w_id * 100000 + s_i_id"),
    ("ol_quantity", "((ol_o_id * 16 + ol_number) * 16 + ol_d_id) * 256 + ol_w_id"),
];

/// The four tables of the headline joins, and our database of them.
pub async fn prepare(settings: &Settings) -> Result<(Vec<Table>, PathBuf)> {
    let tables = [tpch::orders_and_lines(settings)?, tpcc::tables(settings)?].concat();
    let folder = load(settings, "joins", &tables, &[tpch::ORDER_LINES, tpcc::STOCK_LINES]).await?;
    Ok((tables, folder))
}

/// The headline joins from Rust and from Python, each on its own copy of the database.
pub async fn from_python(settings: &Settings) -> Result<()> {
    let (folder, copy) = (prepare(settings).await?.1, tempfile::tempdir_in(settings.path(""))?);
    let is_copied = Command::new("cp").arg("-R").arg(folder.join(".")).arg(copy.path()).status()?.success();
    is_copied.then_some(()).ok_or("cannot copy the database")?;
    let mut rust = Engine::ours(&Database::open(&folder, Options::default()).await?)?;
    let mut python = Engine::Peer(Peer::ours(settings, copy.path())?);
    table(settings, "python", &["From Python"], &mut [&mut rust, &mut python], queries::headline()).await
}

pub async fn run(settings: &Settings) -> Result<()> {
    let (tables, folder) = prepare(settings).await?;
    let duckdb_file = settings.path("joins.duckdb");
    let duckdb = Peer::load_duckdb(settings, &duckdb_file, &tables)?;
    let sizes = [
        bytes_on_disk(&folder),
        tables.iter().map(|table| bytes_on_disk(&table.file)).sum(),
        bytes_on_disk(&duckdb_file),
    ];
    let (mut parquet, mut duckdb) = (Engine::on_parquet(&tables).await?, Engine::Peer(duckdb));
    let others = || -> Result<Vec<Query>> {
        Ok(queries::selective(settings.scale)?.into_iter().chain(queries::varied()).chain(queries::scans()).collect())
    };

    let mut uncached = Options::default();
    uncached.cache_bytes = 0;
    let mut cold = Engine::ours(&Database::open(&folder, uncached).await?)?;
    table(
        settings,
        "cold",
        &["Parquet"],
        &mut [&mut cold, &mut parquet],
        queries::headline().into_iter().chain(others()?),
    )
    .await?;
    drop(cold);

    let database = Database::open(&folder, Options::default()).await?;
    let mut ours = Engine::ours(&database)?;
    let (mut memory, mut sorted) =
        (Engine::in_memory(&tables, None).await?, Engine::in_memory(&tables, Some(SORT_KEYS)).await?);
    // Measured before the control shares the cache.
    for query in queries::headline() {
        ours.answer(&query.sql).await?;
    }
    let cached = database.cached_bytes();
    let mut control = Engine::without(&database, &["enabled"]).await?;
    let peers = ["Parquet", "DuckDB", "In memory", "Sort-merge", "Hash join on ours"];
    table(
        settings,
        "headline",
        &peers,
        &mut [&mut ours, &mut parquet, &mut duckdb, &mut memory, &mut sorted, &mut control],
        queries::headline(),
    )
    .await?;
    table(
        settings,
        "first-rows",
        &peers[..4],
        &mut [&mut ours, &mut parquet, &mut duckdb, &mut memory, &mut sorted],
        [queries::first_rows()],
    )
    .await?;
    table(settings, "warm", &peers[..3], &mut [&mut ours, &mut parquet, &mut duckdb, &mut memory], others()?).await?;
    drop((memory, sorted, control));

    let mut space = Report::new("space", &["MB", "Ours", "Parquet", "DuckDB"]);
    space.row("On disk", sizes.map(megabytes));
    space.row("Block cache after the headline joins", [megabytes(cached), String::new(), String::new()]);
    space.finish(settings)?;
    // The update spoils the databases for a run that would reuse them.
    if !settings.keep {
        after_updates(settings, &tables, ours, duckdb).await?;
        drop(database);
        std::fs::remove_dir_all(folder)?;
        std::fs::remove_file(duckdb_file)?;
    }
    Ok(())
}

async fn after_updates(settings: &Settings, tables: &[Table], mut ours: Engine, mut duckdb: Engine) -> Result<()> {
    let mut updates = Vec::new();
    let mut rewritten = Vec::new();
    for (table, (column, number)) in tables.iter().zip(UPDATES) {
        updates.push(queries::one_in_a_hundred(table.name, column, number));
        duckdb.time(&updates[updates.len() - 1]).await?;
        // Parquet cannot be updated, so that peer gets new files.
        let copy = Table { file: table.file.with_extension("updated.parquet"), ..table.clone() };
        duckdb.time(&format!("COPY {} TO {} (COMPRESSION snappy)", table.name, copy.quoted_file())).await?;
        rewritten.push(copy);
    }
    let mut parquet = Engine::on_parquet(&rewritten).await?;
    for update in updates {
        eprintln!("{update}: {:.1} s", ours.time(&update).await?.as_secs_f64());
    }
    table(
        settings,
        "updated",
        &["Parquet", "DuckDB"],
        &mut [&mut ours, &mut parquet, &mut duckdb],
        queries::headline(),
    )
    .await?;
    Ok(rewritten.iter().try_for_each(|copy| std::fs::remove_file(&copy.file))?)
}

async fn table(
    settings: &Settings,
    name: &'static str,
    peers: &[&str],
    engines: &mut [&mut Engine],
    queries: impl IntoIterator<Item = Query>,
) -> Result<()> {
    let mut report = Report::new(name, &[&["ms", "Ours"], peers].concat());
    for query in queries.into_iter().filter(|query| settings.selects(&query.name)) {
        report.times(&query.name, &race(engines, &query, settings.runs).await?);
    }
    report.finish(settings)
}
