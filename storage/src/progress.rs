//! How far a long statement has got, for whoever watches it.

use std::sync::Arc;

use parking_lot::Mutex;

tokio::task_local! {
    /// Local to the statement's task, so that background work is not taken for its own.
    static WATCHER: Progress;
}

/// One stage of the work, counted in rows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stage {
    pub title: String,
    pub done: u64,
    /// An estimate.
    pub total: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<Option<Stage>>>);

impl Progress {
    pub async fn watch<T>(&self, work: impl Future<Output = T>) -> T {
        WATCHER.scope(self.clone(), work).await
    }

    pub fn stage(&self) -> Option<Stage> {
        self.0.lock().clone()
    }

    pub fn start(title: impl FnOnce() -> String, total: Option<u64>) {
        let _unwatched = WATCHER.try_with(|watcher| *watcher.0.lock() = Some(Stage { title: title(), done: 0, total }));
    }

    pub fn advance(rows: usize) {
        let _unwatched = WATCHER.try_with(|watcher| watcher.add(rows));
    }

    /// This task's watcher, for work that it hands to a thread.
    pub fn current() -> Self {
        WATCHER.try_with(Self::clone).unwrap_or_default()
    }

    pub fn add(&self, rows: usize) {
        self.0.lock().iter_mut().for_each(|stage| stage.done += rows as u64);
    }
}
