//! The demonstration and the benchmarks. `docs/benchmarks.md` has the method and the figures.

mod answers;
mod data;
mod demo;
mod duckdb;
mod engine;
mod joins;
mod memory;
mod queries;
mod report;
mod soak;
mod tpch;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    job: Job,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Subcommand)]
enum Job {
    /// Generate TPC-H data, index it, and run a join beside the hash join
    Demo,
    /// Joins on the key beside the peers: warm, cold, and after updates
    Joins,
    /// The 22 TPC-H queries beside the peers
    Tpch,
    /// The shell's peak memory in a large load and a wide join
    Memory,
    /// Steady writes and joins, with memory, disk and join time as they go
    Soak {
        #[arg(long, default_value_t = 600)]
        seconds: u64,
    },
}

#[derive(Args)]
struct Settings {
    /// TPC-H's scale factor. TPC-C has 20 warehouses for each unit
    #[arg(long, global = true, default_value_t = 1.0)]
    scale: f64,
    /// How many timed runs each median is of
    #[arg(long, global = true, default_value_t = 7)]
    runs: usize,
    /// Where the data, the databases and the peers' environment go
    #[arg(long, global = true, default_value = "target/bench")]
    folder: PathBuf,
    /// Run only the queries whose names are listed
    #[arg(long, global = true, value_delimiter = ',')]
    only: Vec<String>,
    /// Use the databases that an earlier run loaded
    #[arg(long, global = true)]
    reuse: bool,
    /// Write the tables into this page, between their markers
    #[arg(long, global = true)]
    page: Option<PathBuf>,
}

impl Settings {
    fn path(&self, name: &str) -> PathBuf {
        self.folder.join(format!("scale-{}", self.scale)).join(name)
    }

    fn selects(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|chosen| chosen == name)
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let Arguments { job, settings } = Arguments::parse();
    std::fs::create_dir_all(settings.path(""))?;
    match job {
        Job::Demo => demo::run(&settings).await,
        Job::Joins => joins::run(&settings).await,
        Job::Tpch => tpch::run(&settings).await,
        Job::Memory => memory::run(&settings),
        Job::Soak { seconds } => soak::run(&settings, seconds).await,
    }
}
