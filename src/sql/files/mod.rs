//! Plans a statement that reads files as tables.

mod confinement;
mod names;
mod table;
mod wanted_types;

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast;
use merged_index_dialect::{SequenceHolder, respell};
use merged_index_import::{Load, Options, Survey};
use merged_index_mends::plan_statement;
use merged_index_storage::Progress;

use confinement::confine_host_paths;
pub(super) use confinement::{check_setting, confined_path};
pub(super) use names::options_of;
use names::take_files;
pub(super) use table::stream;
use table::{FileTable, reads_all_rows};
use wanted_types::wanted_types;

use super::describe::complete_information_schema;
use crate::error::invalid;
use crate::runner::Runner;

/// Plans with our reader behind the names of files. If it has any, it is planned twice: the first
/// plan shows the types in which their columns are wanted.
pub(super) async fn plan_with_files(runner: &Runner, mut statement: host::Statement) -> Result<LogicalPlan> {
    confine_host_paths(runner, &mut statement)?;
    let mut state = runner.state();
    let holder = SequenceHolder::Connection(runner.connection.clone());
    if let host::Statement::CopyTo(host::CopyToStatement { source: host::CopyToSource::Query(query), .. }) =
        &mut statement
    {
        respell(query, &mut state, &holder)?;
    }
    let (files, declares_types) = match standard_within(&mut statement) {
        Some(inner) => {
            respell(inner, &mut state, &holder)?;
            complete_information_schema(runner, inner, &mut state).await?;
            (take_files(runner, inner).await?, declares_types(inner))
        }
        None => (Vec::new(), false),
    };
    let (mut surveys, is_one_file) = (Vec::new(), files.len() == 1);
    for (number, (path, options)) in files.into_iter().enumerate() {
        surveys.push(survey(runner, path, options, None, is_one_file).await?);
        FileTable::Guessed(number, Arc::new(surveys[number].first_guess())).register(&mut state, number);
    }
    if !surveys.is_empty() {
        let first = plan_statement(&mut state, statement.clone()).await?;
        if surveys[0].is_guess() && !reads_all_rows(&first) {
            return Err(invalid("the statement might leave its guess at a file unchecked"));
        }
        for (number, survey) in surveys.into_iter().enumerate() {
            let (types, notes) = wanted_types(&first, declares_types, number, &survey)?;
            let load = Load::new(survey, &types).map_err(invalid)?;
            Progress::start(|| "Loading".into(), load.rows());
            runner.add_notes(&[load.notes(), &notes].concat());
            FileTable::Settled(Arc::new(load)).register(&mut state, number);
        }
    }
    plan_statement(&mut state, statement).await
}

pub(super) async fn survey(
    runner: &Runner,
    path: String,
    options: Options,
    table: Option<SchemaRef>,
    may_guess: bool,
) -> Result<Arc<Survey>> {
    let path = confined_path(runner, path)?;
    Progress::start(|| format!("Surveying {path}"), None);
    // The work stops once this future, and so the last strong handle, is dropped.
    let (waiting, guesses) = (Arc::new(Progress::current()), runner.guesses.as_ref().filter(|_| may_guess));
    let waiter = Arc::downgrade(&waiting);
    let watch = move |rows| waiter.upgrade().map(|progress| progress.add(rows)).ok_or_else(|| "cancelled".into());
    let make = if guesses.is_some() { Survey::or_guess } else { Survey::of };
    let survey = tokio::task::spawn_blocking(move || make(&path, &options, table.as_deref(), &watch)).await;
    let survey = survey.map_err(|cause| DataFusionError::External(cause.into()))?.map(Arc::new).map_err(invalid)?;
    guesses.into_iter().filter(|_| survey.is_guess()).for_each(|guesses| guesses.add(&survey));
    Ok(survey)
}

fn standard_within(statement: &mut host::Statement) -> Option<&mut ast::Statement> {
    match statement {
        host::Statement::Statement(statement) => Some(statement),
        host::Statement::Explain(explain) => standard_within(&mut explain.statement),
        _ => None,
    }
}

fn declares_types(statement: &ast::Statement) -> bool {
    match statement {
        ast::Statement::CreateTable(table) => !table.columns.is_empty(),
        other => matches!(other, ast::Statement::Insert(_)),
    }
}
