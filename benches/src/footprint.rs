//! Peak memory, the time to the first batch, and how both time and memory grow with the data.

use std::process::Stdio;
use std::time::Instant;

use datafusion_merged_index::{Database, Options};
use futures::TryStreamExt;

use crate::engine::{Engine, quantile, race};
use crate::machine::process_memory;
use crate::peer::Peer;
use crate::queries::Query;
use crate::report::{Report, figure, megabytes, with_ratios};
use crate::settings::{Job, Result, Settings};
use crate::{joins, queries};

const ENGINES: [&str; 3] = ["cold", "warm", "parquet"];

fn queries() -> impl Iterator<Item = Query> {
    queries::headline().into_iter().chain(queries::varied().into_iter().take(1))
}

async fn engine(settings: &Settings, name: &str) -> Result<Engine> {
    let (tables, folder) = joins::prepare(&Settings { reuse: true, ..settings.clone() }).await?;
    let mut options = Options::default();
    options.cache_bytes *= usize::from(name != "cold");
    if name == "parquet" {
        Engine::on_parquet(&tables).await
    } else {
        Engine::ours(&Database::open(folder, options).await?)
    }
}

/// The job of a new process: prints one query's time in one engine, and the process's peak memory.
pub async fn measure(settings: &Settings) -> Result<()> {
    let name = ENGINES.into_iter().find(|name| settings.selects(name)).ok_or("no engine is named")?;
    let query = queries().find(|query| settings.selects(&query.name)).ok_or("no query is named")?;
    let times = race(&mut [&mut engine(settings, name).await?], &query, settings.runs).await?;
    println!("{} {}", times[0], process_memory(std::process::id(), "VmHWM")?);
    Ok(())
}

/// Milliseconds and bytes.
fn measured(settings: &Settings, engine: &str, query: &Query) -> Result<(f64, u64)> {
    let mut command = settings.command(Job::Measure)?;
    let output = command.arg(format!("--only={engine};{}", query.name)).stderr(Stdio::inherit()).output()?;
    let printed = String::from_utf8(output.stdout)?;
    let (time, bytes) = printed.trim().split_once(' ').ok_or("the measurement has failed")?;
    Ok((time.parse()?, bytes.parse()?))
}

pub async fn beside_peers(settings: &Settings) -> Result<()> {
    let (tables, file) = (joins::prepare(settings).await?.0, settings.path("joins.duckdb"));
    drop(Peer::load_duckdb(settings, &file, &tables)?);
    let mut report = Report::new("peak", &["Peak resident, MB", "Ours, cache off", "Ours", "Parquet", "DuckDB"]);
    for query in queries() {
        let peaks = ENGINES.map(|engine| measured(settings, engine, &query).map(|(_, bytes)| bytes));
        let mut duckdb = Peer::duckdb(settings, &file)?;
        duckdb.time(&vec![query.sql.clone(); settings.runs + 1])?;
        let peaks = peaks.into_iter().chain([duckdb.peak_memory()]).collect::<Result<Vec<_>>>()?;
        report.row(&query.name, peaks.into_iter().map(megabytes));
    }
    report.finish(settings)?;
    allocator_settings(settings)?;

    let duckdb = Engine::Peer(Peer::duckdb(settings, &file)?);
    let sorted = Engine::in_memory(&tables, Some(joins::SORT_KEYS)).await?;
    let mut engines = [engine(settings, "warm").await?, engine(settings, "parquet").await?, duckdb, sorted];
    let mut report = Report::new("first", &["To the first batch, ms", "Ours", "Parquet", "DuckDB", "Sort-merge"]);
    for query in
        [Query::new("TPC-H, all columns", "SELECT * FROM OL"), Query::new("TPC-C, all columns", "SELECT * FROM SO")]
    {
        let mut times = vec![Vec::new(); engines.len()];
        for _ in 0..=settings.runs {
            for (engine, times) in engines.iter_mut().zip(&mut times) {
                times.push(time_to_first_batch(engine, &query.sql).await? * 1e3);
            }
        }
        report.times(&query.name, &times.iter().map(|times| quantile(times[1..].to_vec(), 0.5)).collect::<Vec<_>>());
    }
    report.finish(settings)
}

/// The shell sets its allocator one way by default, and another under a memory limit.
fn allocator_settings(settings: &Settings) -> Result<()> {
    let as_if_limited = Settings { as_if_limited: true, ..settings.clone() };
    let mut report = Report::new("allocator", &["", "ms", "As under `-m`, ms", "Peak, MB", "As under `-m`, MB"]);
    for query in queries::headline() {
        for (engine, name) in ENGINES.into_iter().zip(["ours, cache off", "ours", "Parquet"]) {
            let (usual, limited) = (measured(settings, engine, &query)?, measured(&as_if_limited, engine, &query)?);
            let cells = with_ratios(&[usual.0, limited.0]).into_iter().chain([usual.1, limited.1].map(megabytes));
            report.row(&format!("{}: {name}", query.name), cells);
        }
    }
    report.finish(settings)
}

async fn time_to_first_batch(engine: &mut Engine, sql: &str) -> Result<f64> {
    let start = Instant::now();
    match engine {
        Engine::Peer(peer) => Ok(peer.time(&[format!("FIRST BATCH OF {sql}")])?.as_secs_f64()),
        Engine::DataFusion(context) => {
            let mut batches = context.sql(sql).await?.execute_stream().await?;
            batches.try_next().await?.ok_or("the join is empty")?;
            Ok(start.elapsed().as_secs_f64())
        }
    }
}

/// It removes the larger data afterwards.
pub async fn growth(settings: &Settings) -> Result<()> {
    let large = settings.at_scale(settings.scale * 10.0)?;
    joins::prepare(settings).await?;
    joins::prepare(&large).await?;
    let columns =
        ["Cold", "Usual size, ms", "Ten times, ms", "Peak, MB", "Ten times, MB", "Parquet, ms", "Parquet, MB"];
    let mut report = Report::new("growth", &columns);
    for query in queries::headline() {
        race(&mut [&mut engine(&large, "cold").await?, &mut engine(&large, "parquet").await?], &query, 0).await?;
        let (small, ours) = (measured(settings, "cold", &query)?, measured(&large, "cold", &query)?);
        let parquet = measured(&large, "parquet", &query)?;
        let rest = [megabytes(small.1), megabytes(ours.1), figure(parquet.0), megabytes(parquet.1)];
        report.row(&query.name, with_ratios(&[small.0, ours.0]).into_iter().chain(rest));
    }
    report.finish(settings)?;
    Ok(std::fs::remove_dir_all(large.path(""))?)
}
