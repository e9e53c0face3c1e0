//! PostgreSQL in both directions, for `datafusion-merged-index`: [`follow`] keeps tables equal to those of a live
//! server, and a [`Listener`] answers that server's clients.
//!
//! ```
//! use datafusion_merged_index::{Database, Options};
//! use merged_index_postgres::{Listener, ServerOptions, follow};
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! let database = follow(Database::open(":memory:", Options::default()).await?);
//! // Its sessions now take CREATE SUBSCRIPTION.
//! let subscriptions = database.session()?.sql("SELECT * FROM merged_index.subscriptions").await?;
//! assert_eq!(subscriptions.count().await?, 0);
//!
//! let server = Listener::bind("127.0.0.1:0", ServerOptions::default())?.serve(&database)?;
//! println!("psql -h 127.0.0.1 -p {}", server.address().port());
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]

mod cells;
mod follow;
mod pem;
mod scram;
mod serve;
mod threads;
mod wire;

pub use follow::follow;
pub use serve::{Listener, Server, ServerOptions};

#[doc(hidden)]
pub use follow::may_hold_password;
