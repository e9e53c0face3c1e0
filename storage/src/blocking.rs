//! Keeps disk waits and long computations off the async workers.

use tokio::runtime::{Handle, RuntimeFlavor};

use crate::error::{Error, ErrorKind, Result};

/// Starts `work` on the blocking pool at once, and returns a future of its result.
pub(crate) fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> + Send + 'static {
    joined(tokio::task::spawn_blocking(work))
}

/// For work of under a millisecond, which two changes of thread would slow by a good share.
pub(crate) async fn unblock_if_shared<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    // Outside a task, the thread is the caller's own, and the workers go on without it.
    let has_own_thread =
        tokio::task::try_id().is_none() && Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread;
    if has_own_thread { work() } else { unblock(work).await }
}

pub(crate) async fn joined<T>(task: tokio::task::JoinHandle<Result<T>>) -> Result<T> {
    task.await.map_err(|cause| Error::new(ErrorKind::Internal, format!("a storage task stopped: {cause}")))?
}
