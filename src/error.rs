//! Tells storage errors apart inside DataFusion's error type.

use std::error::Error;

use datafusion::error::DataFusionError;
use merged_index_storage::ErrorKind;

/// The kind of `error`, if the database raised it. `None` for DataFusion's own errors.
pub fn error_kind(error: &DataFusionError) -> Option<ErrorKind> {
    let mut causes = std::iter::successors(Some(error as &(dyn Error + 'static)), |&error| error.source());
    causes.find_map(|cause| cause.downcast_ref::<merged_index_storage::Error>()).map(|cause| cause.kind())
}
