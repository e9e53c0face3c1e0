//! The tables, generated once as Parquet files that every engine loads.

pub mod tpcc;
pub mod tpch;

use std::fs::File;
use std::path::{Path, PathBuf};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;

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

/// Snappy is the quickest to read of the usual codecs, and the row groups are DuckDB's.
pub fn parquet_writer(file: &Path, schema: SchemaRef) -> Result<ArrowWriter<File>> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(122_880))
        .build();
    Ok(ArrowWriter::try_new(File::create(file)?, schema, Some(properties))?)
}

/// The blocks that a file or folder takes, which leaves out the holes of a sparse log.
pub fn bytes_on_disk(path: &Path) -> u64 {
    use std::os::unix::fs::MetadataExt;
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| bytes_on_disk(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.blocks() * 512),
    }
}
