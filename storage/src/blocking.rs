//! Keeps disk waits and long computations off the async workers.

use crate::error::{Error, ErrorKind, Result};

/// Starts `work` on the blocking pool at once, and returns a future of its result.
pub(crate) fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> + Send + 'static {
    joined(tokio::task::spawn_blocking(work))
}

pub(crate) async fn joined<T>(task: tokio::task::JoinHandle<Result<T>>) -> Result<T> {
    task.await.map_err(|cause| Error::new(ErrorKind::Io, format!("a storage task stopped: {cause}")))?
}
