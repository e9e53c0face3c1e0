//! Subscriptions: the statements that change them, and a worker for each one that is enabled.

mod applier;
mod client;
mod column_types;
mod conninfo;
mod copy;
mod fault;
mod health;
mod local_table;
mod net_change;
mod pgoutput;
mod published;
mod slot;
mod store;
mod stream;
mod synchronize;
mod tls;
mod worker;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion_merged_index::Database;
use datafusion_merged_index::bindings::{self, Follower, Status, SubscriptionChange, SubscriptionCommand};
use futures::future::BoxFuture;
use merged_index_storage::{self as storage, Subscription};
use parking_lot::Mutex;

use conninfo::Conninfo;
pub use conninfo::may_hold_password;
use fault::{Fault, Result, stop};
use slot::Publisher;
use synchronize::{Goal, record, slot_of, synchronize};
use worker::{Worker, stored_subscription};

/// Starts to follow the database's subscriptions, and lets the sessions of the handle that it returns make more.
///
/// It goes on until that handle, its clones and its sessions are gone. Call it once for each opening.
pub fn follow(database: Database) -> Database {
    bindings::with_follower(database, |database| {
        let subscriptions = Subscriptions { database, workers: Mutex::default(), one_at_a_time: Default::default() };
        subscriptions
            .database
            .snapshot()
            .catalog()
            .objects()
            .subscriptions
            .keys()
            .for_each(|name| subscriptions.start(name));
        Arc::new(subscriptions)
    })
}

#[derive(Debug)]
struct Subscriptions {
    workers: Mutex<HashMap<String, Worker>>,
    database: storage::Database,
    one_at_a_time: tokio::sync::Mutex<()>,
}

/// Starts a worker again when a statement has ended, failed or been cancelled.
struct Paused<'a>(&'a Subscriptions, &'a str);

impl Drop for Paused<'_> {
    fn drop(&mut self) {
        self.0.start(self.1);
    }
}

impl Follower for Subscriptions {
    fn carry_out(&self, command: SubscriptionCommand) -> BoxFuture<'_, datafusion::common::Result<Vec<String>>> {
        Box::pin(async move {
            let SubscriptionCommand { name, change, is_confined } = command;
            let _turn = self.one_at_a_time.lock().await;
            let outcome = self.change(&name, change, is_confined).await;
            outcome.map_err(|fault| bindings::external(storage::Error::invalid(fault)))
        })
    }

    fn status(&self, subscription: &str) -> Option<Status> {
        self.workers.lock().get(subscription).map(|worker| worker.health.status())
    }
}

impl Subscriptions {
    fn start(&self, name: &str) {
        if !self.database.options().read_only
            && stored_subscription(&self.database, name).is_ok_and(|own| own.is_enabled)
        {
            self.workers.lock().insert(name.into(), Worker::start(self.database.clone(), name.into()));
        }
    }

    async fn change(&self, name: &str, change: SubscriptionChange, is_confined: bool) -> Result<Vec<String>> {
        use SubscriptionChange::*;
        if let Create { connection, .. } | Connection(connection) = &change {
            let info = Conninfo::parse(connection)?;
            is_confined.then(|| info.check_for_client()).transpose()?;
        }
        let mut subscription = match (stored_subscription(&self.database, name), &change) {
            (Ok(_), Create { .. }) => return stop!("subscription {name} already exists"),
            (Err(_), Create { .. }) => Subscription::default(),
            (Err(_), Drop { if_exists: true }) => return Ok(Vec::new()),
            (found, _) => found?,
        };
        let worker = self.workers.lock().remove(name);
        drop(worker);
        let _paused = Paused(self, name);
        // The worker's last commit may be under way, and may have changed the subscription.
        self.database.begin().await?.commit().await?;
        subscription = stored_subscription(&self.database, name).unwrap_or(subscription);
        match change {
            Create { connection, publications, slot, is_enabled } => {
                let slot = Some(slot.unwrap_or_else(|| slot_name_for(name)));
                let subscription = Subscription { connection, publications, slot, is_enabled, ..subscription };
                return Box::pin(synchronize(&self.database, name, &subscription, Goal::Create)).await;
            }
            Refresh if !subscription.is_enabled => return stop!("subscription {name} is disabled: ENABLE it first"),
            Refresh => return Box::pin(synchronize(&self.database, name, &subscription, Goal::Refresh)).await,
            Drop { .. } => return self.remove(name, &subscription).await.map(|()| Vec::new()),
            Enable(true) => subscription.is_enabled = slot_of(&subscription).map(|_| true)?,
            Enable(false) => subscription.is_enabled = false,
            Connection(connection) => subscription.connection = connection,
            GiveUpSlot => (subscription.slot, subscription.is_enabled) = (None, false),
        }
        let mut transaction = self.database.begin().await?.for_follower();
        record(&mut transaction, name, Some(subscription)).await?;
        transaction.commit().await?;
        Ok(Vec::new())
    }

    async fn remove(&self, name: &str, subscription: &Subscription) -> Result<()> {
        let mut transaction = self.database.begin().await?.for_follower();
        record(&mut transaction, name, None).await?;
        if let Some(slot) = &subscription.slot {
            let dropped = async { Publisher::connect(subscription).await?.drop_slot(slot).await };
            dropped.await.map_err(|cause| {
                Fault::Lasting(format!(
                    "cannot drop the slot {slot}: {cause}. To leave it at the source, where it keeps the log, first run \
                     ALTER SUBSCRIPTION {name} SET (slot_name = NONE)"
                ))
            })?;
        }
        Ok(transaction.commit().await?)
    }
}

/// A slot's name has at most 63 lower-case letters, digits and underscores.
fn slot_name_for(subscription: &str) -> String {
    subscription
        .chars()
        .map(|own| if own.is_ascii_alphanumeric() { own.to_ascii_lowercase() } else { '_' })
        .take(63)
        .collect()
}
