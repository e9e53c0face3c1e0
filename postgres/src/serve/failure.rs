//! Errors as clients get them, each with its SQLSTATE.

use std::fmt::Display;
use std::io;

use datafusion::arrow::error::ArrowError;
use datafusion::common::{DataFusionError, SchemaError};
use datafusion_merged_index::{ConstraintKind, ErrorKind, Violation, bindings, error_kind, violation};

use crate::wire::{put_message, put_text};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// DataFusion gives most of its errors no kind but their words. The first entry whose phrases are all there counts.
const BY_WORDS: [(&[&str], &str); 27] = [
    (&["permission denied"], "42501"),
    (&["syntax error"], "42601"),
    (&["read only transaction"], "25006"),
    (&["read-only"], "25006"),
    (&["inside a transaction"], "25001"),
    (&["needs an open transaction"], "25P01"),
    (&["savepoint", "does not exist"], "3B001"),
    (&["divide by zero"], "22012"),
    (&["division by zero"], "22012"),
    (&["is too long"], "22001"),
    (&["invalid byte sequence"], "22021"),
    (&["a row of copy"], "22P04"),
    (&["cannot cast string"], "22P02"),
    (&["is not a value of the type"], "22P02"),
    (&["overflow"], "22003"),
    (&["can't cast value"], "22003"),
    (&["error parsing"], "22007"),
    (&["column", "already exists"], "42701"),
    (&["schema", "already exists"], "42P06"),
    (&["already exists"], "42P07"),
    (&["has no column"], "42703"),
    (&["invalid function"], "42883"),
    (&["no function matches"], "42883"),
    (&["table", "not found"], "42P01"),
    (&["table", "does not exist"], "42P01"),
    (&["table", "doesn't exist"], "42P01"),
    (&["does not exist"], "42704"),
];

#[derive(Debug)]
pub struct Failure {
    sqlstate: &'static str,
    message: String,
    /// Whether it ends the connection.
    pub is_fatal: bool,
    violation: Option<Box<Violation>>,
}

impl Failure {
    pub fn new(sqlstate: &'static str, message: impl Display) -> Self {
        Self { sqlstate, message: message.to_string(), is_fatal: false, violation: None }
    }

    pub fn fatal(sqlstate: &'static str, message: impl Display) -> Self {
        Self { is_fatal: true, ..Self::new(sqlstate, message) }
    }

    pub fn syntax(usage: &str) -> Self {
        Self::new("42601", format!("syntax error: write {usage}"))
    }

    pub fn put(&self, output: &mut Vec<u8>) {
        let mut fields = vec![(b'C', self.sqlstate), (b'M', &self.message)];
        if let Some(own) = &self.violation {
            fields.extend([
                (b't', &*own.table),
                (if own.kind == ConstraintKind::NotNull { b'c' } else { b'n' }, &own.name),
            ]);
        }
        put_report(output, b'E', if self.is_fatal { "FATAL" } else { "ERROR" }, &fields);
    }
}

pub fn put_notice(output: &mut Vec<u8>, severity: &str, sqlstate: &str, message: &str) {
    put_report(output, b'N', severity, &[(b'C', sqlstate), (b'M', message)]);
}

fn put_report(output: &mut Vec<u8>, tag: u8, severity: &str, fields: &[(u8, &str)]) {
    put_message(output, tag, |body| {
        for (kind, text) in [(b'S', severity), (b'V', severity)].iter().chain(fields) {
            body.push(*kind);
            put_text(body, text);
        }
        body.push(0);
    });
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        let message = error.strip_backtrace().replace("External error: ", "");
        let by_words = |otherwise| {
            let lower = message.to_lowercase();
            BY_WORDS.iter().find(|own| own.0.iter().all(|phrase| lower.contains(phrase))).map_or(otherwise, |own| own.1)
        };
        let sqlstate = match (error_kind(&error), error.find_root()) {
            (Some(ErrorKind::Constraint), _) => match violation(&error).map(|own| own.kind) {
                Some(ConstraintKind::NotNull) => "23502",
                Some(ConstraintKind::ForeignKey) => "23503",
                Some(ConstraintKind::PrimaryKey | ConstraintKind::Unique) => "23505",
                Some(ConstraintKind::Check) => "23514",
                _ => "23000",
            },
            (Some(ErrorKind::Busy), _) => "40001",
            (Some(ErrorKind::Damaged), _) => "XX001",
            (Some(ErrorKind::Fenced), _) => "25006",
            (Some(ErrorKind::Io), _) | (_, DataFusionError::IoError(_) | DataFusionError::ObjectStore(_)) => "58030",
            (Some(ErrorKind::Internal), _) | (_, DataFusionError::Internal(_)) => "XX000",
            (_, DataFusionError::SQL(..)) => "42601",
            (_, DataFusionError::NotImplemented(_)) => "0A000",
            (_, DataFusionError::ResourcesExhausted(_)) => "53200",
            (_, DataFusionError::SchemaError(cause, _)) if matches!(**cause, SchemaError::FieldNotFound { .. }) => {
                "42703"
            }
            (_, DataFusionError::SchemaError(..)) => "42702",
            (_, DataFusionError::ArrowError(..) | DataFusionError::Execution(_)) => by_words("22000"),
            _ => by_words("42000"),
        };
        Self { violation: violation(&error).cloned().map(Box::new), ..Self::new(sqlstate, message) }
    }
}

impl From<merged_index_storage::Error> for Failure {
    fn from(error: merged_index_storage::Error) -> Self {
        bindings::external(error).into()
    }
}

impl From<ArrowError> for Failure {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<merged_index_pg_catalog::Error> for Failure {
    fn from(error: merged_index_pg_catalog::Error) -> Self {
        Self::new(error.0, error.1)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::InvalidData => Self::fatal("08P01", error),
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => {
                Self::fatal("25P03", "terminating connection due to idle-in-transaction timeout")
            }
            _ => Self::fatal("08006", error),
        }
    }
}
