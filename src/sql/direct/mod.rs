//! Runs statements that touch few rows without a plan: planning takes a thousand times as long as they do.
//!
//! A statement is compiled once for its [template](Template). Whatever it cannot be sure to do as a plan would, it
//! leaves to a plan, before it has changed anything.

mod access;
mod cache;
mod compiled;
mod compiler;
mod finish;
mod lookup_join;
mod query;
mod rows;
mod shape;
mod slot;
mod template;
mod write;

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, ScalarValue};
use futures::future::BoxFuture;
use merged_index_operators::external;
use merged_index_storage::Snapshot;

pub(crate) use cache::Cache;
use compiled::{Body, Compiled, compile_statement};
use rows::{Rows, Stop, Tried, require};
pub(crate) use template::{Template, Verb};
use write::DirectWrite;

use crate::Output;
use crate::runner::Runner;

type Arguments = Vec<Option<ArrayRef>>;

/// How much may be done to run a statement directly.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Effort {
    /// It needs little of the stack.
    IfCompiled,
    Compile,
}

fn unless_declined<T>(tried: Tried<T>) -> Result<Option<T>> {
    match tried {
        Ok(outcome) => Ok(Some(outcome)),
        Err(Stop::Declined) => Ok(None),
        Err(Stop::Failed(error)) => Err(error),
    }
}

/// `None` if the statement needs a plan.
pub(crate) fn run_directly<'a>(
    runner: &'a Runner,
    cache: &'a Cache,
    template: &'a Template,
    given: &'a [ScalarValue],
    effort: Effort,
) -> BoxFuture<'a, Result<Option<Output>>> {
    Box::pin(async move {
        match template.verb {
            Verb::Begin | Verb::Commit | Verb::Rollback if given.is_empty() => {
                return Box::pin(control_transaction(runner, template.verb)).await.map(|()| Some(Output::default()));
            }
            Verb::Write | Verb::SelectToWrite => runner.connection.take_turn().await.map_err(external)?,
            _ => {}
        }
        let snapshot = runner.connection.snapshot();
        let Some((compiled, arguments)) =
            find_or_compile(runner, cache, template, &template.values(given), &snapshot, effort).await
        else {
            return Ok(None);
        };
        tokio::task::coop::consume_budget().await;
        unless_declined(match &compiled.body {
            Body::Query(query) => query.run(&arguments, &runner.connection, &snapshot).await.map(Output::of_batch),
            Body::Write(write) => {
                drop(snapshot);
                Box::pin(write_directly(runner, &compiled, write, [(&arguments, 1)])).await
            }
        })
    })
}

/// Runs a plain `INSERT` once for all of `rows`, which is not empty. `None` if they must be run one by one.
pub(super) async fn insert_directly(
    runner: &Runner,
    cache: &Cache,
    template: &Template,
    rows: &[Vec<ScalarValue>],
) -> Result<Option<Output>> {
    const BATCH_ROWS: usize = 8192;
    let (snapshot, values) = (runner.connection.snapshot(), template.values(&rows[0]));
    let Some((compiled, _)) = find_or_compile(runner, cache, template, &values, &snapshot, Effort::Compile).await
    else {
        return Ok(None);
    };
    let Body::Write(write) = &compiled.body else { return Ok(None) };
    let bound = |rows: &[Vec<ScalarValue>]| {
        let columns = (0..rows[0].len()).map(|place| column_of(rows, place)).collect::<Option<Vec<_>>>()?;
        Some((compiled.bind_columns(&columns, &values)?, rows.len()))
    };
    let batches = write.takes_batches().then(|| rows.chunks(BATCH_ROWS).map(bound).collect::<Option<Vec<_>>>());
    let Some(batches) = batches.flatten() else { return Ok(None) };
    let batches: Vec<_> = batches.iter().map(|(arguments, rows)| (arguments, *rows)).collect();
    unless_declined(Box::pin(write_directly(runner, &compiled, write, batches)).await)
}

async fn control_transaction(runner: &Runner, verb: Verb) -> Result<()> {
    let before = runner.connection.snapshot().catalog().clone();
    let outcome = match verb {
        Verb::Begin => runner.connection.begin(false).await,
        Verb::Commit => runner.connection.commit().await,
        _ => runner.connection.roll_back().await,
    };
    if !Arc::ptr_eq(&before, runner.connection.snapshot().catalog()) {
        runner.show_schemas()?;
    }
    outcome.map_err(external)
}

async fn find_or_compile(
    runner: &Runner,
    cache: &Cache,
    template: &Template,
    values: &[ScalarValue],
    snapshot: &Snapshot,
    effort: Effort,
) -> Option<(Arc<Compiled>, Arguments)> {
    let (text, state) = (template.text.as_ref()?, runner.context.state_ref());
    {
        let (state, mut entries) = (state.read(), cache.lock());
        let entry = entries.entry(text, snapshot.catalog(), &state, runner)?;
        entry.variants.retain(|own| own.has_functions_of(&state));
        if let Some(found) = entry.variants.iter().rev().find_map(|own| Some((own.clone(), own.bind(values)?))) {
            return Some(found);
        }
        if effort == Effort::IfCompiled || !entry.is_worth_compiling() {
            return None;
        }
    }
    runner.show_schemas().ok()?;
    let options = state.read().config_options().clone();
    let compiled = Box::pin(compile_statement(runner, text, values, snapshot)).await.ok().map(Arc::new);
    let state = state.read();
    // A clone of the session may have changed a setting meanwhile.
    Arc::ptr_eq(&options, state.config_options()).then_some(())?;
    cache.lock().entry(text, snapshot.catalog(), &state, runner)?.add(compiled.clone());
    compiled.and_then(|own| own.bind(values).map(|arguments| (own, arguments)))
}

/// Each of `batches` has the arguments of some rows of values, and their number.
async fn write_directly(
    runner: &Runner,
    compiled: &Compiled,
    write: &DirectWrite,
    batches: impl IntoIterator<Item = (&Arguments, usize)>,
) -> Tried<Output> {
    let mut writer = runner.connection.writer_at_once().await.map_err(Stop::failed)?;
    let transaction = writer.transaction();
    require(Arc::ptr_eq(&compiled.catalog, transaction.snapshot().catalog()))?;
    let (mut change, mut count) = (transaction.change(&write.table.name, runner.sort_memory())?, 0);
    let mut last = write::Staged::default();
    for (arguments, rows) in batches {
        last = write.stage(Rows::new(arguments, rows), &mut change).await?;
        count += last.count;
    }
    transaction.apply(change).await.map_err(Stop::failed)?;
    let read = last.returned.as_ref().map(|_| transaction.snapshot().clone());
    writer.finish().await.map_err(Stop::failed)?;
    if let Some(read) = read {
        read.durable().await.map_err(Stop::failed)?;
    }
    let last_key = last.new_keys.map(|keys| keys.slice(keys.len() - 1, 1));
    Ok(last.returned.map_or_else(Output::default, Output::of_batch).having_changed(count, last_key))
}

/// `None` unless the values at `place` have one type, or are NULL.
fn column_of(rows: &[Vec<ScalarValue>], place: usize) -> Option<ArrayRef> {
    let values = || rows.iter().map(|row| &row[place]);
    let first = values().find(|own| !own.is_null()).unwrap_or(&ScalarValue::Null);
    let (data_type, null) = (first.data_type(), ScalarValue::try_new_null(&first.data_type()).ok()?);
    if let ScalarValue::Utf8(_) = first {
        fn text(value: &ScalarValue) -> Option<Option<&str>> {
            match value {
                ScalarValue::Utf8(text) => Some(text.as_deref()),
                ScalarValue::Null => Some(None),
                _ => None,
            }
        }
        // Offsets of 32 bits must hold them.
        let bytes = values().map(|own| text(own).map(|text| text.map_or(0, str::len))).sum::<Option<usize>>()?;
        let texts = || values().map(text).collect::<Option<datafusion::arrow::array::StringArray>>();
        return i32::try_from(bytes).ok().and_then(|_| texts()).map(|own| Arc::new(own) as ArrayRef);
    }
    // The conversion would overlook the scale of a decimal, and the zone of a timestamp.
    let has_type = |own: &ScalarValue| matches!(own, ScalarValue::Null) || own.data_type() == data_type;
    let typed = |own: &ScalarValue| if own.is_null() { null.clone() } else { own.clone() };
    values().all(has_type).then(|| ScalarValue::iter_to_array(values().map(typed)).ok())?
}
