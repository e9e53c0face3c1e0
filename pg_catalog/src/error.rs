//! Why a query of the catalog has no answer.

/// It has a SQLSTATE.
#[derive(Debug)]
pub struct Error(pub &'static str, pub String);

pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn unsupported<T>(what: impl std::fmt::Display) -> Result<T> {
    Err(Error("0A000", format!("a query of pg_catalog cannot use {what}")))
}
