//! Lets a connection release the database, though data frames and streams outlive it.

use std::sync::{Arc, Weak};

use datafusion::common::{DataFusionError, Result};
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::runtime::check_process;

pub struct Lifetime {
    /// `None` once it has ended.
    leases: Mutex<Option<Vec<Weak<dyn Revocable>>>>,
    has_ended: watch::Sender<bool>,
}

/// A value that is dropped when the lifetime ends.
pub struct Lease<T>(Mutex<Option<T>>);

trait Revocable: Send + Sync {
    fn revoke(&self);
}

impl<T: Send> Revocable for Lease<T> {
    fn revoke(&self) {
        let _value = self.0.lock().take();
    }
}

impl<T> Drop for Lease<T> {
    fn drop(&mut self) {
        // In a forked child, closing would write the parent's files, and wait for threads that are not there.
        if check_process().is_err() {
            std::mem::forget(self.0.get_mut().take());
        }
    }
}

impl<T> Lease<T> {
    pub fn get(&self) -> Result<T>
    where
        T: Clone,
    {
        self.with(T::clone)
    }

    pub fn with<R>(&self, read: impl FnOnce(&T) -> R) -> Result<R> {
        check_process()?;
        self.0.lock().as_ref().map(read).ok_or_else(closed)
    }
}

impl Lifetime {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { leases: Mutex::new(Some(Vec::new())), has_ended: watch::Sender::new(false) })
    }

    pub fn lease<T: Send + 'static>(&self, value: T) -> Arc<Lease<T>> {
        let mut leases = self.leases.lock();
        let lease = Arc::new(Lease(Mutex::new(leases.is_some().then_some(value))));
        if let Some(leases) = &mut *leases {
            if leases.len() == leases.capacity() {
                leases.retain(|lease| lease.strong_count() > 0);
            }
            leases.push(Arc::downgrade(&lease) as Weak<dyn Revocable>);
        }
        lease
    }

    /// `work`, unless the lifetime ends first.
    pub fn bound<T, F: Future<Output = Result<T>>>(&self, work: F) -> impl Future<Output = Result<T>> + use<T, F> {
        let mut has_ended = self.has_ended.subscribe();
        async move {
            let ending = async {
                if has_ended.wait_for(|has_ended| *has_ended).await.is_err() {
                    // A connection that was forgotten, not closed, lets its queries go on.
                    std::future::pending().await
                }
            };
            tokio::select! {
                biased;
                () = ending => Err(closed()),
                outcome = work => outcome,
            }
        }
    }

    /// Drops the leased values, and waits for the bound work to stop.
    pub async fn end(&self) {
        let leases = self.leases.lock().take();
        self.has_ended.send_replace(true);
        leases.into_iter().flatten().filter_map(|lease| lease.upgrade()).for_each(|lease| lease.revoke());
        self.has_ended.closed().await;
    }
}

fn closed() -> DataFusionError {
    DataFusionError::Execution("the connection is closed".into())
}
