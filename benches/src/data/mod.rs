//! The tables, generated once as Parquet files that every engine loads.

pub mod tpcc;
pub mod tpch;

use std::path::{Path, PathBuf};

use datafusion::arrow::array::RecordBatch;
pub use merged_index_demo::parquet_writer;

use crate::settings::{Result, Settings};

#[derive(Clone)]
pub struct Table {
    pub name: &'static str,
    pub primary_key: &'static str,
    pub file: PathBuf,
}

impl Table {
    pub fn file_of(settings: &Settings, name: &str) -> PathBuf {
        settings.path(&format!("{name}.parquet"))
    }

    pub fn generate<I: Iterator<Item = RecordBatch>>(
        settings: &Settings,
        name: &'static str,
        primary_key: &'static str,
        rows: impl FnOnce() -> I,
    ) -> Result<Self> {
        let file = Self::file_of(settings, name);
        if !file.exists() {
            eprintln!("Generating {name}");
            let (draft, mut rows) = (file.with_extension("draft"), rows().peekable());
            let mut writer = parquet_writer(&draft, rows.peek().ok_or("the scale is too small")?.schema())?;
            rows.try_for_each(|batch| writer.write(&batch))?;
            writer.close()?;
            std::fs::rename(draft, &file)?;
        }
        Ok(Self { name, primary_key, file })
    }

    /// As a SQL string.
    pub fn quoted_file(&self) -> String {
        format!("'{}'", self.file.display().to_string().replace('\'', "''"))
    }
}

/// The blocks that a file or folder takes, which leaves out the holes of a sparse log.
pub fn bytes_on_disk(path: &Path) -> u64 {
    use std::os::unix::fs::MetadataExt;
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| bytes_on_disk(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.blocks() * 512),
    }
}
