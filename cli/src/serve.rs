//! `--serve`: answers PostgreSQL's clients until a signal comes.

use std::time::Duration;

use datafusion::common::{Result, exec_datafusion_err};
use datafusion_merged_index::Database;
use merged_index_postgres::{Listener, ServerOptions};

use crate::arguments::Arguments;

/// Takes the address at once, so that a fault in it shows before any script has run.
pub fn listen(arguments: &Arguments) -> Result<Option<Listener>> {
    let Some(address) = &arguments.serve else { return Ok(None) };
    let mut options = ServerOptions::default();
    options.password = match &arguments.password_file {
        Some(file) => {
            let text = std::fs::read_to_string(file);
            let text = text.map_err(|cause| exec_datafusion_err!("cannot read {}: {cause}", file.display()))?;
            Some(text.lines().next().unwrap_or_default().into())
        }
        None => std::env::var("MERGED_INDEX_PASSWORD").ok().filter(|password| !password.is_empty()),
    };
    options.certificate_and_key = arguments.tls_cert.clone().zip(arguments.tls_key.clone());
    options.files = arguments.serve_files.clone();
    options.max_connections = arguments.max_connections.map_or(options.max_connections, usize::from);
    if let Some(seconds) = arguments.idle_transaction_timeout {
        options.idle_transaction_timeout = Duration::from_secs(seconds.get());
    }
    Listener::bind(address, options).map(Some)
}

pub async fn until_signal(listener: Listener, database: &Database) -> Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let address = listener.address();
    let server = listener.serve(database)?;
    eprintln!("Listening on {address}. Connect with: psql -h {} -p {}", address.ip(), address.port());
    tokio::select! {
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    drop(server);
    Ok(())
}
