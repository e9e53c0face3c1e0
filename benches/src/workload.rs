//! A schema with its queries: beside the peers, with each of our parts turned off, and after changes.

use datafusion_merged_index::{Database, Options};

use crate::data::Table;
use crate::engine::{Engine, geometric_means, load, race};
use crate::peer::Peer;
use crate::queries::Query;
use crate::report::{Report, figure};
use crate::settings::{Result, Settings};

const MEAN: &str = "Geometric mean";

pub struct Workload {
    name: &'static str,
    tables: Vec<Table>,
    queries: Vec<Query>,
    database: Database,
}

impl Workload {
    pub async fn load(
        settings: &Settings,
        name: &'static str,
        tables: Vec<Table>,
        indexes: &[&str],
        queries: Vec<Query>,
    ) -> Result<Self> {
        let database = Database::open(load(settings, name, &tables, indexes).await?, Options::default()).await?;
        Ok(Self { name, tables, queries, database })
    }

    fn duckdb(&self, settings: &Settings) -> Result<Engine> {
        Ok(Engine::Peer(Peer::load_duckdb(settings, &settings.path(&format!("{}.duckdb", self.name)), &self.tables)?))
    }

    pub async fn beside_peers(&self, settings: &Settings, table: &'static str, with_hyper: bool) -> Result<()> {
        let mut engines =
            vec![Engine::ours(&self.database)?, Engine::on_parquet(&self.tables).await?, self.duckdb(settings)?];
        let file = settings.path(&format!("{}.hyper", self.name));
        engines.extend(
            with_hyper
                .then(|| Peer::load_hyper(settings, &file, &self.tables))
                .transpose()?
                .flatten()
                .map(Engine::Peer),
        );
        self.compare(settings, table, &["Ours", "Parquet", "DuckDB", "Hyper"][..engines.len()], engines).await
    }

    pub async fn beside_duckdb(&self, settings: &Settings, table: &'static str) -> Result<()> {
        self.compare(settings, table, &["Ours", "DuckDB"], vec![Engine::ours(&self.database)?, self.duckdb(settings)?])
            .await
    }

    /// Each runs all the queries alone, as they would otherwise push each other's columns out of the cache.
    pub async fn by_parts(&self, settings: &Settings, table: &'static str) -> Result<()> {
        if !settings.selects(table) {
            return Ok(());
        }
        let mut means = Vec::new();
        for off in [&[][..], &["enabled"], &["accelerate"], &["enabled", "accelerate"]] {
            let times = self.times(settings, &mut Engine::without(&self.database, off).await?).await?;
            means.extend(geometric_means(&times.into_iter().map(|time| vec![time]).collect::<Vec<_>>()));
        }
        let mut report = Report::new(table, &["ms", "Ours", "No merged joins", "No acceleration", "Neither"]);
        report.times(MEAN, &means);
        report.finish(settings)
    }

    /// Each query's first run after `changes`, and its median of the next, beside its median before them. The changes
    /// are made again before each query, so that none finds them merged by the upkeep that earlier ones have started.
    pub async fn after_changes(self, settings: &Settings, table: &'static str, changes: &[String]) -> Result<()> {
        let (mut ours, mut duckdb) = (Engine::ours(&self.database)?, self.duckdb(settings)?);
        let quiet = self.times(settings, &mut ours).await?;
        let (mut report, mut all) = (Report::new(table, &["ms", "Quiet", "First run", "Next runs"]), Vec::new());
        for (query, quiet) in self.queries.iter().zip(quiet) {
            self.database.optimize().await?;
            ours.answer(&query.sql).await?;
            for change in changes {
                duckdb.time(change).await?;
                ours.time(change).await?;
            }
            let first = ours.time(&query.sql).await?.as_secs_f64() * 1e3;
            let next = race(&mut [&mut ours], query, settings.runs).await?[0];
            race(&mut [&mut ours, &mut duckdb], query, 0).await?;
            all.push(vec![quiet, first, next]);
            report.times(&query.name, &all[all.len() - 1]);
        }
        report.times(MEAN, &geometric_means(&all));
        report.finish(settings)?;
        // The changes spoil the databases for a run that would reuse them.
        drop((ours, duckdb));
        self.database.close().await?;
        std::fs::remove_dir_all(settings.path(self.name))?;
        Ok(std::fs::remove_file(settings.path(&format!("{}.duckdb", self.name)))?)
    }

    async fn times(&self, settings: &Settings, engine: &mut Engine) -> Result<Vec<f64>> {
        let mut times = Vec::new();
        for query in &self.queries {
            times.push(race(&mut [&mut *engine], query, settings.runs).await?[0]);
        }
        Ok(times)
    }

    async fn compare(
        &self,
        settings: &Settings,
        table: &'static str,
        names: &[&str],
        mut engines: Vec<Engine>,
    ) -> Result<()> {
        let (mut report, mut all) = (Report::new(table, &[&["ms"], names, &["Our planning"]].concat()), Vec::new());
        for query in &self.queries {
            let times = race(&mut engines.iter_mut().collect::<Vec<_>>(), query, settings.runs).await?;
            let planning = figure(engines[0].planning_time(&query.sql, settings.runs).await?);
            report.row(&query.name, crate::report::with_ratios(&times).into_iter().chain([planning]));
            all.push(times);
        }
        report.row(MEAN, crate::report::with_ratios(&geometric_means(&all)).into_iter().chain([String::new()]));
        report.finish(settings)
    }
}
