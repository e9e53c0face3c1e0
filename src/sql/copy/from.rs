//! `COPY … FROM`, as an `INSERT` of a file's rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use futures::TryStreamExt;
use merged_index_import::Load;
use merged_index_operators::external;
use merged_index_storage::Progress;

use crate::columns::whole_rows;
use crate::error::invalid;
use crate::runner::{Runner, named_columns};
use crate::sql::files::{options_of, stream, survey};
use crate::sql::syntax::CopyFrom;

pub(crate) async fn copy_from(runner: &Runner, copy: CopyFrom) -> Result<DataFrame> {
    let (name, options) = (runner.stored_name(&copy.table)?, options_of(&copy.options)?);
    let path = copy
        .path
        .ok_or_else(|| invalid("COPY … FROM STDIN takes its rows from a script: run the file that has them"))?;
    let mut writer = runner.connection.writer().await.map_err(external)?;
    let mut change = writer.transaction().change(&name, runner.sort_memory()).map_err(external)?;
    let table = change.table().clone();
    let listed = named_columns(runner, &table, &copy.columns)?;
    let columns = if listed.is_empty() { table.schema.clone() } else { Arc::new(table.schema.project(&listed)?) };

    let survey = survey(runner, path, options, Some(columns.clone()), true).await?;
    let load = Load::new(survey, &BTreeMap::new()).map_err(invalid)?;
    Progress::start(|| format!("Loading {name}"), load.rows());
    runner.add_notes(load.notes());
    let mut batches = stream(Arc::new(load), (0..columns.fields().len()).collect(), columns, Ok);
    while let Some(batch) = batches.try_next().await? {
        Progress::advance(batch.num_rows());
        change.insert(&whole_rows(&change, &batch)?).await.map_err(external)?;
    }
    let changed = writer.transaction().apply(change).await.map_err(external)?;
    writer.finish().await.map_err(external)?;
    runner.count_result(changed.inserted)
}
