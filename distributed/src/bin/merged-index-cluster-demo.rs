//! Starts a local cluster, and runs TPC-H's join of orders and lines on it: merged, and as stock
//! Ballista runs it on Parquet.

use std::fs::File;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::time::Instant;

use ballista::prelude::SessionContextExt;
use clap::Parser;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use datafusion_merged_index::{Database, Options};
use merged_index_ballista::local_cluster::LocalCluster;
use merged_index_ballista::processes::{self, Outcome};
use tpchgen::generators::{LineItemGenerator, OrderGenerator};
use tpchgen_arrow::{LineItemArrow, OrderArrow};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const QUERY: &str = "SELECT o_orderpriority, count(*), sum(l_extendedprice) \
    FROM orders JOIN lineitem ON o_orderkey = l_orderkey GROUP BY 1 ORDER BY 1";

/// Starts a local cluster, and races a merged join against stock Ballista on Parquet
#[derive(Parser)]
struct Arguments {
    /// TPC-H's scale factor
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// How many executors to start, each with one core
    #[arg(long, default_value_t = 2)]
    executors: usize,
    /// How many timed runs each median is of
    #[arg(long, default_value = "7")]
    runs: std::num::NonZeroUsize,
}

fn main() -> ExitCode {
    // The cluster's processes are this program again, so that one build is enough.
    let role = std::env::args_os().skip(1);
    match std::env::args().nth(1).as_deref() {
        Some("scheduler") => processes::run(processes::scheduler(role)),
        Some("executor") => processes::run(processes::executor(role)),
        _ => processes::run(demonstrate(Arguments::parse())),
    }
}

async fn demonstrate(Arguments { scale, executors, runs }: Arguments) -> Outcome {
    let folder = tempfile::tempdir()?;
    let file = |table: &str| folder.path().join(format!("{table}.parquet"));
    eprintln!("Generating and loading TPC-H");
    write_parquet(&file("orders"), OrderArrow::new(OrderGenerator::new(scale, 1, 1)))?;
    write_parquet(&file("lineitem"), LineItemArrow::new(LineItemGenerator::new(scale, 1, 1)))?;
    let database = Database::open(folder.path().join("db"), Options::default()).await?;
    for table in ["orders", "lineitem"] {
        let file = file(table).display().to_string().replace('\'', "''");
        database.session()?.sql(&format!("CREATE TABLE {table} AS SELECT * FROM '{file}'")).await?;
    }
    database.session()?.sql("CREATE MERGED INDEX order_lines ON orders (o_orderkey), lineitem (l_orderkey)").await?;
    database.close().await?;

    let program = std::env::current_exe()?;
    let cluster = LocalCluster::start(executors, |role| {
        let mut command = Command::new(&program);
        command.arg(role);
        command
    })?;
    let ours = merged_index_ballista::connect(&cluster.url, folder.path().join("db")).await?.context().clone();
    let mut contestants = vec![("Merged index", ours)];
    for (name, prefers_hash) in [("Parquet, Ballista's defaults", None), ("Parquet, hash join", Some(true))] {
        let stock = SessionContext::remote(&cluster.url).await?;
        for table in ["orders", "lineitem"] {
            stock.register_parquet(table, file(table).to_string_lossy(), ParquetReadOptions::default()).await?;
        }
        if let Some(prefers_hash) = prefers_hash {
            stock.sql(&format!("SET datafusion.optimizer.prefer_hash_join = {prefers_hash}")).await?;
        }
        contestants.push((name, stock));
    }
    for (_, context) in &contestants {
        context.sql(&format!("SET datafusion.execution.target_partitions = {executors}")).await?;
    }
    race(&cluster, &contestants, runs.get()).await
}

async fn race(cluster: &LocalCluster, contestants: &[(&str, SessionContext)], runs: usize) -> Outcome {
    let (mut answers, mut shuffled) = (Vec::new(), Vec::new());
    for (_, context) in contestants {
        let before = cluster.shuffled_bytes();
        answers.push(pretty_format_batches(&context.sql(QUERY).await?.collect().await?)?.to_string());
        shuffled.push(cluster.shuffled_bytes().saturating_sub(before));
    }
    answers.iter().all(|answer| *answer == answers[0]).then_some(()).ok_or("the answers differ")?;
    println!("{QUERY}\n\n{}\n", answers[0]);

    let mut times = vec![Vec::new(); contestants.len()];
    for _ in 0..runs {
        for ((_, context), times) in contestants.iter().zip(&mut times) {
            let start = Instant::now();
            context.sql(QUERY).await?.collect().await?;
            times.push(start.elapsed());
        }
    }
    times.iter_mut().for_each(|times| times.sort());
    let median = |place: usize| times[place][runs / 2].as_secs_f64() * 1e3;
    println!("| On Ballista | ms | Shuffled, bytes |\n|---|--:|--:|");
    for (place, (name, _)) in contestants.iter().enumerate() {
        println!("| {name} | {:.0} ({:.2}x) | {} |", median(place), median(place) / median(0), shuffled[place]);
    }
    Ok(())
}

fn write_parquet(file: &Path, batches: impl Iterator<Item = RecordBatch>) -> Outcome {
    let mut batches = batches.peekable();
    let schema = batches.peek().ok_or("the scale is too small")?.schema();
    let properties =
        WriterProperties::builder().set_compression(Compression::SNAPPY).set_max_row_group_row_count(Some(122_880));
    let mut writer = ArrowWriter::try_new(File::create(file)?, schema, Some(properties.build()))?;
    batches.try_for_each(|batch| writer.write(&batch))?;
    Ok(writer.close().map(drop)?)
}
