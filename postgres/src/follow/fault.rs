//! What can go wrong in following, sorted by what to do about it.

use std::fmt;

use datafusion::arrow::error::ArrowError;
use merged_index_storage::{self as storage, ErrorKind, TableId};

pub type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Debug)]
pub enum Fault {
    /// Trying again may mend it.
    Passing(String),
    /// The user must act.
    Lasting(String),
    /// The changes no longer fit the table, which must be copied again.
    Diverged(TableId, String),
    /// The source has refused a request.
    Publisher { sqlstate: String, message: String },
}

impl Fault {
    pub fn has_sqlstate(&self, wanted: &str) -> bool {
        matches!(self, Self::Publisher { sqlstate, .. } if sqlstate == wanted)
    }

    pub fn is_passing(&self) -> bool {
        // The connection, logging in, conflicts, resources, a slot in use, shutdowns and the source's disk.
        const PASSING: [&str; 7] = ["08", "28", "40", "53", "55006", "57", "58"];
        match self {
            Self::Publisher { sqlstate, .. } => PASSING.iter().any(|class| sqlstate.starts_with(class)),
            other => matches!(other, Self::Passing(_)),
        }
    }

    /// For a failure to store changes of `table`.
    pub fn of_table(table: TableId, error: storage::Error) -> Self {
        match error.kind() {
            ErrorKind::Invalid | ErrorKind::Constraint => Self::Diverged(table, error.to_string()),
            _ => error.into(),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Passing(message) | Self::Lasting(message) | Self::Diverged(_, message) => f.write_str(message),
            Self::Publisher { message, .. } => write!(f, "the source says: {message}"),
        }
    }
}

impl From<storage::Error> for Fault {
    fn from(error: storage::Error) -> Self {
        match error.kind() {
            ErrorKind::Busy | ErrorKind::Io => Self::Passing(error.to_string()),
            _ => Self::Lasting(error.to_string()),
        }
    }
}

impl From<ArrowError> for Fault {
    fn from(error: ArrowError) -> Self {
        Self::Lasting(error.to_string())
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Self::Passing(format!("the connection to the source has failed: {error}"))
    }
}

/// An `Err` that is `Lasting`, with a formatted message.
macro_rules! stop {
    ($($message:tt)*) => { Err($crate::follow::fault::Fault::Lasting(format_args!($($message)*).to_string())) };
}
pub(super) use stop;
