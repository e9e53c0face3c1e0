//! The TPC-C join with the peers' rows in three orders. Ours are in key order however they arrive.

use std::fs::File;
use std::path::Path;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{SortColumn, concat_batches, lexsort_to_indices, take_record_batch};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use datafusion_merged_index::{Database, Options};
use rand::prelude::*;

use crate::data::{Table, parquet_writer, tpcc};
use crate::engine::{Engine, race};
use crate::peer::Peer;
use crate::report::Report;
use crate::settings::{Result, Settings};
use crate::{joins, queries};

const BATCH_ROWS: usize = 65_536;

#[derive(Clone, Copy)]
enum Order {
    Key,
    Arrival,
    Shuffled,
}

pub async fn run(settings: &Settings) -> Result<()> {
    let folder = joins::prepare(settings).await?.1;
    let mut ours = Engine::ours(&Database::open(&folder, Options::default()).await?)?;
    let query = queries::headline().into_iter().find(|query| query.name == "tpcc").ok_or("no such query")?;
    let mut report = Report::new("row-order", &["ms", "Ours", "Parquet", "DuckDB", "In memory"]);
    for (name, order) in
        [("In key order", Order::Key), ("As they arrive", Order::Arrival), ("Shuffled", Order::Shuffled)]
    {
        let (scratch, mut tables) = (tempfile::tempdir_in(settings.path(""))?, Vec::new());
        for (table, key) in tpcc::tables(settings)?.into_iter().zip(tpcc::JOIN_KEYS) {
            tables.push(arrange(table, key, order, scratch.path())?);
        }
        let mut parquet = Engine::on_parquet(&tables).await?;
        let mut duckdb = Engine::Peer(Peer::load_duckdb(settings, &scratch.path().join("rows.duckdb"), &tables)?);
        let mut memory = Engine::in_memory(&tables, None).await?;
        let times = race(&mut [&mut ours, &mut parquet, &mut duckdb, &mut memory], &query, settings.runs).await?;
        report.times(name, &times);
    }
    report.finish(settings)
}

/// The table with its rows in `order`. If that takes a new file, it is in `folder`.
fn arrange(table: Table, key: &[&str], order: Order, folder: &Path) -> Result<Table> {
    let (rows, places) = match order {
        Order::Arrival => return Ok(table),
        Order::Key => {
            let rows = read(&table)?;
            let columns: Vec<_> =
                key.iter().map(|&name| SortColumn { values: rows[name].clone(), options: None }).collect();
            (rows, lexsort_to_indices(&columns, None)?)
        }
        Order::Shuffled => {
            let rows = read(&table)?;
            let mut places: Vec<u32> = (0..rows.num_rows() as u32).collect();
            places.shuffle(&mut SmallRng::seed_from_u64(4));
            (rows, UInt32Array::from(places))
        }
    };
    let file = folder.join(format!("{}.parquet", table.name));
    let mut writer = parquet_writer(&file, rows.schema())?;
    for first in (0..places.len()).step_by(BATCH_ROWS) {
        writer.write(&take_record_batch(&rows, &places.slice(first, BATCH_ROWS.min(places.len() - first)))?)?;
    }
    writer.close()?;
    Ok(Table { file, ..table })
}

fn read(table: &Table) -> Result<RecordBatch> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(&table.file)?)?;
    let schema = reader.schema().clone();
    let batches = reader.with_batch_size(BATCH_ROWS).build()?.collect::<Result<Vec<_>, _>>()?;
    Ok(concat_batches(&schema, &batches)?)
}
