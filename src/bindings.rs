//! What the Python package and the Ballista crate need of a session. It is no stable interface.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use merged_index_operators::external;
use merged_index_storage::Connection;

use crate::Session;
pub use crate::file_catalog::enable_file_tables;
pub use crate::session::Cluster;
pub use crate::sql::{Effect, Outline, Scope, ScriptRun, Step};
pub use crate::transaction::Action;
use crate::transaction::write_batches;

pub fn connection(session: &Session) -> &Arc<Connection> {
    &session.connection
}

/// What a statement does and names, found without planning it.
pub fn outline(session: &Session, statement: &str) -> Result<Outline> {
    session.outline(statement)
}

/// Writes `rows` as one statement: in the session's transaction, if it has one.
pub async fn write(session: &Session, table: &str, action: Action, rows: SendableRecordBatchStream) -> Result<u64> {
    let mut writer = session.connection.writer().await.map_err(external)?;
    let count = write_batches(writer.transaction(), table, action, rows, session.sort_memory()).await?;
    writer.finish().await.map_err(external).map(|()| count)
}

/// Has `cluster` write the files of the session's loads and new indexes.
pub fn with_cluster(session: Session, cluster: Cluster) -> Session {
    Session { cluster: Some(cluster), ..session }
}

/// Makes the mends apply to all that the session's context plans, which is then wholly ours.
pub fn mend_every_plan(session: &Session) {
    merged_index_mends::mend_every_plan(&mut session.context.state_ref().write());
}

/// Brings the session's schemas up to date with those that are stored.
pub fn show_schemas(session: &Session) -> Result<()> {
    session.show_schemas()
}
