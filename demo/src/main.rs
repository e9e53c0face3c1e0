//! The demonstration's command line.

use std::path::PathBuf;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Generates TPC-H data, indexes it, and runs a join beside the hash join
#[derive(Parser)]
struct Arguments {
    /// TPC-H's scale factor
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// How many timed runs each median is of
    #[arg(long, default_value_t = 7)]
    runs: usize,
    /// Where the data and the database go. Those of an earlier run are replaced
    #[arg(long, default_value = "target/demo")]
    folder: PathBuf,
}

#[tokio::main]
async fn main() -> merged_index_demo::Result<()> {
    let Arguments { scale, runs, folder } = Arguments::parse();
    merged_index_demo::run(&folder, scale, runs).await
}
