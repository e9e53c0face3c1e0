//! Work on other threads, which keeps disk waits and long computations off the async workers.

use std::pin::Pin;
use std::sync::LazyLock;
use std::task::{Context, Poll};

use merged_index_columns::{Error, ErrorKind, Result};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::JoinHandle;

use crate::progress::Progress;

/// Work that has been started. Dropping it cancels what has not begun to block.
pub(crate) struct Task<T>(JoinHandle<Result<T>>);

impl<T: Send + 'static> Task<T> {
    pub fn blocking(work: impl FnOnce() -> Result<T> + Send + 'static) -> Self {
        Self(tokio::task::spawn_blocking(work))
    }

    /// Its progress counts as the caller's.
    pub fn spawn(work: impl Future<Output = Result<T>> + Send + 'static) -> Self {
        let progress = Progress::current();
        Self(tokio::spawn(async move { progress.watch(work).await }))
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<T>> {
        Pin::new(&mut self.0).poll(context).map(|outcome| outcome.map_err(stopped)?)
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// How many threads a large write keeps busy.
pub fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// For a thread of long work, and those that it starts. It keeps its share of the processor, but from Linux 6.12 on,
/// a thread that wakes from a sync no longer waits for its time slice to end.
pub fn give_way_to_short_work() {
    #[cfg(target_os = "linux")]
    // SAFETY: the struct is all integers, and both calls get its address and its size. Thread zero is this one.
    unsafe {
        let (mut own, size) = (std::mem::zeroed::<libc::sched_attr>(), size_of::<libc::sched_attr>());
        if libc::syscall(libc::SYS_sched_getattr, 0, &raw mut own, size, 0) == 0
            && own.sched_policy == libc::SCHED_OTHER as u32
        {
            own.sched_runtime = 20_000_000;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const own, 0);
        }
    }
}

/// Starts `work` on the blocking pool at once, and returns a future of its result. It is never cancelled.
pub(crate) fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> + Send + 'static {
    let task = tokio::task::spawn_blocking(work);
    async { task.await.map_err(stopped)? }
}

/// Outside a task, the thread is the caller's own, and the workers go on while it blocks.
pub(crate) fn has_own_thread() -> bool {
    tokio::task::try_id().is_none() && Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread
}

fn stopped(cause: tokio::task::JoinError) -> Error {
    Error::new(ErrorKind::Internal, format!("a storage task stopped: {cause}"))
}
