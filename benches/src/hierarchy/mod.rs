//! TPC-H's customers, orders and lines in one index.

mod new_orders;
mod queries;
mod trees;

use std::time::Instant;

use datafusion_merged_index::{Database, Options};

pub use queries::queries;

use crate::data::{Table, bytes_on_disk, tpch};
use crate::engine::{Engine, geometric_means, load, race};
use crate::peer::Peer;
use crate::report::Report;
use crate::settings::{Result, Settings};

pub async fn run(settings: &Settings) -> Result<()> {
    let (tables, start) = (tpch::sales(settings)?, Instant::now());
    let folder = load(settings, "hierarchy", &tables, &[tpch::SALES]).await?;
    let (seconds, sales) = (start.elapsed().as_secs_f64(), Database::open(&folder, Options::default()).await?);
    let pair = Database::open(load(settings, "pair", &tables, &[tpch::ORDER_LINES]).await?, Options::default()).await?;
    joins(settings, &tables, &sales, &pair).await?;

    let mut report = Report::new("hierarchy-rest", &["", "Hierarchy", "Peer"]);
    let mut engines = [Engine::ours(&sales)?, Engine::ours(&pair)?];
    for query in crate::queries::headline().into_iter().take(2).filter(|query| settings.selects(&query.name)) {
        let times = race(&mut engines.each_mut(), &query, 3 * settings.runs).await?;
        report.times(&format!("The {} join of orders and lines, ms, beside an index of those two", query.name), &times);
    }
    if settings.selects("trees") {
        report.times("One customer's tree, µs, beside SQLite", &trees::race(settings, &tables, &sales).await?);
    }
    if settings.selects("space") {
        let [peer_seconds, peer_bytes] = duckdb_with_keys(settings, &tables)?;
        report.times("Loading, s, beside DuckDB with the same keys", &[seconds, peer_seconds]);
        report.times("Space, MB, beside the same", &[bytes_on_disk(&folder) as f64 / 1e6, peer_bytes / 1e6]);
    }
    if !settings.keep {
        let [ours, in_pair, in_view] = new_orders::race(settings, &tables, sales, pair).await?;
        report.times("An order with its lines, µs, beside an index of those two", &[ours, in_pair]);
        report.times("The same beside a view of all three", &[ours, in_view]);
    }
    report.finish(settings)
}

async fn joins(settings: &Settings, tables: &[Table], sales: &Database, pair: &Database) -> Result<()> {
    let duckdb = Peer::load_duckdb(settings, &settings.path("hierarchy.duckdb"), tables)?;
    let mut engines = [Engine::ours(sales)?, Engine::Peer(duckdb), Engine::ours(pair)?];
    let (mut report, mut all) =
        (Report::new("hierarchy", &["ms", "Hierarchy", "DuckDB", "An index of orders and lines"]), Vec::new());
    for query in queries().into_iter().filter(|query| settings.selects(&query.name)) {
        all.push(race(&mut engines.each_mut(), &query, settings.runs).await?);
        report.times(&query.name, &all[all.len() - 1]);
    }
    report.times("Geometric mean", &geometric_means(&all));
    report.finish(settings)
}

/// The seconds and the bytes.
fn duckdb_with_keys(settings: &Settings, tables: &[Table]) -> Result<[f64; 2]> {
    let folder = tempfile::tempdir_in(settings.path(""))?;
    let time = Peer::duckdb(settings, &folder.path().join("duckdb"))?.time(&crate::load::duckdb_loads(tables, true))?;
    Ok([time.as_secs_f64(), bytes_on_disk(folder.path()) as f64])
}
