//! The contestants, and the race between them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::datasource::MemTable;
use datafusion::prelude::*;
use datafusion_merged_index::{Database, Options};

use crate::answers::check_same;
use crate::data::Table;
use crate::peer::Peer;
use crate::queries::Query;
use crate::settings::{Result, Settings};

pub enum Engine {
    DataFusion(SessionContext),
    Peer(Peer),
}

/// A new database of `tables` and `indexes`, closed.
pub async fn load(settings: &Settings, name: &str, tables: &[Table], indexes: &[&str]) -> Result<std::path::PathBuf> {
    let folder = settings.path(name);
    if folder.exists() && settings.reuse {
        return Ok(folder);
    }
    if folder.exists() {
        std::fs::remove_dir_all(&folder)?;
    }
    let database = Database::open(&folder, Options::default()).await?;
    let session = database.session()?;
    let loads = tables.iter().map(|table| {
        format!(
            "CREATE TABLE {} (PRIMARY KEY ({})) AS SELECT * FROM {}",
            table.name,
            table.primary_key,
            table.quoted_file()
        )
    });
    for statement in loads.chain(indexes.iter().map(|index| index.to_string())) {
        let start = Instant::now();
        session.sql(&statement).await?;
        eprintln!("{statement}: {:.1} s", start.elapsed().as_secs_f64());
    }
    database.close().await?;
    Ok(folder)
}

impl Engine {
    pub fn ours(database: &Database) -> Result<Self> {
        Ok(Self::DataFusion(database.session()?.context().clone()))
    }

    /// With some of our settings off.
    pub async fn without(database: &Database, settings: &[&str]) -> Result<Self> {
        let session = database.session()?;
        for setting in settings {
            session.sql(&format!("SET merged_index.{setting} = false")).await?;
        }
        Ok(Self::DataFusion(session.context().clone()))
    }

    pub async fn on_parquet(tables: &[Table]) -> Result<Self> {
        let context = SessionContext::new();
        for table in tables {
            context.register_parquet(table.name, table.file.to_string_lossy(), ParquetReadOptions::default()).await?;
        }
        Ok(Self::DataFusion(context))
    }

    /// With `sort_keys`, each table is sorted by its own and joins are by sort-merge.
    pub async fn in_memory(tables: &[Table], sort_keys: Option<&[&[&str]]>) -> Result<Self> {
        let mut config = SessionConfig::new();
        (config.options_mut().optimizer.prefer_hash_join, config.options_mut().optimizer.prefer_existing_sort) =
            (sort_keys.is_none(), sort_keys.is_some());
        let partitions = config.target_partitions();
        let context = SessionContext::new_with_config(config);
        for (place, table) in tables.iter().enumerate() {
            let mut rows =
                context.read_parquet(table.file.to_string_lossy().as_ref(), ParquetReadOptions::default()).await?;
            let order: Vec<_> =
                sort_keys.iter().flat_map(|keys| keys[place]).map(|key| col(*key).sort(true, false)).collect();
            let schema = rows.schema().inner().clone();
            if !order.is_empty() {
                rows = rows.sort(order.clone())?;
            }
            let batches = rows.collect().await?;
            let parts = batches.chunks(batches.len().div_ceil(partitions)).map(<[_]>::to_vec).collect();
            context.register_table(
                table.name,
                Arc::new(MemTable::try_new(schema, parts)?.with_sort_order(if order.is_empty() {
                    Vec::new()
                } else {
                    vec![order]
                })),
            )?;
        }
        Ok(Self::DataFusion(context))
    }

    pub async fn answer(&mut self, sql: &str) -> Result<Vec<RecordBatch>> {
        match self {
            Self::DataFusion(context) => Ok(context.sql(sql).await?.collect().await?),
            Self::Peer(peer) => peer.answer(sql),
        }
    }

    /// The median milliseconds from SQL text to a plan that is ready to run.
    pub async fn planning_time(&self, sql: &str, runs: usize) -> Result<f64> {
        let (Self::DataFusion(context), mut times) = (self, Vec::new()) else {
            return Err("a peer shows no plan".into());
        };
        for _ in 0..runs {
            let start = Instant::now();
            context.sql(sql).await?.create_physical_plan().await?;
            times.push(start.elapsed().as_secs_f64() * 1e3);
        }
        Ok(quantile(times, 0.5))
    }

    /// From SQL text to all rows as Arrow.
    pub async fn time(&mut self, sql: &str) -> Result<Duration> {
        if let Self::Peer(peer) = self {
            return peer.time(&[sql.into()]);
        }
        let start = Instant::now();
        let _rows = self.answer(sql).await?;
        Ok(start.elapsed())
    }
}

/// Checks that the engines agree, which also warms them, and returns each one's median milliseconds.
/// They take turns, so that a change in the machine's speed falls on all alike.
pub async fn race(engines: &mut [&mut Engine], query: &Query, runs: usize) -> Result<Vec<f64>> {
    let mut expected = None;
    for (place, engine) in engines.iter_mut().enumerate() {
        let answer = engine.answer(&query.sql).await?;
        check_same(expected.get_or_insert_with(|| answer.clone()), &answer, query.defined_columns)
            .map_err(|cause| format!("{}: engine {place} disagrees: {cause}", query.name))?;
    }
    let mut times = vec![Vec::new(); engines.len()];
    for _ in 0..runs {
        for (engine, times) in engines.iter_mut().zip(&mut times) {
            times.push(engine.time(&query.sql).await?.as_secs_f64() * 1e3);
        }
    }
    Ok(times.into_iter().map(|times| quantile(times, 0.5)).collect())
}

/// Of each engine's times.
pub fn geometric_means(rows: &[Vec<f64>]) -> Vec<f64> {
    let mean = |engine: usize| (rows.iter().map(|times| times[engine].ln()).sum::<f64>() / rows.len() as f64).exp();
    (0..rows.first().map_or(0, Vec::len)).map(mean).collect()
}

pub fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get((values.len() as f64 * share) as usize).copied().unwrap_or(f64::NAN)
}
