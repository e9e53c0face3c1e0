//! The thread that checkpoints, compacts and removes garbage. It has a runtime of its own, so a
//! database does not depend on the one that opened it.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedReceiver;
use tokio::sync::{Notify, oneshot};

use crate::engine::Engine;
use crate::environment::{Environment, Garbage};
use crate::error::{OnPath, Result};
use crate::run::Run;

const RETRY_AFTER: Duration = Duration::from_secs(1);

/// Dropping it abandons the work under way, and waits for the thread.
pub(crate) struct Background(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Background {
    pub fn start(engine: Arc<Engine>, mut garbage: UnboundedReceiver<Garbage>) -> Result<Self> {
        let folder = engine.environment.folder.clone();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().on(&folder)?;
        let (stop, stopped) = oneshot::channel();
        let work = move || {
            let environment = &engine.environment;
            runtime.block_on(async {
                tokio::select! {
                    _ = stopped => {}
                    _ = repeat(&engine.checkpoint_due, || engine.checkpoint()) => {}
                    _ = repeat(&engine.compaction_due, || engine.compact(false)) => {}
                    _ = async { while let Some(item) = garbage.recv().await { collect(environment, item).await } } => {}
                }
                if let Err(error) = settle(&engine).await {
                    log::warn!("cannot finish writing while closing: {error}");
                }
                while let Ok(item) = garbage.try_recv() {
                    collect(environment, item).await;
                }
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

async fn repeat<F: Future<Output = Result<()>>>(due: &Notify, work: impl Fn() -> F) {
    loop {
        due.notified().await;
        if let Err(error) = work().await {
            log::warn!("background maintenance failed, and will be tried again: {error}");
            tokio::time::sleep(RETRY_AFTER).await;
            due.notify_one();
        }
    }
}

async fn settle(engine: &Arc<Engine>) -> Result<()> {
    let head = engine.sync_delta(engine.head.clone().lock_owned().await).await?;
    let is_in_doubt = head.is_in_doubt();
    drop(head);
    if is_in_doubt { engine.checkpoint().await } else { Ok(()) }
}

async fn collect(environment: &Environment, garbage: Garbage) {
    match garbage {
        Garbage::Run(id) => {
            environment.cache.forget_run(id);
            environment.files.remove(&Run::file_name(id)).await;
        }
        Garbage::Generation(folder) => {
            if let Err(error) = crate::blocking::unblock(move || std::fs::remove_dir_all(&folder).on(&folder)).await {
                log::warn!("cannot remove an old delta: {error}");
            }
        }
    }
}
