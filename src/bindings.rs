//! What the Python package and the crates for Ballista and PostgreSQL need of a session. It is no stable interface.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion::sql::sqlparser::ast::ObjectName;
use merged_index_storage::{self as storage, Connection, SortMemory};

pub use crate::columns::whole_rows;
pub use crate::file_catalog::enable_file_tables;
pub use crate::following::{Follower, Status, SubscriptionChange, SubscriptionCommand};
pub use crate::runner::Cluster;
pub use crate::sql::{
    Effect, Outline, Scope, ScriptRun, Step, Token, constraint_clause, first_word, index_definition, numbered,
    serves_constraint, tokens,
};
pub use crate::stop::{Stop, StopOnDrop, planning_with};
pub use crate::stoppable::make_stoppable;
pub use crate::transaction::Action;
pub use merged_index_operators::external;
pub use merged_index_storage::give_way_to_short_work;

use crate::runner::Confinement;
use crate::sql::{Effort, Template, outline_of, run_directly};
use crate::transaction::write_batches;
use crate::{Database, Options, Output, Session};

pub fn connection(session: &Session) -> &Arc<Connection> {
    &session.runner.connection
}

/// What a statement does and names, found without planning it.
pub fn outline(session: &Session, statement: &str) -> Result<Outline> {
    outline_of(&session.runner, statement)
}

/// Writes `rows` as one statement: in the session's transaction, if it has one.
pub async fn write(session: &Session, table: &str, action: Action, rows: SendableRecordBatchStream) -> Result<u64> {
    let mut writer = session.runner.connection.writer().await.map_err(external)?;
    let count = write_batches(writer.transaction(), table, action, rows, session.runner.sort_memory()).await?;
    writer.finish().await.map_err(external).map(|()| count)
}

/// Has `cluster` write the files of the session's loads and new indexes.
pub fn with_cluster(mut session: Session, cluster: Cluster) -> Session {
    session.runner.cluster = Some(cluster);
    session
}

/// Makes the mends apply to all that the session's context plans, which is then wholly ours.
pub fn mend_every_plan(session: &Session) {
    merged_index_mends::mend_every_plan(&mut session.runner.context.state_ref().write());
}

/// Brings the session's schemas up to date with those that are stored.
pub fn show_schemas(session: &Session) -> Result<()> {
    session.runner.show_schemas()
}

/// As [`Session::execute`], if the statement has been compiled and needs no plan. That takes little of the stack.
pub async fn execute_compiled(session: &Session, statement: &str, values: &[ScalarValue]) -> Result<Option<Output>> {
    session.runner.start_statement().await?;
    run_directly(&session.runner, &session.cache, &Template::of(statement, values.len()), values, Effort::IfCompiled)
        .await
}

/// As [`Session::execute`], if the statement needs no plan.
pub async fn execute_directly(session: &Session, statement: &str, values: &[ScalarValue]) -> Result<Option<Output>> {
    session.runner.start_statement().await?;
    run_directly(&session.runner, &session.cache, &Template::of(statement, values.len()), values, Effort::Compile).await
}

pub fn is_fenced(database: &Database) -> bool {
    database.0.is_fenced()
}

/// Opens a transaction that reads one snapshot, and takes the writer's turn only when it first writes.
pub async fn begin_deferred(session: &Session) -> Result<()> {
    session.runner.start_statement().await?;
    session.runner.connection.begin_deferred();
    Ok(())
}

/// `options`, with the store and the layout that the database has.
pub fn with_kind_of(database: &Database, mut options: Options) -> Options {
    (options.store, options.layout) = (Some(database.0.store()), Some(database.0.layout()));
    options
}

/// `database`, with a follower that is made from its storage.
pub fn with_follower(database: Database, follower: impl FnOnce(storage::Database) -> Arc<dyn Follower>) -> Database {
    let follower = database.2.or_else(|| Some(follower(database.0.clone())));
    Database(database.0, database.1, follower)
}

/// A session whose statements can use no file outside `folder`, which has no link in its path.
pub fn confined_session(database: &Database, folder: Option<PathBuf>) -> Result<Session> {
    let context = SessionContext::new_with_config(SessionConfig::new().with_information_schema(true));
    merged_index_mends::mend_every_plan(&mut context.state_ref().write());
    let mut session = database.install(&context)?;
    session.runner.confinement = Some(Arc::new(Confinement { folder }));
    Ok(session)
}

/// The name in the database of a table that a statement names.
pub fn stored_name(session: &Session, table: &ObjectName) -> Result<String> {
    session.runner.stored_name(table)
}

pub fn sort_memory(session: &Session) -> SortMemory {
    session.runner.sort_memory()
}

/// A line for which `is_command` holds is left to the caller, unless it is inside a statement.
pub fn start_script(session: &Session, source: impl Read + Send + 'static, is_command: fn(&str) -> bool) -> ScriptRun {
    ScriptRun::new(&session.runner, source, is_command)
}
