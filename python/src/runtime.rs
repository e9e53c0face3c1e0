//! Runs futures for Python, without the GIL, until they end or Ctrl-C is pressed.

use std::panic::AssertUnwindSafe;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::task::Poll;
use std::time::Duration;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion_ffi::execution_plan::ForeignExecutionPlan;
use datafusion_merged_index::bindings::{Stop, planning_with};
use datafusion_merged_index::{Session, bindings};
use futures::FutureExt;
use futures::future::abortable;
use parking_lot::Mutex;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

use crate::errors::{from_panic, raised};

/// DataFusion recurses over a statement. This holds the deepest that the limits let through.
const STACK_BYTES: usize = 256 << 20;
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// The process that has the runtime's threads. Zero until they start.
static OWNER: AtomicU32 = AtomicU32::new(0);

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    OWNER.store(std::process::id(), Ordering::Relaxed);
    Builder::new_multi_thread()
        .enable_all()
        .thread_stack_size(STACK_BYTES)
        .on_thread_start(merged_index_storage::give_way_to_short_work)
        .build()
        .expect("threads can be started")
});

/// A fork copies no threads, so in the child no task would ever run.
pub fn check_process() -> Result<()> {
    match OWNER.load(Ordering::Relaxed) {
        owner if owner == 0 || owner == std::process::id() => Ok(()),
        _ => exec_err!("the database cannot be used after a fork: start the process with `spawn`"),
    }
}

pub fn make_stoppable(session: &Session) {
    bindings::make_stoppable(session.context(), |plan| plan.is::<ForeignExecutionPlan>());
}

/// A panic must not reach the host, where it would abort the interpreter.
pub async fn without_panic<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    AssertUnwindSafe(work).catch_unwind().await.map_err(from_panic)?
}

pub fn wait<T: Send + 'static>(
    py: Python,
    stop: &Stop,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> PyResult<T> {
    check_process().map_err(raised)?;
    let (sender, outcome) = channel();
    let (outcome, work) = (Mutex::new(outcome), planning_with(Some(stop.clone()), work));
    let receive = || py.detach(|| outcome.lock().recv_timeout(SIGNAL_INTERVAL));
    let (work, task) = abortable(without_panic(work));
    // Not on a worker: a query that the work reads from may hold them all, and none could then drop it.
    RUNTIME.spawn_blocking(move || RUNTIME.handle().block_on(work).is_ok_and(|outcome| sender.send(outcome).is_ok()));
    loop {
        match receive() {
            Ok(outcome) => return outcome.map_err(raised),
            Err(RecvTimeoutError::Disconnected) => return Err(raised(exec_datafusion_err!("the work was cancelled"))),
            Err(RecvTimeoutError::Timeout) => {}
        }
        if let Err(interruption) = py.check_signals() {
            stop.request();
            task.abort();
            // Once the sender is gone, the statement has been undone or has ended.
            while matches!(receive(), Err(RecvTimeoutError::Timeout)) {
                py.check_signals()?;
            }
            return Err(interruption);
        }
    }
}

/// For work that needs little of the stack, and would take less time than a change of thread.
pub fn wait_here<T: Send>(py: Python, work: impl Future<Output = Result<T>> + Send) -> PyResult<T> {
    let mut work = std::pin::pin!(without_panic(work));
    loop {
        let slice = async {
            // Most work never waits, and so needs no timer.
            match futures::poll!(&mut work) {
                Poll::Ready(outcome) => Some(outcome),
                Poll::Pending => tokio::time::timeout(SIGNAL_INTERVAL, &mut work).await.ok(),
            }
        };
        match py.detach(|| on_this_thread(slice)) {
            Some(outcome) => return outcome.map_err(raised),
            None => py.check_signals()?,
        }
    }
}

/// A function of the user's, which a query calls on one of the runtime's threads, may use a connection too.
fn on_this_thread<F: Future>(work: F) -> F::Output {
    tokio::task::block_in_place(|| RUNTIME.handle().block_on(work))
}
