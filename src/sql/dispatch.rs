//! Hands each kind of parsed statement to the code that carries it out.

use std::path::Path;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::timezone::Tz;
use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use datafusion::sql::sqlparser::ast::{self, ObjectType, SchemaName, TransactionAccessMode, TransactionMode};
use merged_index_operators::external;

use super::copy::{copy_from, copy_to};
use super::define::{
    alter_table, change_object, create_index, create_schema, create_table, create_unique_index, create_view,
    drop_stored, drops_stored, explain_merged, schema_in_database, truncate_tables,
};
use super::describe::{describe_table, show_create_table, show_tables, suggest_indexes, table_with_rules};
use super::files::confined_path;
use super::plan::{parsed, run_in_host};
use super::syntax::tables::TableSpec;
use super::syntax::{Statement, split_script, standard};
use super::transfer::{export_database, script_to_import};
use super::whole::start_whole;
use super::writes;
use super::writes::{execute_write, needs_parts, prepare_write, prepared_write, run_write, write_in_parts};
use crate::error::refuse;
use crate::following::{SubscriptionChange, SubscriptionCommand};
use crate::runner::{Guesses, Local, Runner};

pub(super) async fn run_guessing(
    runner: &Runner,
    parsed: &(dyn Fn() -> Result<Statement> + Sync),
) -> Result<DataFrame> {
    let statement = parsed()?;
    if !can_be_run_again(runner, &statement) {
        return run_parsed(runner, statement).await;
    }
    let guessing = Runner { guesses: Some(Guesses::default()), ..runner.clone() };
    let outcome = run_parsed(&guessing, statement).await;
    match guessing.guesses.map(Guesses::notes_if_right) {
        Some(None) if outcome.is_err() => {
            runner.take_notes();
            run_parsed(runner, parsed()?).await
        }
        notes => outcome.inspect(|_| runner.add_notes(&notes.flatten().unwrap_or_default())),
    }
}

/// Whether it loads a stored table, and so leaves no trace if it fails.
fn can_be_run_again(runner: &Runner, statement: &Statement) -> bool {
    match statement {
        Statement::CopyFrom(_) => true,
        Statement::CreateTable(table) => runner.stored_name(&table.name).is_ok(),
        Statement::Host(host::Statement::Statement(statement)) => {
            matches!(&**statement, ast::Statement::Insert(ast::Insert { table: ast::TableObject::TableName(name), .. }) if runner.is_stored(name))
        }
        _ => false,
    }
}

pub(super) async fn run_parsed(runner: &Runner, statement: Statement) -> Result<DataFrame> {
    let database = runner.connection.database();
    // Their names may hide stored ones.
    if matches!(&statement, Statement::CreateTable(_) | Statement::Host(host::Statement::CreateExternalTable(_)))
        || matches!(&statement, Statement::Host(host::Statement::Statement(own)) if defines(own))
    {
        runner.definitions.fetch_add(1, Ordering::Relaxed);
    }
    match statement {
        Statement::CreateTable(table) => return Box::pin(create_table(runner, *table)).await,
        Statement::AlterTable(alter) => alter_table(runner, alter).await?,
        Statement::CreateIndex(index) => Box::pin(create_index(runner, index)).await?,
        Statement::CreateUniqueIndex { table, if_not_exists, constraint } => {
            Box::pin(create_unique_index(runner, &table, if_not_exists, &constraint)).await?
        }
        Statement::ChangeObject(change) => Box::pin(change_object(runner, change)).await?,
        Statement::Subscription(name, change) => change_subscription(runner, name, change).await?,
        Statement::SetConstraints(names, is_deferred) => {
            let names: Vec<_> = names.iter().map(|name| runner.name_of(name)).collect();
            let mut writer = runner.connection.writer().await.map_err(external)?;
            writer.transaction().set_deferred(&names, is_deferred).await.map_err(external)?;
            writer.finish().await.map_err(external)?
        }
        Statement::Overriding(insert) => {
            let runner = Runner { local: Local { overrides_identity: true, ..runner.local.clone() }, ..runner.clone() };
            return Box::pin(run_parsed(&runner, Statement::Host(insert))).await;
        }
        Statement::Export(folder) => Box::pin(export_database(runner, confined_path(runner, folder)?.as_ref())).await?,
        Statement::Import(folder) => import_database(runner, confined_path(runner, folder)?.as_ref()).await?,
        Statement::SuggestIndexes => return suggest_indexes(runner),
        Statement::Needless => {}
        Statement::Checkpoint => database.checkpoint().await.map_err(external)?,
        Statement::Optimize => database.optimize().await.map_err(external)?,
        Statement::Verify => return runner.verified(&database.verify().await.map_err(external)?),
        Statement::Backup(path) => database.back_up(confined_path(runner, path)?.as_ref()).await.map_err(external)?,
        Statement::CopyFrom(copy) => return copy_from(runner, copy).await,
        Statement::ShowTables => return show_tables(runner).await,
        Statement::ExplainMerged(query) => return explain_merged(runner, query).await,
        Statement::Host(host::Statement::Statement(statement)) => return run_standard(runner, *statement).await,
        Statement::Host(host::Statement::CopyTo(copy)) => return copy_to(runner, copy).await,
        Statement::Host(statement) => return run_in_host(runner, statement).await,
    }
    runner.no_result()
}

async fn change_subscription(runner: &Runner, name: String, change: SubscriptionChange) -> Result<()> {
    let Some(follower) = &runner.follower else {
        return refuse!("subscriptions need the crate merged-index-postgres: pass the database to its `follow`");
    };
    if runner.in_transaction() {
        return refuse!("a statement on a subscription cannot run inside a transaction: use autocommit");
    }
    let command = SubscriptionCommand { name, change, is_confined: runner.confinement.is_some() };
    follower.carry_out(command).await.map(|notes| runner.add_notes(&notes))
}

async fn run_standard(runner: &Runner, statement: ast::Statement) -> Result<DataFrame> {
    use ast::Statement::*;
    match statement {
        StartTransaction { modes, statements, .. } if statements.is_empty() => {
            // Every transaction is serializable, which satisfies any isolation level.
            runner
                .connection
                .begin(modes.contains(&TransactionMode::AccessMode(TransactionAccessMode::ReadOnly)))
                .await
                .map_err(external)?;
        }
        Commit { chain: false, .. } => runner.connection.commit().await.map_err(external)?,
        Rollback { chain: false, savepoint: None } => runner.connection.roll_back().await.map_err(external)?,
        Savepoint { name } => runner.connection.set_savepoint(runner.name_of(&name)).await.map_err(external)?,
        Rollback { chain: false, savepoint: Some(ref name) } | ReleaseSavepoint { ref name } => {
            let rolls_back = matches!(statement, Rollback { .. });
            runner.connection.return_to_savepoint(&runner.name_of(name), rolls_back).await.map_err(external)?
        }
        StartTransaction { .. } | Commit { .. } | Rollback { .. } => {
            return refuse!("chained transactions and BEGIN … END blocks are not supported");
        }
        CreateTable(table) => {
            return run_in_host(runner, standard(CreateTable(ast::CreateTable { temporary: false, ..table }))).await;
        }
        Query(query) if writes::has_write(&query) => return Box::pin(write_in_parts(runner, Query(query))).await,
        Query(mut query) => {
            let Some(into) = take_into(&mut query.body) else {
                return run_in_host(runner, standard(Query(query))).await;
            };
            let table = CreateTableBuilder::new(into.name.clone()).query(Some(query.clone())).build();
            if into.temporary {
                return run_in_host(runner, standard(CreateTable(table))).await;
            }
            return Box::pin(create_table(
                runner,
                TableSpec { query: Some(query), ..TableSpec::new(into.name, table.to_string()) },
            ))
            .await;
        }
        CreateView(view) => return Box::pin(create_view(runner, view)).await,
        CreateSchema {
            schema_name: SchemaName::Simple(ref name) | SchemaName::NamedAuthorization(ref name, _),
            if_not_exists,
            ..
        } if let Some(name) = schema_in_database(runner, name) => {
            Box::pin(create_schema(runner, name, if_not_exists, statement)).await?
        }
        Drop { object_type, if_exists, ref names, cascade, .. }
            if drops_stored(runner, object_type, names)
                || object_type == ObjectType::Table && names.len() > 1
                || matches!(object_type, ObjectType::Index | ObjectType::Sequence | ObjectType::MaterializedView) =>
        {
            Box::pin(drop_stored(runner, object_type, names, if_exists, cascade)).await?
        }
        Drop { object_type: ObjectType::Schema, if_exists: true, ref names, .. }
            if names.iter().all(|name| schema_in_database(runner, name).is_some()) => {}
        Set(ast::Set::SetTimeZone { local: false, value }) => set_time_zone(runner, &value)?,
        Truncate(truncate) => return Box::pin(truncate_tables(runner, truncate)).await,
        ShowCreate { obj_type: ast::ShowCreateObject::Table, ref obj_name } if runner.is_stored(obj_name) => {
            return show_create_table(runner, obj_name);
        }
        ShowCreate { obj_type: ast::ShowCreateObject::View, obj_name } => {
            return run_in_host(runner, standard(ShowCreate { obj_type: ast::ShowCreateObject::Table, obj_name }))
                .await;
        }
        ExplainTable { ref table_name, .. } if let Some(table) = table_with_rules(runner, table_name) => {
            return describe_table(runner, &table);
        }
        Insert(_) | Update(_) | Delete(_) => return Box::pin(run_write(runner, statement)).await,
        Prepare { ref name, ref data_types, statement: ref inner } if needs_parts(runner, inner) => {
            prepare_write(runner, name, data_types, inner)?
        }
        Execute { name: Some(ref name), ref parameters, .. } if let Some(write) = prepared_write(runner, name) => {
            return Box::pin(execute_write(runner, write, parameters)).await;
        }
        Deallocate { ref name, .. } if runner.prepared_writes.lock().remove(&runner.name_of(name)).is_some() => {}
        other => return run_in_host(runner, standard(other)).await,
    }
    runner.no_result()
}

fn set_time_zone(runner: &Runner, zone: &ast::Expr) -> Result<()> {
    let name = zone.to_string().trim_matches('\'').to_owned();
    let is_usual = ["default", "local"].contains(&&*name.to_lowercase());
    if !is_usual && name.parse::<Tz>().is_err() {
        return refuse!("{zone} is no time zone: write a name such as 'Europe/Paris', or an offset such as '+02:00'");
    }
    runner.context.state_ref().write().config_mut().options_mut().execution.time_zone = (!is_usual).then_some(name);
    Ok(())
}

/// All or nothing.
fn import_database<'a>(runner: &'a Runner, folder: &'a Path) -> futures::future::BoxFuture<'a, Result<()>> {
    Box::pin(async move {
        let text = script_to_import(folder)?;
        let (script, whole) = (split_script(&text), start_whole(runner).await?);
        let run = async {
            for sql in script.statements.iter().chain(&script.rest) {
                let mut statement = parsed(runner, sql)?;
                match &mut statement {
                    Statement::CopyFrom(copy) => {
                        let file = copy.path.as_deref().and_then(|path| Path::new(path).file_name());
                        copy.path = file.map(|file| folder.join(file).to_string_lossy().into_owned());
                    }
                    Statement::Import(_) => return refuse!("an exported database does not import another"),
                    _ => {}
                }
                run_parsed(runner, statement).await?.collect().await?;
                runner.show_schemas()?;
            }
            Ok(())
        };
        let outcome = run.await;
        whole.end(outcome).await
    })
}

fn defines(statement: &ast::Statement) -> bool {
    use ast::Statement::*;
    matches!(statement, CreateTable(_) | CreateView(_) | CreateSchema { .. } | Drop { .. })
}

/// DataFusion would make the table of `SELECT … INTO` in memory, where it is lost on closing.
fn take_into(body: &mut ast::SetExpr) -> Option<ast::SelectInto> {
    match body {
        ast::SetExpr::Select(select) => select.into.take(),
        ast::SetExpr::Query(inner) => take_into(&mut inner.body),
        ast::SetExpr::SetOperation { left, .. } => take_into(left),
        _ => None,
    }
}
