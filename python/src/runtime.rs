//! Runs futures for Python, without the GIL, until they end or Ctrl-C is pressed.

use std::panic::AssertUnwindSafe;
use std::sync::LazyLock;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use datafusion::common::{Result, exec_datafusion_err};
use futures::FutureExt;
use parking_lot::Mutex;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

use crate::errors::{from_panic, raised};

/// DataFusion recurses over a statement. This holds the deepest that the limits let through.
const STACK_BYTES: usize = 256 << 20;
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_multi_thread().enable_all().thread_stack_size(STACK_BYTES).build().expect("threads can be started")
});

/// A panic must not reach the host, where it would abort the interpreter.
pub async fn without_panic<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    AssertUnwindSafe(work).catch_unwind().await.map_err(from_panic)?
}

pub fn wait<T: Send + 'static>(py: Python, work: impl Future<Output = Result<T>> + Send + 'static) -> PyResult<T> {
    let (sender, outcome) = channel();
    let outcome = Mutex::new(outcome);
    let task = RUNTIME.spawn(async move { sender.send(without_panic(work).await).is_ok() });
    loop {
        match py.detach(|| outcome.lock().recv_timeout(SIGNAL_INTERVAL)) {
            Ok(outcome) => return outcome.map_err(raised),
            Err(RecvTimeoutError::Disconnected) => return Err(raised(exec_datafusion_err!("the work was cancelled"))),
            Err(RecvTimeoutError::Timeout) => {}
        }
        if let Err(interruption) = py.check_signals() {
            task.abort();
            // Once the sender is gone, the statement has been undone or has ended.
            py.detach(|| drop(outcome.lock().recv()));
            return Err(interruption);
        }
    }
}
