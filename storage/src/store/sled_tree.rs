//! A sled tree that reports a failed write, where sled alone may wait for ever.
//!
//! A waiter holds a lock that all sled trees share, so one such wait would stop them all.

use std::ops::Deref;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

const WATCH_INTERVAL: Duration = Duration::from_millis(50);

pub(super) struct Tree {
    open: Option<(sled::Db, Sender<()>, JoinHandle<()>)>,
    /// A large page's file could not be written, which leaves a hole that no flush gets past.
    has_hole: AtomicBool,
}

impl Tree {
    pub fn open(config: &sled::Config) -> sled::Result<Self> {
        let tree = config.open()?;
        let (context, (stop, stopped)) = (tree.context.clone(), channel());
        // When a batch's first write fails, sled notes the error and does not wake the flush.
        let watch = move || {
            while stopped.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if context.global_error().is_err() {
                    // This finds the error, and wakes every waiter.
                    let _ = context.pagecache.log.make_stable(sled::Lsn::MAX);
                }
            }
        };
        let watcher = std::thread::Builder::new().name("merged-index-sled".into()).spawn(watch)?;
        Ok(Self { open: Some((tree, stop, watcher)), has_hole: AtomicBool::new(false) })
    }

    /// Takes note of the outcome of a call that may write pages, as reads do too.
    pub fn checked<T>(&self, outcome: sled::Result<T>) -> sled::Result<T> {
        if matches!(outcome, Err(sled::Error::Io(_))) && self.context.global_error().is_ok() {
            self.has_hole.store(true, Ordering::Relaxed);
        }
        outcome
    }

    pub fn flush(&self) -> sled::Result<()> {
        if self.has_hole.load(Ordering::Relaxed) {
            return Err(std::io::Error::other("an earlier write failed").into());
        }
        (**self).flush().map(drop)
    }
}

impl Deref for Tree {
    type Target = sled::Db;

    fn deref(&self) -> &sled::Db {
        &self.open.as_ref().expect("the tree is there until it is dropped").0
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        let Some((tree, stop, watcher)) = self.open.take() else { return };
        // Dropping a tree flushes it, and panics if it cannot sync. We have synced what we need.
        let mut has_closed = true;
        if *self.has_hole.get_mut() && tree.context.global_error().is_ok() {
            std::mem::forget(tree);
        } else {
            has_closed = std::panic::catch_unwind(AssertUnwindSafe(move || drop(tree))).is_ok();
        }
        drop(stop);
        if watcher.join().is_err() || !has_closed {
            log::warn!("sled could not sync its log while closing");
        }
    }
}
