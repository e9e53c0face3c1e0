//! What a server is started with.

use std::path::PathBuf;
use std::time::Duration;

/// Who may connect to a server, and what they may do.
#[derive(Clone)]
#[non_exhaustive]
pub struct ServerOptions {
    /// That of every user. An address other than loopback needs one.
    pub password: Option<String>,
    /// Files of PEM. Without them, a server that has a password signs a certificate of its own.
    pub certificate_and_key: Option<(PathBuf, PathBuf)>,
    /// The one folder whose files statements may read and write.
    pub files: Option<PathBuf>,
    /// The most clients at one time. The default is 100.
    pub max_connections: usize,
    /// How long a client may be idle in a transaction that has written. The default is 20 seconds.
    pub idle_transaction_timeout: Duration,
}

impl Default for ServerOptions {
    fn default() -> Self {
        let idle_transaction_timeout = Duration::from_secs(20);
        Self { password: None, certificate_and_key: None, files: None, max_connections: 100, idle_transaction_timeout }
    }
}
