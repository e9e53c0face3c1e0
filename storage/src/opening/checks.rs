//! Why a location cannot be opened as it was asked for.

use merged_index_columns::{Error, Result};

use crate::files::Files;
use crate::manifest::Manifest;
use crate::options::Options;

pub(super) fn not_a_database(location: impl std::fmt::Display, why: &str) -> Error {
    Error::invalid(format!("{location} is not a merged-index database: {why}"))
}

pub(super) fn check_kind(manifest: &Manifest, options: &Options, files: &Files) -> Result<()> {
    let differs = |kept: &dyn std::fmt::Display, asked: &dyn std::fmt::Display| {
        Err(Error::invalid(format!(
            "database {} was created with {kept}, and cannot be opened with {asked}",
            files.location()
        )))
    };
    match (options.store, options.layout) {
        (Some(asked), _) if asked != manifest.store => differs(&manifest.store, &asked),
        (_, Some(asked)) if asked != manifest.layout => differs(&manifest.layout, &asked),
        _ => Ok(()),
    }
}
