//! The command line: `datafusion-cli`'s flags, and those of the database.

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use clap::Parser;
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreMode;
use datafusion_cli::pool_type::PoolType;
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::MaxRows;
use datafusion_merged_index::{Layout, Options, Store};

/// A SQL shell on a database whose joined tables stay fresh and fast
#[derive(Debug, Parser)]
#[command(version, override_usage = "merged-index-cli [DATABASE] [OPTIONS]")]
pub struct Arguments {
    /// The database's folder, or its s3://, gs:// or az:// URL, created if it is missing. Without it, a temporary one is used
    pub database: Option<PathBuf>,

    /// Run these statements, then exit
    #[arg(short, long, num_args = 1.., value_name = "SQL")]
    pub command: Vec<String>,

    /// Run these files of statements, before any -c, then exit
    #[arg(short, long, num_args = 1..)]
    pub file: Vec<PathBuf>,

    /// Run these files first, in place of ~/.datafusionrc
    #[arg(short, long, num_args = 0.., value_name = "FILE")]
    pub rc: Option<Vec<PathBuf>>,

    /// How to print results
    #[arg(long, value_enum, default_value_t = PrintFormat::Automatic)]
    pub format: PrintFormat,

    /// Print results only, with no row counts or times
    #[arg(short, long)]
    pub quiet: bool,

    /// The most rows that a table shows: a number, or inf
    #[arg(long, default_value = "40")]
    pub maxrows: MaxRows,

    /// Highlight SQL at the prompt
    #[arg(long)]
    pub color: bool,

    /// The memory pool for queries, such as 32m or 4g [default: no limit]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    pub memory_limit: Option<usize>,

    /// How the pool is shared: greedy or fair
    #[arg(long, default_value_t = PoolType::Greedy)]
    pub mem_pool_type: PoolType,

    /// How many of the largest users of memory to name when it runs out
    #[arg(long, default_value_t = 3, value_name = "COUNT")]
    pub top_memory_consumers: usize,

    /// The disk space that queries may spill to [default: 100g]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    pub disk_limit: Option<usize>,

    /// The block cache, which is apart from the memory pool; 0 turns it off [default: 1g]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub cache_size: Option<usize>,

    /// The rows in a batch [default: 8192]
    #[arg(short, long, value_name = "ROWS")]
    pub batch_size: Option<NonZeroUsize>,

    /// The folder in which file names in SQL are looked up
    #[arg(short = 'p', long, value_name = "FOLDER")]
    pub data_path: Option<PathBuf>,

    /// The store for recent changes in a new database: fjall or sled [default: fjall]
    #[arg(long)]
    pub store: Option<Store>,

    /// Where a new database keeps its rows: columns, or rows for all in the store [default: columns]
    #[arg(long)]
    pub layout: Option<Layout>,

    /// Do not wait for the disk at each commit. A power cut may lose the last commits
    #[arg(long)]
    pub no_sync: bool,

    /// Open the database beside its writer, and see its checkpoints
    #[arg(long, requires = "database")]
    pub read_only: bool,

    /// Where the writer of a database at a URL keeps its commits until they are checkpointed
    #[arg(long, value_name = "FOLDER")]
    pub local_folder: Option<PathBuf>,

    /// How long replaced files are kept for readers [default: 900 at a URL, 0 in a folder]
    #[arg(long, value_name = "SECONDS")]
    pub reader_grace: Option<u64>,

    /// After any -f and -c, serve PostgreSQL's clients at this address, such as 127.0.0.1:5433, until a signal
    #[arg(long, value_name = "ADDRESS")]
    pub serve: Option<String>,

    /// A file with the password that clients must give, in place of the variable MERGED_INDEX_PASSWORD
    #[arg(long, value_name = "FILE", requires = "serve")]
    pub password_file: Option<PathBuf>,

    /// The server's certificate, as PEM [default: one that it signs itself]
    #[arg(long, value_name = "FILE", requires_all = ["serve", "tls_key"])]
    pub tls_cert: Option<PathBuf>,

    /// That certificate's private key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,

    /// The one folder whose files clients may read and write [default: none]
    #[arg(long, value_name = "FOLDER", requires = "serve")]
    pub serve_files: Option<PathBuf>,

    /// The most clients at one time [default: 100]
    #[arg(long, value_name = "COUNT", requires = "serve")]
    pub max_connections: Option<NonZeroUsize>,

    /// How long a client may be idle in a transaction that has written [default: 20]
    #[arg(long, value_name = "SECONDS", requires = "serve")]
    pub idle_transaction_timeout: Option<NonZeroU64>,

    /// Report requests to object stores: disabled, summary or trace
    #[arg(long, default_value_t = InstrumentedObjectStoreMode::Disabled, value_name = "MODE")]
    pub object_store_profiling: InstrumentedObjectStoreMode,
}

impl Arguments {
    pub fn reads_standard_input(&self) -> bool {
        self.command.is_empty() && self.file.is_empty() && self.serve.is_none()
    }

    pub fn database_options(&self) -> Options {
        let mut options = Options::default();
        (options.store, options.layout, options.sync_commits) = (self.store, self.layout, !self.no_sync);
        options.cache_bytes = self.cache_size.unwrap_or(options.cache_bytes);
        (options.read_only, options.local_folder) = (self.read_only, self.local_folder.clone());
        options.reader_grace = self.reader_grace.map(std::time::Duration::from_secs);
        // Each client has a session, and they share the limit.
        options.memory_limit = self.memory_limit.filter(|_| self.serve.is_some());
        options
    }

    /// The scripts, by paths that still hold after `--data-path` is entered.
    pub fn absolute_files(&self) -> std::io::Result<Vec<PathBuf>> {
        self.file.iter().map(std::path::absolute).collect()
    }

    /// The file in the home folder is for people at the prompt, and does not reach scripts.
    pub fn startup_files(&self) -> std::io::Result<Vec<PathBuf>> {
        let is_interactive = self.reads_standard_input() && std::io::IsTerminal::is_terminal(&std::io::stdin());
        let usual =
            std::env::home_dir().map(|home| home.join(".datafusionrc")).filter(|file| is_interactive && file.exists());
        self.rc.clone().unwrap_or_else(|| usual.into_iter().collect()).iter().map(std::path::absolute).collect()
    }
}

fn parse_size(text: &str) -> Result<usize, String> {
    let text = text.to_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let power =
        ["", "k", "m", "g", "t"].iter().position(|known| *known == unit.trim_end_matches('b').trim_end_matches('i'));
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024f64.powi(power as i32));
    bytes
        .filter(|bytes| (0.0..usize::MAX as f64).contains(bytes))
        .map(|bytes| bytes as usize)
        .ok_or_else(|| "expected a size such as 512k, 32m or 1.5g".into())
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_take_binary_units() {
        assert_eq!(
            ["0", "7b", "32m", "32MB", "1.5GiB"].map(|size| parse_size(size).unwrap()),
            [0, 7, 32 << 20, 32 << 20, 3 << 29]
        );
        assert!(["", "m", "-1m", "3x", "99999999999t"].iter().all(|size| parse_size(size).is_err()));
    }
}
