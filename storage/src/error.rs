//! Errors, sorted by what the caller should do about them.

use std::fmt::Display;

use arrow::error::ArrowError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, and so what to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request cannot be carried out as written. Change it.
    Invalid,
    /// The rows break a `PRIMARY KEY` or `NOT NULL` constraint. Change them.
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

/// A storage error. Its message names the cause.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    is_missing: bool,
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
    pub fn of_workers(cause: impl Display) -> Self {
        Self::new(ErrorKind::Io, format!("a task on the cluster has failed: {cause}"))
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), is_missing: false }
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
