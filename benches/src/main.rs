//! The demonstration and the benchmarks. `docs/benchmarks.md` has the method and the figures.

#[path = "../../cli/src/allocator.rs"]
mod allocator;
mod answers;
mod data;
mod demo;
mod digest;
mod engine;
mod footprint;
mod hierarchy;
mod joins;
mod keys;
mod load;
mod machine;
mod memory;
mod peer;
mod point;
mod postgres;
#[path = "../../tests/suite/postgres_server.rs"]
mod postgres_server;
mod queries;
mod report;
mod retail;
mod row_order;
mod soak;
mod sqlite;
mod statements;
mod tpch;
mod workload;

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use clap::{Args, Parser, ValueEnum};

type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

#[derive(Parser)]
struct Arguments {
    job: Job,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Clone, Copy, ValueEnum)]
enum Job {
    /// Generate TPC-H data, index it, and run a join beside the hash join
    Demo,
    /// Every job below, in turn
    All,
    /// The headline joins from Python beside Rust
    Python,
    /// Peak memory and time to the first batch beside the peers, and the allocator's part in them
    Footprint,
    /// The TPC-C join with the peers' rows in key order, as they arrive, and shuffled
    RowOrder,
    /// Joins on the key beside the peers: warm, cold, and after updates
    Joins,
    /// Customers, orders and lines in one index: joins, lookups, inserts and space
    Hierarchy,
    /// The 22 TPC-H queries beside the peers, with each of our parts turned off, and after changes
    Tpch,
    /// The same beside DuckDB, on ten times the data
    TpchGrowth,
    /// Reports on a star and snowflake schema beside the peers
    Retail,
    /// One key's join and new-order, beside two indexes, a view, SQLite and DuckDB
    Point,
    /// Small SQL statements, from Rust and from Python, beside SQLite and DuckDB
    Statements,
    /// Following a PostgreSQL, and serving its clients beside it
    Postgres,
    /// The paper's experiment, one variable at a time
    Paper,
    /// Loading TPC-H beside DuckDB, from Parquet and CSV, with keys and without
    Load,
    /// What foreign keys cost a load, beside DuckDB and PostgreSQL, and what they cost new-order
    Keys,
    /// Loading, opening and appending, on ten times the data
    LoadGrowth,
    /// The shell's peak memory in a large load and a wide join
    Memory,
    /// Steady writes and joins, with memory, disk and join time as they go
    Soak,
    /// The headline joins, cold, on ten times the data
    Growth,
    /// Draw the page's charts from its tables
    Charts,
    #[value(hide = true)]
    Measure,
}

#[derive(Args, Clone)]
struct Settings {
    /// TPC-H's scale factor. TPC-C has 20 warehouses for each unit
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// How many timed runs each median is of
    #[arg(long, default_value_t = 7)]
    runs: usize,
    /// The seconds of one timed run of short operations. The soak takes 600 of them
    #[arg(long, default_value_t = 1.0)]
    round: f64,
    /// Where the data, the databases and the peers' environment go
    #[arg(long, default_value = "target/bench")]
    folder: PathBuf,
    /// Run only the queries or settings whose names are listed
    #[arg(long, value_delimiter = ';')]
    only: Vec<String>,
    /// Use the databases that an earlier run loaded
    #[arg(long)]
    reuse: bool,
    /// Leave out the updates, which spoil the databases for reuse
    #[arg(long)]
    keep: bool,
    /// Write the tables into this page, between their markers
    #[arg(long)]
    page: Option<PathBuf>,
    /// Set the allocator as the shell's `-m` does. Only for `measure`, since a peer's process would inherit it
    #[arg(long, hide = true)]
    as_if_limited: bool,
}

impl Settings {
    fn path(&self, name: &str) -> PathBuf {
        self.folder.join(format!("scale-{}", self.scale)).join(name)
    }

    fn selects(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|chosen| chosen == name)
    }

    fn round(&self) -> Duration {
        Duration::from_secs_f64(self.round)
    }

    fn at_scale(&self, scale: f64) -> Result<Self> {
        let settings = Self { scale, ..self.clone() };
        std::fs::create_dir_all(settings.path(""))?;
        Ok(settings)
    }

    /// This program again, so that one job's memory does not count towards another's.
    fn command(&self, job: Job) -> Result<Command> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(job.to_possible_value().as_ref().map(|job| job.get_name()));
        command.args([
            format!("--scale={}", self.scale),
            format!("--runs={}", self.runs),
            format!("--round={}", self.round),
        ]);
        command.arg("--folder").arg(&self.folder);
        command.args(self.as_if_limited.then_some("--as-if-limited"));
        Ok(command)
    }
}

fn main() -> Result<()> {
    let Arguments { job, settings } = Arguments::parse();
    // Before there are threads, as in the shell.
    allocator::configure(settings.as_if_limited);
    tokio::runtime::Runtime::new()?.block_on(run(job, settings))
}

async fn run(job: Job, settings: Settings) -> Result<()> {
    let settings = Settings { folder: std::path::absolute(&settings.folder)?, ..settings };
    let settings = settings.at_scale(settings.scale)?;
    match job {
        Job::Demo => demo::run(&settings).await,
        Job::All => run_all(&settings),
        Job::Python => joins::from_python(&settings).await,
        Job::Footprint => footprint::beside_peers(&settings).await,
        Job::RowOrder => row_order::run(&settings).await,
        Job::Joins => joins::run(&settings).await,
        Job::Hierarchy => hierarchy::run(&settings).await,
        Job::Tpch => tpch::run(&settings).await,
        Job::TpchGrowth => tpch::growth(&settings).await,
        Job::Retail => retail::run(&settings).await,
        Job::Point => point::beside_peers(&settings).await,
        Job::Statements => statements::run(&settings).await,
        Job::Postgres => postgres::run(&settings).await,
        Job::Paper => point::paper(&settings).await,
        Job::Load => load::beside_duckdb(&settings).await,
        Job::Keys => keys::run(&settings).await,
        Job::LoadGrowth => load::growth(&settings).await,
        Job::Memory => memory::run(&settings),
        Job::Soak => soak::run(&settings).await,
        Job::Growth => footprint::growth(&settings).await,
        Job::Charts => draw_charts(&settings),
        Job::Measure => footprint::measure(&settings).await,
    }
}

fn run_all(settings: &Settings) -> Result<()> {
    use Job::*;
    for job in [
        Python, Footprint, RowOrder, Joins, Hierarchy, Tpch, Retail, Point, Statements, Postgres, Paper, Load, Keys,
        Memory, Soak, LoadGrowth, Growth, TpchGrowth, Charts,
    ] {
        let mut command = settings.command(job)?;
        // These follow a job that has just loaded their database.
        command.args(matches!(job, Footprint | RowOrder | Joins).then_some("--reuse"));
        command.args(settings.page.iter().flat_map(|page| ["--page".as_ref(), page.as_os_str()]));
        command.status()?.success().then_some(()).ok_or("a job has failed")?;
    }
    Ok(())
}

fn draw_charts(settings: &Settings) -> Result<()> {
    let Some(page) = &settings.page else { return Ok(()) };
    let status = Command::new(peer::python(settings)?).args(["-c", include_str!("../charts.py")]).arg(page).status()?;
    Ok(status.success().then_some(()).ok_or("cannot draw the charts")?)
}
