//! Tells a statement's work to stop.
//!
//! Aborting a task takes effect when it next yields, and DataFusion's joins may not for hours.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::common::{Result, exec_err};

tokio::task_local! {
    static CURRENT: Option<Stop>;
}

/// A flag that its clones share.
#[derive(Clone, Debug, Default)]
pub struct Stop(Arc<AtomicBool>);

/// Held by whoever waits for the work.
pub struct StopOnDrop(pub Stop);

impl Stop {
    /// That of the statement which this task is planning.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(Option::clone).ok().flatten()
    }

    /// It cannot be taken back.
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Fails once it has been requested.
    pub fn check(&self) -> Result<()> {
        match self.0.load(Ordering::Relaxed) {
            true => exec_err!("the statement was interrupted, or its connection is closed"),
            false => Ok(()),
        }
    }
}

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}

/// The physical plans that `work` makes obey `stop`.
pub fn planning_with<F: Future>(stop: Option<Stop>, work: F) -> impl Future<Output = F::Output> {
    CURRENT.scope(stop, work)
}
