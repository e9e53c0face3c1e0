//! Errors, sorted by what the caller should do about them.

use std::fmt::Display;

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

/// A storage error. Its message names the cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    is_missing: bool,
    violation: Option<Box<Violation>>,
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

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), is_missing: false, violation: None }
    }

    pub(crate) fn violated(kind: ConstraintKind, table: &str, name: &str, message: impl Display) -> Self {
        let violation = Some(Box::new(Violation { kind, table: table.into(), name: name.into() }));
        Self { violation, ..Self::new(ErrorKind::Constraint, message) }
    }

    pub fn violation(&self) -> Option<&Violation> {
        self.violation.as_deref()
    }

    pub(crate) fn io(file: impl Display, cause: impl Display) -> Self {
        Self::new(ErrorKind::Io, format!("I/O error on {file}: {cause}"))
    }

    pub(crate) fn damaged(file: impl Display, cause: impl Display) -> Self {
        Self::new(ErrorKind::Damaged, format!("{file} is damaged or missing: {cause}"))
    }

    pub(crate) fn missing(file: impl Display) -> Self {
        Self { is_missing: true, ..Self::damaged(file, "there is no such file") }
    }

    pub(crate) fn is_missing(&self) -> bool {
        self.is_missing
    }

    /// Stored bytes that do not parse. The caller that knows the file names it.
    pub(crate) fn malformed(what: &str) -> Self {
        Self::new(ErrorKind::Damaged, format!("malformed {what}"))
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::invalid(error)
    }
}

/// Names the local file behind a failed operation.
pub(crate) trait OnPath<T> {
    fn on(self, path: &std::path::Path) -> Result<T>;
}

impl<T, E: Display> OnPath<T> for Result<T, E> {
    fn on(self, path: &std::path::Path) -> Result<T> {
        self.map_err(|cause| Error::io(path.display(), cause))
    }
}
