//! Turns errors into the package's exception classes.

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion_merged_index::{ConstraintKind, ErrorKind, Violation, error_kind, violation};
use pyo3::prelude::*;

/// An error that can wait to be raised, and can be copied.
#[derive(Clone, Debug)]
pub struct Failure {
    class: &'static str,
    message: String,
    violation: Option<Violation>,
}

impl From<&DataFusionError> for Failure {
    fn from(error: &DataFusionError) -> Self {
        let class = match (error_kind(error), error.find_root()) {
            (Some(ErrorKind::Constraint), _) => match violation(error).map(|own| own.kind) {
                Some(ConstraintKind::NotNull) => "NotNullError",
                Some(ConstraintKind::PrimaryKey | ConstraintKind::Unique) => "UniqueError",
                Some(ConstraintKind::ForeignKey) => "ForeignKeyError",
                Some(ConstraintKind::Check) => "CheckError",
                _ => "ConstraintError",
            },
            (Some(ErrorKind::Busy), _) => "BusyError",
            (Some(ErrorKind::Fenced), _) => "FencedError",
            (Some(ErrorKind::Internal), _) => "InternalError",
            (Some(ErrorKind::Damaged), _) => "DamagedError",
            (Some(ErrorKind::Io), _) | (None, DataFusionError::IoError(_) | DataFusionError::ObjectStore(_)) => {
                "StorageError"
            }
            (None, DataFusionError::ArrowError(cause, _)) if is_of_a_value(cause) => "DataError",
            _ => "QueryError",
        };
        Self {
            class,
            message: error.strip_backtrace().replace("External error: ", ""),
            violation: violation(error).cloned(),
        }
    }
}

fn is_of_a_value(error: &ArrowError) -> bool {
    use ArrowError::*;
    matches!(error, CastError(_) | ParseError(_) | DivideByZero | ArithmeticOverflow(_) | InvalidArgumentError(_))
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        Python::attach(|py| {
            let class = py.import("datafusion_merged_index._errors").and_then(|errors| errors.getattr(failure.class));
            let error = class.and_then(|class| class.call1((failure.message,))).and_then(|error| {
                if let Some(violation) = failure.violation {
                    error.setattr("table", violation.table)?;
                    error.setattr("constraint", violation.name)?;
                }
                Ok(error)
            });
            error.map_or_else(|error| error, PyErr::from_value)
        })
    }
}

pub fn raised(error: impl Into<DataFusionError>) -> PyErr {
    Failure::from(&error.into()).into()
}

pub fn from_panic(panic: Box<dyn std::any::Any + Send>) -> DataFusionError {
    let message = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    DataFusionError::Internal(message.unwrap_or("a panic").to_owned())
}
