//! What all the connections of one server share.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokio::runtime::Handle;

use super::control::Clients;
use super::options::ServerOptions;
use super::startup::Gate;

pub(super) struct Shared {
    pub gate: Gate,
    pub options: ServerOptions,
    pub clients: Arc<Clients>,
    pub runtime: Handle,
    pub is_stopping: AtomicBool,
}
