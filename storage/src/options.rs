//! Settings of an open database.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The ordered store that holds recent changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Store {
    /// A log-structured merge tree.
    #[default]
    Fjall,
    /// A b-tree.
    Sled,
}

/// Where the bulk of the rows lives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Layout {
    /// In columnar runs, with recent changes in the ordered store.
    #[default]
    Columns,
    /// All in the ordered store, one entry a row. Scans are many times slower.
    Rows,
}

/// How to open a database. Start from `Options::default()` and set the fields you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The store of a new database. An existing one remembers its own, and refuses another.
    pub store: Option<Store>,
    /// The layout of a new database. An existing one remembers its own, and refuses another.
    pub layout: Option<Layout>,
    /// The most that decoded blocks and footers may take in memory. Zero turns the cache off.
    pub cache_bytes: usize,
    /// One limit for the cache, recent changes and the statements of all the database's sessions together.
    /// It lowers the other sizes to fit.
    pub memory_limit: Option<usize>,
    /// Whether a commit waits for the disk. If not, a crash may lose the last commits, each whole.
    pub sync_commits: bool,
    /// How long a writer waits for its turn.
    pub write_timeout: Duration,
    /// How much a write may sort in memory before it spills to disk.
    pub sort_bytes: usize,
    /// The size of the delta at which a checkpoint starts.
    pub checkpoint_bytes: usize,
    /// The most rows of one member in a block.
    pub block_rows: usize,
    /// The size at which a run's file ends. Compaction rewrites whole files.
    pub file_bytes: usize,
    /// Opens the database beside its writer, with no lock and no write. It sees whole checkpoints.
    pub read_only: bool,
    /// The longest that a commit waits for a checkpoint. With `None`, neither time nor closing starts one.
    pub checkpoint_interval: Option<Duration>,
    /// How long a writer keeps a replaced file for readers. `None` is 15 minutes at a URL, and no
    /// time in a folder, whose readers hold their files open.
    pub reader_grace: Option<Duration>,
    /// Where the writer of a database at a URL keeps its commits until they are checkpointed.
    /// `None` is a folder under `~/.local/state/merged-index`.
    pub local_folder: Option<PathBuf>,
    /// For a database at a URL, over those in the environment.
    pub storage_options: StorageOptions,
}

/// Settings of `object_store`, such as `aws_endpoint` or `aws_access_key_id`. Collect it from pairs.
#[derive(Clone, Default)]
pub struct StorageOptions(pub(crate) BTreeMap<String, String>);

impl<Name: Into<String>, Value: Into<String>> FromIterator<(Name, Value)> for StorageOptions {
    fn from_iter<I: IntoIterator<Item = (Name, Value)>>(pairs: I) -> Self {
        Self(pairs.into_iter().map(|(name, value)| (name.into(), value.into())).collect())
    }
}

/// The values may be credentials.
impl fmt::Debug for StorageOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            store: None,
            layout: None,
            cache_bytes: 1 << 30,
            memory_limit: None,
            sync_commits: true,
            write_timeout: Duration::from_secs(30),
            sort_bytes: 256 << 20,
            checkpoint_bytes: 8 << 20,
            block_rows: 8192,
            file_bytes: 16 << 20,
            read_only: false,
            checkpoint_interval: Some(Duration::from_secs(10)),
            reader_grace: None,
            local_folder: None,
            storage_options: StorageOptions::default(),
        }
    }
}

impl Options {
    pub(crate) fn fitted(mut self) -> Self {
        if let Some(limit) = self.memory_limit {
            self.cache_bytes = self.cache_bytes.min(limit / 4);
            self.checkpoint_bytes = self.checkpoint_bytes.min(limit / 32).max(1);
            self.sort_bytes = self.sort_bytes.min(limit / 4);
        }
        self
    }

    /// What the limit leaves for statements. The delta can grow to four times the size of a checkpoint.
    #[doc(hidden)]
    pub fn statement_bytes(&self) -> Option<usize> {
        self.memory_limit.map(|limit| limit.saturating_sub(self.cache_bytes + 4 * self.checkpoint_bytes))
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Fjall => "fjall",
            Self::Sled => "sled",
        })
    }
}

impl FromStr for Store {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name {
            "fjall" => Ok(Self::Fjall),
            "sled" => Ok(Self::Sled),
            _ => Err(format!("unknown store {name:?}: use fjall or sled")),
        }
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Columns => "columns",
            Self::Rows => "rows",
        })
    }
}

impl FromStr for Layout {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name {
            "columns" => Ok(Self::Columns),
            "rows" => Ok(Self::Rows),
            _ => Err(format!("unknown layout {name:?}: use columns or rows")),
        }
    }
}
