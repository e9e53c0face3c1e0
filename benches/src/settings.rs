//! The jobs, and what the command line sets for each.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use clap::{Args, ValueEnum};

pub(crate) type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

#[derive(Args, Clone)]
pub(crate) struct Settings {
    /// TPC-H's scale factor. TPC-C has 20 warehouses for each unit
    #[arg(long, default_value_t = 1.0)]
    pub scale: f64,
    /// How many timed runs each median is of
    #[arg(long, default_value_t = 7)]
    pub runs: usize,
    /// The seconds of one timed run of short operations. The soak takes 600 of them
    #[arg(long, default_value_t = 1.0)]
    pub round: f64,
    /// Where the data, the databases and the peers' environment go
    #[arg(long, default_value = "target/bench")]
    pub folder: PathBuf,
    /// Run only the queries or settings whose names are listed
    #[arg(long, value_delimiter = ';')]
    pub only: Vec<String>,
    /// Use the databases that an earlier run loaded
    #[arg(long)]
    pub reuse: bool,
    /// Leave out the updates, which spoil the databases for reuse
    #[arg(long)]
    pub keep: bool,
    /// Write the tables into this page, between their markers
    #[arg(long)]
    pub page: Option<PathBuf>,
    /// Set the allocator as the shell's `-m` does. Only for `measure`, since a peer's process would inherit it
    #[arg(long, hide = true)]
    pub as_if_limited: bool,
}

impl Settings {
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(format!("scale-{}", self.scale)).join(name)
    }

    pub(crate) fn selects(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|chosen| chosen == name)
    }

    pub(crate) fn round(&self) -> Duration {
        Duration::from_secs_f64(self.round)
    }

    pub(crate) fn at_scale(&self, scale: f64) -> Result<Self> {
        let settings = Self { scale, ..self.clone() };
        std::fs::create_dir_all(settings.path(""))?;
        Ok(settings)
    }

    /// This program again, so that one job's memory does not count towards another's.
    pub(crate) fn command(&self, job: Job) -> Result<Command> {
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

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Job {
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
    /// The readers of single rows, beside the more general ones
    Readers,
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
