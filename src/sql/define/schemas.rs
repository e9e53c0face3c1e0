//! Stored schemas.
//!
//! A program may create its schemas, and tables in them, each time that it starts. So a session may declare a stored
//! schema once more, and a table that it then declares again is its own, and hides the stored one.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::datasource::empty::EmptyTable;
use datafusion::sql::sqlparser::ast::{self, ObjectName};
use merged_index_operators::external;

use super::catalog::edit_objects;
use super::views::writer_if_free;
use crate::error::refuse;
use crate::runner::Runner;
use crate::sql::plan::run_in_host;
use crate::sql::syntax::standard;

/// The name of a schema that is, or could be, stored.
pub(crate) fn schema_in_database(runner: &Runner, name: &ObjectName) -> Option<String> {
    let parts: Vec<_> = name.0.iter().filter_map(|part| Some(runner.name_of(part.as_ident()?))).collect();
    let default = runner.context.state_ref().read().config_options().catalog.default_catalog.clone();
    let (catalog, schema) = match &parts[..] {
        [schema] => (&default, schema),
        [catalog, schema] => (catalog, schema),
        _ => return None,
    };
    let snapshot = runner.connection.snapshot();
    let (objects, prefix) = (snapshot.catalog().objects(), format!("{schema}."));
    let names = snapshot.catalog().tables().iter().map(|table| &table.name);
    let mut names = names.chain(objects.views.keys()).chain(objects.sequences.keys()).chain(objects.types.keys());
    let is_free = runner.context.catalog(catalog)?.schema(schema).is_none()
        && !runner.connection.database().options().read_only
        && !schema.contains('.')
        && schema != "information_schema"
        && !names.any(|name| name.starts_with(&prefix));
    (*catalog == runner.home.0 && (objects.schemas.contains(schema) || is_free)).then(|| schema.clone())
}

pub(crate) async fn create_schema(
    runner: &Runner,
    name: String,
    if_not_exists: bool,
    statement: ast::Statement,
) -> Result<()> {
    let (snapshot, mut tables) = (runner.connection.snapshot(), Vec::new());
    if snapshot.catalog().objects().schemas.contains(&name) {
        if runner.presenter.schemas_declared.lock().contains_key(&name) {
            return if if_not_exists { Ok(()) } else { refuse!("schema {name} already exists") };
        }
        tables.extend(snapshot.catalog().tables().iter().map(|table| table.id));
    } else {
        let Some(mut writer) = writer_if_free(runner, &format!("Schema {name}")).await? else {
            return run_in_host(runner, standard(statement)).await.map(drop);
        };
        edit_objects(writer.transaction(), |objects| objects.schemas.extend([name.clone()])).await?;
        writer.finish().await.map_err(external)?;
    }
    runner.presenter.schemas_declared.lock().insert(name, tables);
    Ok(())
}

/// Whether the table was in its schema when this session declared that again. An empty one then hides it.
pub(super) fn hide_if_declared_again(runner: &Runner, name: &str) -> bool {
    let snapshot = runner.connection.snapshot();
    let ((Some(schema), _), Some(table)) =
        (snapshot.catalog().objects().split(name), snapshot.catalog().find_table(name))
    else {
        return false;
    };
    let was_there =
        runner.presenter.schemas_declared.lock().get(schema).is_some_and(|tables| tables.contains(&table.id));
    let hide = || {
        runner
            .context
            .register_table(runner.reference_in_session(name), Arc::new(EmptyTable::new(table.schema.clone())))
    };
    let is_hidden = was_there && runner.local.origin.is_none() && hide().is_ok();
    if is_hidden {
        runner.add_notes(&[format!(
            "Table {name} is already stored, and stays as it is. The new one hides it, and ends with the session. \
             To use the stored one, write IF NOT EXISTS; to replace it, OR REPLACE."
        )]);
    }
    is_hidden
}

/// A reader's tables in other schemas than the default one are its own.
pub(super) fn is_for_session_alone(runner: &Runner, name: &ObjectName) -> bool {
    let is_home = runner.reference_of(name).is_ok_and(|own| own.schema().is_none_or(|schema| schema == runner.home.1));
    !is_home && runner.connection.database().options().read_only
}
