//! Steady writes and joins. Memory, disk and join time must level off.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use datafusion_merged_index::{Change, Database, Options};
use rand::prelude::*;

use crate::data::{bytes_on_disk, tpch};
use crate::engine::{Engine, load, quantile, race};
use crate::machine::process_memory;
use crate::queries;
use crate::report::{Report, figure, megabytes, with_ratios};
use crate::settings::{Result, Settings};

const PERIODS: u32 = 10;
const ROWS_PER_COMMIT: usize = 20;

pub async fn run(settings: &Settings) -> Result<()> {
    let folder = load(settings, "soak", &tpch::orders_and_lines(settings)?, &[tpch::ORDER_LINES]).await?;
    let database = Database::open(&folder, Options::default()).await?;
    let mut ours = Engine::ours(&database)?;
    let mut pool = async |sql| -> Result<_> {
        let batches = ours.answer(sql).await?;
        Ok(Arc::new(concat_batches(&batches[0].schema(), &batches)?))
    };
    let pools = [
        ("orders", pool("SELECT * FROM orders WHERE o_custkey % 4 = 0").await?),
        ("lineitem", pool("SELECT * FROM lineitem WHERE l_partkey % 4 = 0").await?),
    ];
    let query = queries::headline().swap_remove(0);
    let expected = ours.answer(&query.sql).await?;

    let mut report = Report::new(
        "soak",
        &["Seconds", "Commits/s", "Commit p99, ms", "Join median, ms", "Runs", "Disk, MB", "Resident, MB"],
    );
    let quiet = race(&mut [&mut ours], &query, 3 * settings.runs).await?[0];
    report.row(
        "Before",
        [
            "0".into(),
            String::new(),
            figure(quiet),
            "1".into(),
            megabytes(bytes_on_disk(&folder)),
            megabytes(process_memory(std::process::id(), "VmRSS")?),
        ],
    );
    let (period, start) = (settings.round() * 60, Instant::now());
    for number in 1..=PERIODS {
        // On a thread of its own, as a client's writer would be, and not in line behind the join's tasks.
        let writes = write(database.clone(), pools.clone(), start + period * number);
        let writer = tokio::task::spawn_blocking(|| tokio::runtime::Handle::current().block_on(writes));
        let (mut joins, mut disk, mut runs) = (Vec::new(), 0, 0);
        while !writer.is_finished() {
            joins.push(ours.time(&query.sql).await?.as_secs_f64() * 1e3);
            (disk, runs) = (disk.max(bytes_on_disk(&folder)), runs.max(database.snapshot().indexes()[0].runs));
        }
        let commits = writer.await??;
        crate::answers::check_same(&expected, &ours.answer(&query.sql).await?, usize::MAX)?;
        let rate = commits.len() as f64 / period.as_secs_f64();
        let cells = [
            figure(rate),
            figure(quantile(commits, 0.99)),
            with_ratios(&[quiet, quantile(joins, 0.5)]).swap_remove(1),
            runs.to_string(),
            megabytes(disk),
            megabytes(process_memory(std::process::id(), "VmRSS")?),
        ];
        report.row(&(period * number).as_secs().to_string(), cells);
    }
    report.finish(settings)?;
    drop((ours, database));
    Ok(std::fs::remove_dir_all(folder)?)
}

/// Rewrites rows drawn from all over the key range as they are, so that the join's answer stays
/// known. Returns each commit's milliseconds.
async fn write(database: Database, pools: [(&str, Arc<RecordBatch>); 2], until: Instant) -> Result<Vec<f64>> {
    let mut offset = database.snapshot().feed_offset("soak").unwrap_or_default();
    let (mut random, mut times) = (SmallRng::seed_from_u64(offset), Vec::new());
    while Instant::now() < until {
        let mut changes = Vec::new();
        for (table, pool) in &pools {
            let rows = UInt32Array::from_iter_values(
                (0..ROWS_PER_COMMIT / 2).map(|_| random.random_range(0..pool.num_rows() as u32)),
            );
            changes.push(Change::Upsert(table.to_string(), take_record_batch(pool, &rows)?));
        }
        offset += 1;
        let start = Instant::now();
        database.apply_changes("soak", offset, &changes).await?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
    }
    Ok(times)
}
