//! Reads the files that people have as typed Arrow batches, or says what is wrong and where.
//!
//! A text file is read twice. The survey settles how it spells its values, so that nothing depends
//! on which rows come first; the second pass converts. All of it blocks.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod binary;
mod convert;
mod csv;
mod dates;
mod dialect;
mod encoding;
mod input;
mod json;
mod load;
mod numbers;
mod options;
mod survey;

pub use input::is_text_file;
pub use load::{Load, Watch};
pub use options::Options;

/// The most that one line or record of a text file may take.
pub const MAX_RECORD_BYTES: usize = 64 << 20;
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 2 << 20;

/// Some rows of a file, with a column for each of its own.
struct Rows {
    /// Of a text file, the line on which each row starts. Of another, its number.
    places: Vec<u64>,
    columns: Vec<datafusion::arrow::array::ArrayRef>,
}

type RowBatches = Box<dyn Iterator<Item = Result<Rows>>>;
/// The message is for people. The caller adds the name of the file.
type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

/// How names in a file and in a table are compared.
fn folded(name: &str) -> String {
    name.trim().to_lowercase()
}
