//! Merged joins on a [Ballista](https://datafusion.apache.org/ballista) cluster.
//!
//! A key range of a merged index holds both sides of its join, so each task joins one range, and no
//! input row moves. Run this crate's scheduler and executors, and [`connect`] to them.

#![warn(missing_docs)]

mod codec;
mod exec;
mod job_exec;
mod job_plan;
#[doc(hidden)]
pub mod local_cluster;
mod planner;
#[doc(hidden)]
pub mod processes;
mod read;
mod table;
mod wire;
mod workers;

use std::path::Path;
use std::sync::Arc;

use ballista::prelude::{SessionConfigExt, SessionContextExt};
use ballista_core::config::BALLISTA_ADAPTIVE_PLANNER_ENABLED;
use ballista_core::object_store::session_state_with_s3_support;
use datafusion::common::Result;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_merged_index::{Database, Options, Session, bindings};
use merged_index_mends::{mend_every_plan, with_mends};
use merged_index_optimizer_rules::add_cluster_rules;

pub use codec::{LogicalCodec, PhysicalCodec};

#[cfg(doctest)]
#[doc = include_str!("../../docs/ballista.md")]
struct Manual;

/// A read-only session whose queries run on the cluster of the scheduler at `df://host:port`.
///
/// `database` is a URL, or a folder that every executor has at the same path. Each process takes
/// the object store's credentials from its own environment.
pub async fn connect(scheduler: &str, database: impl AsRef<Path>) -> Result<Session> {
    let mut options = Options::default();
    options.read_only = true;
    session_on(scheduler, &Database::open(database, options).await?).await
}

/// A session of the database's writer. Executors also write the files of its loads and new indexes.
///
/// They need the right to write where the database is. It must have the columns layout.
pub async fn connect_writer(scheduler: &str, database: &Database) -> Result<Session> {
    Ok(bindings::with_cluster(session_on(scheduler, database).await?, workers::workers_for))
}

async fn session_on(scheduler: &str, database: &Database) -> Result<Session> {
    let config = SessionConfig::new_with_ballista()
        .with_information_schema(true)
        // It plans with DataFusion's own rules, whatever those of the scheduler's session.
        .set_bool(BALLISTA_ADAPTIVE_PLANNER_ENABLED, false)
        .with_ballista_logical_extension_codec(Arc::new(LogicalCodec::default()))
        .with_ballista_physical_extension_codec(Arc::new(PhysicalCodec::default()));
    let state = SessionStateBuilder::new().with_config(config).with_default_features().build();
    let state = SessionContext::remote_with_state(scheduler, state).await?.state();
    let (planner, id) = (planner::ShipReads(state.query_planner().clone()), state.session_id().to_owned());
    let state = SessionStateBuilder::new_from_existing(state).with_session_id(id).with_query_planner(Arc::new(planner));
    let session = database.install(&SessionContext::new_with_state(state.build()))?;
    bindings::mend_every_plan(&session);
    Ok(session)
}

/// The session builder for a scheduler of your own. The scheduler optimizes each plan again, and
/// with this it keeps clear of DataFusion's wrong answers.
pub fn scheduler_session(config: SessionConfig) -> Result<SessionState> {
    let mut state = session_state_with_s3_support(config)?;
    mend_every_plan(&mut state);
    // The client has analyzed the plan.
    let analyzer = state.analyzer().rules.clone();
    let mut state = with_mends(SessionStateBuilder::new_from_existing(state)).with_analyzer_rules(analyzer);
    add_cluster_rules(&mut state.physical_optimizers().get_or_insert_default().rules, exec::estimate_of);
    Ok(state.with_query_planner(Arc::new(job_plan::JobPlanner)).build())
}
