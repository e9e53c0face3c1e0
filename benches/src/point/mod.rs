//! Point work: the join of one key or one warehouse, and the new-order transaction.

mod contestant;
mod design;
mod merge_join;
mod new_order;
pub mod readers;
mod sqlite;
mod structure;
mod view;
mod workload;

use std::path::PathBuf;
use std::time::Instant;

use datafusion::common::JoinType;
use datafusion_merged_index::{Layout, Store};

use contestant::{Contestant, Field, Operation, Timing};
use design::{Design, Include, Kind};
pub use sqlite::load_clustered;
use sqlite::{Schema, Sqlite};
use structure::Structure;

use crate::data::tpcc::Size;
use crate::data::{Table, bytes_on_disk, tpcc};
use crate::peer::Peer;
use crate::report::{Report, with_ratios};
use crate::settings::{Result, Settings};

const KINDS: [Kind; 3] = [Kind::Merged, Kind::TwoIndexes, Kind::View];
/// The small cache is this share of the tables' Parquet files.
const SMALL_CACHE: f64 = 0.05;
const LARGE_CACHE_BYTES: usize = 4 << 30;

/// The three structures of one design.
struct Loaded {
    design: Design,
    folders: Vec<PathBuf>,
    seconds: Vec<f64>,
    megabytes: Vec<f64>,
}

impl Loaded {
    async fn new(design: Design, settings: &Settings, tables: &[Table]) -> Result<Self> {
        let mut loaded = Self { design, folders: Vec::new(), seconds: Vec::new(), megabytes: Vec::new() };
        for kind in KINDS {
            let start = Instant::now();
            let folder = design.load(kind, settings, tables).await?;
            loaded.note(start, &folder);
            loaded.folders.push(folder);
        }
        Ok(loaded)
    }

    fn note(&mut self, start: Instant, path: &std::path::Path) {
        self.seconds.push(start.elapsed().as_secs_f64());
        self.megabytes.push(bytes_on_disk(path) as f64 / 1e6);
    }

    async fn open(&self, field: &mut Field, cache_bytes: Option<usize>) -> Result<()> {
        field.contestants.clear();
        for (folder, kind) in self.folders.iter().zip(KINDS) {
            field
                .contestants
                .push(Contestant::Ours(Structure::open(folder, kind, self.design, cache_bytes).await?.into()));
        }
        Ok(())
    }

    fn remove(self) -> Result<()> {
        Ok(self.folders.iter().try_for_each(std::fs::remove_dir_all)?)
    }
}

fn field(settings: &Settings, has_readers: bool) -> Field {
    Field { contestants: Vec::new(), requests: Vec::new(), size: Size::of(settings.scale), has_readers }
}

fn figures(timings: &[Timing], pick: impl Fn(&Timing) -> f64) -> Vec<String> {
    with_ratios(&timings.iter().map(pick).collect::<Vec<_>>())
}

/// At the usual size, with every engine's own defaults but for the size of its cache.
pub async fn beside_peers(settings: &Settings) -> Result<()> {
    let (tables, mut field) = (tpcc::tables(settings)?, field(settings, false));
    let mut loaded = Loaded::new(Design::USUAL, settings, &tables).await?;
    loaded.open(&mut field, None).await?;
    let scratch = tempfile::tempdir_in(settings.path(""))?;

    for schema in [Schema::Clustered, Schema::Covering] {
        let (start, file) = (Instant::now(), scratch.path().join(format!("{schema:?}.sqlite")));
        field.contestants.push(Contestant::Sqlite(Sqlite::load(&file, &tables, schema)?.into()));
        loaded.note(start, &file);
    }
    let (start, file) = (Instant::now(), scratch.path().join("point.duckdb"));
    field.contestants.push(Contestant::DuckDb(Peer::load_duckdb(settings, &file, &tables)?));
    loaded.note(start, &file);

    let columns = ["", "Merged index", "Two indexes", "View", "SQLite, clustered", "SQLite, covering", "DuckDB"];
    let mut report = Report::new("point", &columns);
    report.times("Load, s", &loaded.seconds);
    report.times("Space, MB", &loaded.megabytes);
    field.check_joins().await?;
    let timings = field.race(Operation::OneKey, settings.round(), settings).await?;
    report.row("One key, µs", figures(&timings, |timing| timing.usual));
    report.row("Its 99th percentile", figures(&timings, |timing| timing.percentile_99));
    let timings = field.race(Operation::Warehouse, settings.round(), settings).await?;
    report.row("One warehouse, ms", figures(&timings, |timing| timing.usual / 1e3));
    if !settings.keep {
        field.check_orders().await?;
        let timings = field.race(Operation::NewOrder, settings.round() * 3, settings).await?;
        report.row("New-order, µs", figures(&timings, |timing| timing.usual));
        report.row("Its 99th percentile", figures(&timings, |timing| timing.percentile_99));
        drop(field);
        loaded.remove()?;
    }
    report.finish(settings)
}

/// New-order in the merged index, where each line must have the stock row that supplies it, and where it need not.
pub async fn with_foreign_key(settings: &Settings) -> Result<()> {
    let (tables, mut field, scratch) =
        (tpcc::tables(settings)?, field(settings, false), tempfile::tempdir_in(settings.path(""))?);
    for has_key in [false, true] {
        let folder = scratch.path().join(has_key.to_string());
        std::fs::rename(Design::USUAL.load(Kind::Merged, settings, &tables).await?, &folder)?;
        let structure = Structure::open(&folder, Kind::Merged, Design::USUAL, None).await?;
        if has_key {
            let key = "ALTER TABLE order_line ADD FOREIGN KEY (ol_supply_w_id, ol_i_id) REFERENCES stock";
            structure.database.session()?.sql(key).await?;
        }
        field.contestants.push(Contestant::Ours(structure.into()));
    }
    field.check_orders().await?;
    let timings = field.race(Operation::NewOrder, settings.round() * 3, settings).await?;
    let mut report = Report::new("keys-order", &["", "No foreign key", "With it"]);
    report.row("New-order, µs", figures(&timings, |timing| timing.usual));
    report.finish(settings)
}

/// At a tenth of the usual size, at which the row stores load in minutes.
pub async fn paper(settings: &Settings) -> Result<()> {
    let settings = &settings.at_scale(settings.scale / 10.0)?;
    let (tables, usual) = (tpcc::tables(settings)?, Design::USUAL);
    let designs = [
        ("columns", usual),
        ("b-tree", Design { store: Store::Sled, layout: Layout::Rows, ..usual }),
        ("log-structured", Design { layout: Layout::Rows, ..usual }),
        ("50% stocked", Design { stocked: 50, ..usual }),
        ("19% stocked", Design { stocked: 19, ..usual }),
        ("5% stocked", Design { stocked: 5, ..usual }),
        ("full join", Design { join: JoinType::Full, ..usual }),
        ("covering", Design { include: Include::Covering, ..usual }),
        ("keys only", Design { include: Include::Keys, ..usual }),
    ];
    let data_bytes: u64 = tables.iter().map(|table| bytes_on_disk(&table.file)).sum();
    let caches = [(data_bytes as f64 * SMALL_CACHE) as usize, LARGE_CACHE_BYTES];

    let mut rows: Vec<(&str, [Vec<String>; 4])> = Vec::new();
    for (name, design) in designs.into_iter().filter(|(name, _)| settings.selects(name)) {
        eprintln!("Running {name}");
        let (loaded, mut field) = (Loaded::new(design, settings, &tables).await?, field(settings, true));
        let [mut key, mut warehouse, mut order] = [const { Vec::new() }; 3];
        for cache in caches {
            loaded.open(&mut field, Some(cache)).await?;
            field.check_joins().await?;
            let round = settings.round() / 5;
            key.extend(figures(&field.race(Operation::OneKey, round, settings).await?, |timing| timing.usual));
            let timings = field.race(Operation::Warehouse, round, settings).await?;
            warehouse.extend(figures(&timings, |timing| timing.usual / 1e3));
        }
        field.check_orders().await?;
        for cache in caches {
            loaded.open(&mut field, Some(cache)).await?;
            let timings = field.race(Operation::NewOrder, settings.round(), settings).await?;
            order.extend(figures(&timings, |timing| timing.usual));
        }
        rows.push((
            name,
            [key, warehouse, order, [with_ratios(&loaded.seconds), with_ratios(&loaded.megabytes)].concat()],
        ));
        drop(field);
        loaded.remove()?;
    }

    let caches = ["small cache", "large cache"];
    let reports = [
        ("paper-key", "µs", caches),
        ("paper-warehouse", "ms", caches),
        ("paper-order", "µs", caches),
        ("paper-load", "", ["seconds", "MB"]),
    ];
    for (place, (name, unit, halves)) in reports.into_iter().enumerate() {
        let columns = halves.map(|half| ["Merged", "Two indexes", "View"].map(|kind| format!("{kind}, {half}")));
        let columns: Vec<_> = [unit].into_iter().chain(columns.iter().flatten().map(String::as_str)).collect();
        let mut report = Report::new(name, &columns);
        rows.iter().for_each(|(design, cells)| report.row(design, cells[place].clone()));
        report.finish(settings)?;
    }
    Ok(())
}
