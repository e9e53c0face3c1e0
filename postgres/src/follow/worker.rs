//! The thread that keeps one subscription's tables fresh. It has a runtime of its own, so that queries cannot starve it.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use futures::FutureExt;
use merged_index_storage::{Database, Subscription};
use tokio::sync::oneshot;

use super::applier::Applier;
use super::conninfo::Conninfo;
use super::fault::{Fault, Result, stop};
use super::health::{Health, State};
use super::published::check_publications;
use super::slot::Publisher;
use super::stream::{Stream, position_in};
use super::synchronize::{Goal, gap, slot_of, synchronize};

/// The wait before another try doubles from the first to the second.
const RETRY_AFTER: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(3)];

/// Dropping it rolls back what is under way, and waits for the thread.
#[derive(Debug)]
pub struct Worker {
    pub health: Arc<Health>,
    thread: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Worker {
    pub fn start(database: Database, name: String) -> Self {
        let (health, (stop, stopped)) = (Arc::<Health>::default(), oneshot::channel());
        let own = health.clone();
        let work = move || {
            let following = async {
                tokio::select! {
                    _ = stopped => None,
                    fault = AssertUnwindSafe(keep_following(&database, &name, &own)).catch_unwind() => {
                        Some(fault.map_or("a fault in this library has stopped it: please report it".into(), |own| own.to_string()))
                    }
                }
            };
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            if let Some(cause) =
                runtime.map_or_else(|cause| Some(cause.to_string()), |runtime| runtime.block_on(following))
            {
                log::error!("subscription {name} has stopped: {cause}");
                own.interrupt(State::Stopped, Some(cause));
            }
        };
        let thread =
            std::thread::Builder::new().name("subscription".into()).stack_size(crate::threads::STACK_BYTES).spawn(work);
        let thread = thread.inspect_err(|cause| health.interrupt(State::Stopped, Some(cause.to_string())));
        Self { thread: thread.ok().map(|thread| (stop, thread)), health }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _panic_is_reported = thread.join();
        }
    }
}

pub fn stored_subscription(database: &Database, name: &str) -> Result<Subscription> {
    let found = database.snapshot().catalog().objects().subscriptions.get(name).cloned();
    found.map_or(stop!("subscription {name} does not exist"), Ok)
}

/// Returns what has stopped it.
async fn keep_following(database: &Database, name: &str, health: &Health) -> Fault {
    let mut wait = RETRY_AFTER[0];
    loop {
        let start = Instant::now();
        let outcome = match Box::pin(follow(database, name, health)).await {
            Err(Fault::Diverged(table, cause)) => {
                log::warn!("subscription {name} copies a table again, since {cause}");
                health.interrupt(State::Copying, None);
                Box::pin(async {
                    synchronize(database, name, &stored_subscription(database, name)?, Goal::Repair(table)).await
                })
                .await
            }
            Err(fault) => Err(fault),
        };
        match outcome {
            Ok(_) => {}
            Err(fault) if fault.is_passing() => {
                health.interrupt(State::Retrying, Some(fault.to_string()));
                wait = if start.elapsed() > RETRY_AFTER[1] { RETRY_AFTER[0] } else { RETRY_AFTER[1].min(2 * wait) };
                tokio::time::sleep(wait).await;
            }
            Err(fault @ Fault::Publisher { .. }) => {
                return Fault::Lasting(format!(
                    "{fault}. Mend that and ALTER SUBSCRIPTION {name} ENABLE, or drop the subscription and create it again"
                ));
            }
            Err(fault) => return fault,
        }
    }
}

async fn follow(database: &Database, name: &str, health: &Health) -> Result<Infallible> {
    // Taking the turn settles a commit that an earlier worker left under way.
    database.begin().await?.commit().await?;
    let (subscription, snapshot) = (stored_subscription(database, name)?, database.snapshot());
    let (applied, catalog) = (position_in(snapshot.feed_offset(&Subscription::feed(name))), snapshot.catalog().clone());
    drop(snapshot);
    let (slot, mut source) = (slot_of(&subscription)?, Publisher::connect(&subscription).await?);
    if let Some(cause) = source.gap_in(&slot, applied).await? {
        return Err(gap(&slot, cause));
    }
    check_publications(&mut source.client, &subscription.publications).await?;
    let client = source.stream(&slot, &subscription.publications, applied).await?;
    let applier = Applier::new(subscription.tables, catalog, Some(Conninfo::parse(&subscription.connection)?));
    Stream::new(client, applier, applied).follow(name, database, health).await
}
