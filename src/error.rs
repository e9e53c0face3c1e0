//! Tells the database's errors apart inside DataFusion's error type.

use std::error::Error;

use datafusion::error::DataFusionError;
use merged_index_operators::external;
use merged_index_storage::{ErrorKind, Violation};

/// The kind of `error`, if the database raised it. `None` for DataFusion's own errors.
pub fn error_kind(error: &DataFusionError) -> Option<ErrorKind> {
    ours(error).map(|cause| cause.kind())
}

/// The constraint behind an error of the kind [`ErrorKind::Constraint`].
///
/// ```
/// # use datafusion_merged_index::{ConstraintKind, Database, ErrorKind, Options, error_kind, violation};
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// # let database = Database::open(":memory:", Options::default()).await?;
/// let session = database.session()?;
/// session.sql("CREATE TABLE stock (item INT PRIMARY KEY) AS VALUES (7)").await?;
/// let error = session.sql("INSERT INTO stock VALUES (7)").await.unwrap_err();
/// assert_eq!(error_kind(&error), Some(ErrorKind::Constraint));
/// assert_eq!(violation(&error).map(|violation| violation.kind), Some(ConstraintKind::PrimaryKey));
/// # Ok(())
/// # }
/// ```
pub fn violation(error: &DataFusionError) -> Option<&Violation> {
    ours(error)?.violation()
}

fn ours(error: &DataFusionError) -> Option<&merged_index_storage::Error> {
    let mut causes = std::iter::successors(Some(error as &(dyn Error + 'static)), |&error| error.source());
    causes.find_map(|cause| cause.downcast_ref())
}

pub(crate) fn invalid(message: impl std::fmt::Display) -> DataFusionError {
    external(merged_index_storage::Error::invalid(message))
}

/// An `Err` of the kind `Invalid`, with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => { Err($crate::error::invalid(format_args!($($message)*).to_string())) };
}
pub(crate) use refuse;
