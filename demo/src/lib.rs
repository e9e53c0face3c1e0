//! From no data to a merged join of three tables, with hash joins beside it.
//!
//! It is apart from the benchmarks so that a first build need not compile their peers.

use std::fs::File;
use std::path::Path;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::physical_plan::displayable;
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use datafusion_merged_index::{Database, Options, Session};
use tpchgen::generators::{CustomerGenerator, LineItemGenerator, OrderGenerator};
use tpchgen_arrow::{CustomerArrow, LineItemArrow, OrderArrow, RecordBatchIterator};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const JOIN: &str = "customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey";

/// Writes TPC-H at `scale` into `folder`, as Parquet files and as a database, and times one query `runs` times.
pub async fn run(folder: &Path, scale: f64, runs: usize) -> Result<()> {
    if !(0.001..=1000.0).contains(&scale) || runs == 0 {
        return Err("the scale must be from 0.001 to 1000, and the runs at least 1".into());
    }
    let path = folder.join("demo.db");
    if path.exists() {
        std::fs::remove_dir_all(&path)?;
    }
    std::fs::create_dir_all(folder)?;
    let (database, on_parquet) = (Database::open(&path, Options::default()).await?, SessionContext::new());
    let session = database.session()?;

    let tables: [(_, _, Box<dyn RecordBatchIterator>); 3] = [
        ("customer", "c_custkey", Box::new(CustomerArrow::new(CustomerGenerator::new(scale, 1, 1)))),
        ("orders", "o_orderkey", Box::new(OrderArrow::new(OrderGenerator::new(scale, 1, 1)))),
        ("lineitem", "l_orderkey, l_linenumber", Box::new(LineItemArrow::new(LineItemGenerator::new(scale, 1, 1)))),
    ];
    for (name, key, mut rows) in tables {
        let file = folder.join(format!("{name}.parquet")).to_string_lossy().into_owned();
        eprintln!("Generating {name}");
        let mut writer = parquet_writer(file.as_ref(), rows.schema().clone())?;
        rows.try_for_each(|batch| writer.write(&batch))?;
        writer.close()?;
        on_parquet.register_parquet(name, &file, ParquetReadOptions::default()).await?;
        let file = file.replace('\'', "''");
        timed(&session, &format!("CREATE TABLE {name} (PRIMARY KEY ({key})) AS SELECT * FROM '{file}'")).await?;
    }
    timed(&session, &format!("CREATE MERGED INDEX sales ON {JOIN}")).await?;

    let query = format!("SELECT c_mktsegment, count(*), sum(l_extendedprice) FROM {JOIN} GROUP BY 1 ORDER BY 1");
    let plan = session.sql(&query).await?.create_physical_plan().await?;
    println!("\n{query}\n\n{}", displayable(&*plan).indent(false));

    let without_index = database.session()?;
    without_index.sql("SET merged_index.enabled = false").await?;
    let engines = [
        ("merged join", session.context()),
        ("hash join, on Parquet", &on_parquet),
        ("hash join, on our tables", without_index.context()),
    ];
    race(&engines, &query, runs).await?;
    database.close().await?;
    println!("\nTo explore: cargo run --release --bin merged-index-cli -- {}", path.display());
    Ok(())
}

/// Snappy is the quickest to read of the usual codecs, and the row groups are DuckDB's.
pub fn parquet_writer(file: &Path, schema: SchemaRef) -> Result<ArrowWriter<File>> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(122_880))
        .build();
    Ok(ArrowWriter::try_new(File::create(file)?, schema, Some(properties))?)
}

async fn timed(session: &Session, statement: &str) -> Result<()> {
    let start = Instant::now();
    session.sql(statement).await?;
    eprintln!("{statement}: {:.1} s", start.elapsed().as_secs_f64());
    Ok(())
}

async fn answer(engine: &SessionContext, query: &str) -> Result<Vec<RecordBatch>> {
    Ok(engine.sql(query).await?.collect().await?)
}

/// The engines take turns, so that a change in the machine's speed falls on all alike.
async fn race(engines: &[(&str, &SessionContext)], query: &str, runs: usize) -> Result<()> {
    let mut first_rows = None;
    for (name, engine) in engines {
        let rows = pretty_format_batches(&answer(engine, query).await?)?.to_string();
        if *first_rows.get_or_insert_with(|| rows.clone()) != rows {
            return Err(format!("the {name} gives other rows:\n{rows}").into());
        }
    }
    println!("{}\n\nMedian of {runs} warm runs, with the same rows from each:", first_rows.unwrap_or_default());

    let mut times = vec![Vec::new(); engines.len()];
    for _ in 0..runs {
        for ((_, engine), times) in engines.iter().zip(&mut times) {
            let start = Instant::now();
            answer(engine, query).await?;
            times.push(start.elapsed());
        }
    }
    times.iter_mut().for_each(|times| times.sort());
    let median = |engine: usize| times[engine][runs / 2].as_secs_f64() * 1e3;
    for (engine, (name, _)) in engines.iter().enumerate() {
        println!("  {name:26}{:8.1} ms{:6.1}x", median(engine), median(engine) / median(0));
    }
    Ok(())
}
