//! Merged indexes for Apache DataFusion: tables stored in one order, by their join key, so
//! that their join is a scan and a write touches one entry.
//!
//! Open a [`Database`], then either take a new [`Session`] from it or [install](Database::install)
//! it in a `SessionContext` that you have.
//!
//! ```
//! use datafusion_merged_index::{Database, Options};
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! let database = Database::open(&folder, Options::default()).await?;
//! let session = database.session()?;
//! session.sql("CREATE TABLE orders (id INT PRIMARY KEY, customer TEXT)").await?;
//! session.sql("CREATE TABLE lines (order_id INT, item TEXT)").await?;
//! session.sql("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)").await?;
//! session.sql("INSERT INTO orders VALUES (1, 'Ada')").await?;
//! session.sql("INSERT INTO lines VALUES (1, 'tea'), (1, 'milk')").await?;
//! let joined = session.sql("SELECT customer, item FROM orders JOIN lines ON id = order_id").await?;
//! assert_eq!(joined.count().await?, 2);
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]

#[doc(hidden)]
pub mod bindings;
mod columns;
mod database;
mod error;
mod feed;
mod file_catalog;
mod following;
mod lookup;
mod output;
mod planning;
mod prepared;
mod runner;
mod session;
mod snapshot;
mod sql;
mod stop;
mod stoppable;
mod system_tables;
mod transaction;

pub use database::Database;
pub use error::{error_kind, violation};
pub use lookup::Lookup;
pub use merged_index_operators::MergedIndexJoinExec;
pub use merged_index_provider::MergedIndexTableProvider;
pub use merged_index_storage::{ConstraintKind, ErrorKind, Layout, Options, StorageOptions, Store, Violation};
pub use output::Output;
pub use prepared::Prepared;
pub use session::Session;
pub use snapshot::{IndexInfo, Snapshot};
pub use sql::{Script, split_script};
pub use transaction::{Change, Transaction};

/// The version of DataFusion that this crate is built on.
pub use datafusion;
#[doc(hidden)]
pub use merged_index_storage::{Progress, Stage};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
