//! The thread that checkpoints, compacts and removes garbage, or that keeps a reader up to date. It
//! has a runtime of its own, so a database does not depend on the one that opened it.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use merged_index_columns::{OnPath, Result};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::sync::{Notify, oneshot};

use super::garbage::Collector;
use crate::engine::Engine;
use crate::environment::Garbage;
use crate::options::Layout;

const RETRY_AFTER: Duration = Duration::from_secs(1);
const REFRESH_INTERVAL: Duration = Duration::from_secs(1);

/// Dropping it abandons the work under way, and waits for the thread.
pub(crate) struct Background(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Background {
    pub fn start(engine: Arc<Engine>, mut garbage: UnboundedReceiver<Garbage>) -> Result<Self> {
        let folder = engine.environment.folder.clone();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().on(&folder)?;
        let (stop, stopped) = oneshot::channel();
        let work = move || {
            crate::blocking::give_way_to_short_work();
            runtime.block_on(async {
                let mut collector = Collector::new(&engine.environment);
                tokio::select! {
                    _ = stopped => {}
                    () = keep_up(&engine) => {}
                    () = collector.run(&mut garbage) => {}
                }
                if let Err(error) = settle(&engine).await {
                    log::warn!("cannot finish writing while closing: {error}");
                }
                // Abandoned tasks let go of their files.
                tokio::task::yield_now().await;
                collector.collect(None, &mut garbage).await;
            });
            // Abandoned file operations end before the engine lets go of the lock.
            drop(runtime);
        };
        let thread = std::thread::Builder::new().name("merged-index".into()).spawn(work).on(&folder)?;
        Ok(Self(Some((stop, thread))))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            if thread.join().is_err() {
                log::error!("the database's background thread panicked");
            }
        }
    }
}

async fn keep_up(engine: &Arc<Engine>) {
    let options = &engine.environment.options;
    if options.read_only {
        return every(REFRESH_INTERVAL, || engine.refresh()).await;
    }
    let tick = async || {
        if !engine.snapshot().deltas.is_empty() && engine.environment.layout == Layout::Columns {
            engine.checkpoint_due.notify_one();
        }
        engine.compaction_due.notify_one();
        // So that a writer that has been idle does not go on accepting commits.
        let is_watched = engine.environment.files.is_remote() && engine.check_can_write().is_ok();
        if is_watched { engine.newest_own_manifest().await.map(drop) } else { Ok(()) }
    };
    let spare_scans = async || {
        let is_slow =
            engine.snapshot().deltas.last().is_some_and(|delta| engine.slows_scans(&delta.generation, &delta.record));
        if is_slow && engine.environment.layout == Layout::Columns {
            engine.checkpoint_due.notify_one();
        }
        Ok(())
    };
    tokio::join!(
        when_due(engine, &engine.environment.toll_risen, spare_scans),
        every(options.checkpoint_interval.unwrap_or(Duration::MAX), tick),
        when_due(engine, &engine.checkpoint_due, || engine.checkpoint()),
        when_due(engine, &engine.compaction_due, || engine.compact(false)),
    );
}

async fn every<F: Future<Output = Result<()>>>(interval: Duration, work: impl Fn() -> F) {
    loop {
        tokio::time::sleep(interval.max(Duration::from_millis(1))).await;
        if let Err(error) = work().await {
            log::warn!("cannot look for a newer manifest: {error}");
        }
    }
}

/// Ends once another writer has taken over.
async fn when_due<F: Future<Output = Result<()>>>(engine: &Engine, due: &Notify, work: impl Fn() -> F) {
    while engine.check_can_write().is_ok() {
        due.notified().await;
        if let Err(error) = work().await {
            log::warn!("background maintenance failed: {error}");
            tokio::time::sleep(RETRY_AFTER).await;
            due.notify_one();
        }
    }
}

async fn settle(engine: &Arc<Engine>) -> Result<()> {
    let options = &engine.environment.options;
    if options.read_only {
        return Ok(());
    }
    let head = engine.sync_delta(engine.head.clone().lock_owned().await).await?;
    let is_due = head.is_in_doubt() || options.checkpoint_interval.is_some();
    drop(head);
    if is_due { engine.checkpoint().await } else { Ok(()) }
}
