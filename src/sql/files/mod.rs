//! Files in statements: `COPY … FROM`, files as tables, and `COPY … TO`.

mod confinement;
mod export;
mod guesses;
mod names;
mod table;
mod text_sink;
mod wanted_types;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result};
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast;
use futures::TryStreamExt;
use merged_index_dialect::{SequenceHolder, respell};
use merged_index_import::{Load, Options, Survey};
use merged_index_mends::plan_statement;
use merged_index_operators::external;
use merged_index_storage::Progress;

use super::syntax::CopyFrom;
use crate::Session;
use crate::columns::whole_rows;
use crate::error::invalid;
pub(crate) use confinement::Confinement;
pub(super) use confinement::check_setting;
pub(crate) use guesses::Guesses;
use guesses::reads_all_rows;
use table::{FileTable, stream};
use wanted_types::wanted_types;

impl Session {
    pub(super) async fn copy_from(&self, copy: CopyFrom) -> Result<DataFrame> {
        let (name, options) = (self.stored_name(&copy.table)?, options_of(&copy.options)?);
        let path = copy
            .path
            .ok_or_else(|| invalid("COPY … FROM STDIN takes its rows from a script: run the file that has them"))?;
        let mut writer = self.connection.writer().await.map_err(external)?;
        let mut change = writer.transaction().change(&name, self.sort_memory()).map_err(external)?;
        let table = change.table().clone();
        let listed = self.columns_of(&table, &copy.columns)?;
        let columns = if listed.is_empty() { table.schema.clone() } else { Arc::new(table.schema.project(&listed)?) };

        let survey = self.survey(path, options, Some(columns.clone()), true).await?;
        let load = Load::new(survey, &BTreeMap::new()).map_err(invalid)?;
        Progress::start(|| format!("Loading {name}"), load.rows());
        self.add_notes(load.notes());
        let mut batches = stream(Arc::new(load), (0..columns.fields().len()).collect(), columns, Ok);
        while let Some(batch) = batches.try_next().await? {
            Progress::advance(batch.num_rows());
            change.insert(&whole_rows(&change, &batch)?).await.map_err(external)?;
        }
        let changed = writer.transaction().apply(change).await.map_err(external)?;
        writer.finish().await.map_err(external)?;
        self.count_result(changed.inserted)
    }

    /// Plans with our reader behind the names of files. If it has any, it is planned twice: the first
    /// plan shows the types in which their columns are wanted.
    pub(super) async fn plan_with_files(&self, mut statement: host::Statement) -> Result<LogicalPlan> {
        self.confine_host_paths(&mut statement)?;
        let mut state = self.state();
        let holder = SequenceHolder::Connection(self.connection.clone());
        if let host::Statement::CopyTo(host::CopyToStatement { source: host::CopyToSource::Query(query), .. }) =
            &mut statement
        {
            respell(query, &mut state, &holder)?;
        }
        let (files, declares_types) = match standard_within(&mut statement) {
            Some(inner) => {
                respell(inner, &mut state, &holder)?;
                self.complete_information_schema(inner, &mut state).await?;
                (self.take_files(inner).await?, declares_types(inner))
            }
            None => (Vec::new(), false),
        };
        let (mut surveys, is_one_file) = (Vec::new(), files.len() == 1);
        for (number, (path, options)) in files.into_iter().enumerate() {
            surveys.push(self.survey(path, options, None, is_one_file).await?);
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
                self.add_notes(&[load.notes(), &notes].concat());
                FileTable::Settled(Arc::new(load)).register(&mut state, number);
            }
        }
        plan_statement(&mut state, statement).await
    }

    async fn survey(
        &self,
        path: String,
        options: Options,
        table: Option<SchemaRef>,
        may_guess: bool,
    ) -> Result<Arc<Survey>> {
        let path = self.confined(path)?;
        Progress::start(|| format!("Surveying {path}"), None);
        // The work stops once this future, and so the last strong handle, is dropped.
        let (waiting, guesses) = (Arc::new(Progress::current()), self.guesses.as_ref().filter(|_| may_guess));
        let waiter = Arc::downgrade(&waiting);
        let watch = move |rows| waiter.upgrade().map(|progress| progress.add(rows)).ok_or_else(|| "cancelled".into());
        let make = if guesses.is_some() { Survey::or_guess } else { Survey::of };
        let survey = tokio::task::spawn_blocking(move || make(&path, &options, table.as_deref(), &watch)).await;
        let survey = survey.map_err(|cause| DataFusionError::External(cause.into()))?.map(Arc::new).map_err(invalid)?;
        guesses.into_iter().filter(|_| survey.is_guess()).for_each(|guesses| guesses.add(&survey));
        Ok(survey)
    }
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

fn options_of(pairs: &[(String, String)]) -> Result<Options> {
    let mut options = Options::default();
    pairs.iter().try_for_each(|(name, value)| options.set(name, value)).map_err(invalid)?;
    Ok(options)
}
