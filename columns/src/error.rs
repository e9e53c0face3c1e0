//! Errors, sorted by what the caller should do about them.

use std::fmt::{self, Display};
use std::sync::Arc;

use arrow::error::ArrowError;
use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, and so what to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request cannot be carried out as written. Change it.
    Invalid,
    /// The rows break a constraint. Change them.
    Constraint,
    /// Another writer or process holds the database, or has removed what a read needed. Try again later.
    Busy,
    /// A read or write failed. Mend the cause, a full disk for instance, and try again.
    Io,
    /// A file is damaged or missing. Restore it from a backup.
    Damaged,
    /// The database has been taken over, removed or replaced. This handle cannot write again: open a new one.
    Fenced,
    /// A fault in this library. Please report it.
    Internal,
}

/// The kinds of rule that rows can break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ConstraintKind {
    /// A NULL in a `NOT NULL` column, or in a primary key.
    NotNull,
    /// Two rows with one primary key.
    PrimaryKey,
    /// Two rows with one `UNIQUE` key.
    Unique,
    /// A row whose parent is missing.
    ForeignKey,
    /// A row for which a `CHECK` is false.
    Check,
}

/// The constraint that a statement would have broken.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Violation {
    /// What sort of constraint it is.
    pub kind: ConstraintKind,
    /// The table that has it.
    pub table: String,
    /// Its name. For `NOT NULL`, that of the column.
    pub name: String,
}

pub type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A storage error. Its message names the cause, and its source is that cause itself.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    is_missing: bool,
    violation: Option<Box<Violation>>,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    #[doc(hidden)]
    pub fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    #[doc(hidden)]
    pub fn busy(message: impl Display) -> Self {
        Self::new(ErrorKind::Busy, message)
    }

    #[doc(hidden)]
    pub fn of_workers(cause: impl Display) -> Self {
        Self::new(ErrorKind::Io, format!("a task on the cluster has failed: {cause}"))
    }

    #[doc(hidden)]
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), is_missing: false, violation: None, source: None }
    }

    #[doc(hidden)]
    pub fn violated(kind: ConstraintKind, table: &str, name: &str, message: impl Display) -> Self {
        let violation = Some(Box::new(Violation { kind, table: table.into(), name: name.into() }));
        Self { violation, ..Self::new(ErrorKind::Constraint, message) }
    }

    pub fn violation(&self) -> Option<&Violation> {
        self.violation.as_deref()
    }

    #[doc(hidden)]
    pub fn io(file: impl Display, cause: impl Into<Cause>) -> Self {
        Self::caused_by(ErrorKind::Io, format_args!("I/O error on {file}: "), cause.into())
    }

    #[doc(hidden)]
    pub fn damaged(file: impl Display, cause: impl Into<Cause>) -> Self {
        Self::caused_by(ErrorKind::Damaged, format_args!("{file} is damaged or missing: "), cause.into())
    }

    /// A library's refusal of the values that it was given.
    #[doc(hidden)]
    pub fn refused(cause: impl Into<Cause>) -> Self {
        Self::caused_by(ErrorKind::Invalid, "", cause.into())
    }

    fn caused_by(kind: ErrorKind, opening: impl Display, cause: Cause) -> Self {
        let error = Self::new(kind, format_args!("{opening}{cause}"));
        Self { source: Some(cause.into()), ..error }
    }

    #[doc(hidden)]
    pub fn missing(file: impl Display) -> Self {
        Self { is_missing: true, ..Self::damaged(file, "there is no such file") }
    }

    #[doc(hidden)]
    pub fn is_missing(&self) -> bool {
        self.is_missing
    }

    /// Stored bytes that do not parse. The caller that knows the file names it.
    #[doc(hidden)]
    pub fn malformed(what: &str) -> Self {
        Self::new(ErrorKind::Damaged, format!("malformed {what}"))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&**self.source.as_ref()?)
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::refused(error)
    }
}

/// Names the local file behind a failed operation.
pub trait OnPath<T> {
    fn on(self, path: &std::path::Path) -> Result<T>;
}

impl<T, E: Into<Cause>> OnPath<T> for Result<T, E> {
    fn on(self, path: &std::path::Path) -> Result<T> {
        self.map_err(|cause| Error::io(path.display(), cause))
    }
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;
    use std::io;

    use super::*;

    #[test]
    fn a_failed_write_keeps_the_systems_error() {
        let error = Err::<(), _>(io::Error::from(io::ErrorKind::StorageFull)).on("runs/1".as_ref()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Io);
        assert!(error.to_string().starts_with("I/O error on runs/1: "));
        let source = error.source().and_then(|source| source.downcast_ref::<io::Error>());
        assert_eq!(source.map(io::Error::kind), Some(io::ErrorKind::StorageFull));
    }
}
