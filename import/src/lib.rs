//! Reads the files that people have as typed Arrow batches, or says what is wrong and where. It also
//! writes CSV and JSON that read back equal.
//!
//! A survey gathers how each column spells its values, over all the files, so that nothing depends on
//! which rows come first; a second pass converts. For CSV the survey may be a guess from the first rows,
//! which that pass then checks. All of it blocks, and uses all cores.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod adapt;
mod binary;
mod cell;
mod checked_cast;
mod csv;
mod encoding;
mod export;
mod input;
mod json;
mod load;
mod names;
mod options;
mod parallel;
mod paths;
mod source;
mod survey;
mod text;
mod workbook;

pub use export::{write_csv, write_json};
pub use input::looks_like_path;
pub use load::Load;
pub use options::Options;
pub use paths::NULL_PARTITION;
pub use survey::Survey;

/// The most that one record of a text file may take.
pub const MAX_RECORD_BYTES: usize = 64 << 20;
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 2 << 20;
const BATCH_CELLS: usize = 1 << 18;

/// Is told of rows as they are surveyed, and can stop the work with an error.
pub type Watch<'a> = &'a dyn Fn(usize) -> Result<()>;
/// The message is for people. The caller adds the name of the file.
type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

/// A row of a batch, and what is wrong with its value.
struct Misfit(usize, String);

fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// The start of a value, for a message.
fn excerpt(value: &str) -> &str {
    &value[..value.floor_char_boundary(60)]
}
