//! Arrow columns as `datafusion-merged-index` stores them: their encodings, the keys that order their rows, and the
//! merging of sorted rows. It knows nothing of files, tables or SQL.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

#[cfg(target_endian = "big")]
compile_error!("the stored format is read and written as little-endian");

pub mod arrays;
pub mod chunk;
pub mod encoding;
mod error;
pub mod key;
pub mod limits;
#[cfg(test)]
mod samples;

pub use error::{Cause, ConstraintKind, Error, ErrorKind, OnPath, Result, Violation};
