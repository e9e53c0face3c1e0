//! What this crate asks of `merged-index-postgres`, which follows the subscriptions.
#![allow(missing_docs)]

use std::fmt::Debug;
use std::time::Duration;

use datafusion::common::Result;
use futures::future::BoxFuture;

/// A database and its sessions hold it, and it stops when the last of them goes.
pub trait Follower: Debug + Send + Sync {
    /// Returns its notes.
    fn carry_out(&self, command: SubscriptionCommand) -> BoxFuture<'_, Result<Vec<String>>>;

    /// `None` unless it is enabled, in a database that can be written.
    fn status(&self, subscription: &str) -> Option<Status>;
}

pub struct SubscriptionCommand {
    pub name: String,
    pub change: SubscriptionChange,
    /// Whether a server's client has sent it, who must not reach the server's files or secrets.
    pub is_confined: bool,
}

pub enum SubscriptionChange {
    Create { connection: String, publications: Vec<String>, slot: Option<String>, is_enabled: bool },
    Enable(bool),
    Refresh,
    Connection(String),
    GiveUpSlot,
    Drop { if_exists: bool },
}

pub struct Status {
    pub state: &'static str,
    /// `None` until something has been heard from the source.
    pub lag: Option<Duration>,
    pub last_error: Option<String>,
}
