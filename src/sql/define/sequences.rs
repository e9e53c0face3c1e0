//! Creating and changing sequences.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{self, ObjectName};
use merged_index_operators::external;
use merged_index_storage::{ColumnId, Sequence, Table, Transaction};

use super::catalog::{edit_objects, free_name, objects_of, table_of};
use crate::error::{invalid, refuse};
use crate::runner::Runner;
use crate::sql::syntax::objects::SequenceOptions;

const GREATEST: [i64; 3] = [i16::MAX as i64, i32::MAX as i64, i64::MAX];

pub(super) async fn create_sequence(
    runner: &Runner,
    transaction: &mut Transaction,
    name: &ObjectName,
    if_not_exists: bool,
    options: &SequenceOptions,
) -> Result<()> {
    let name = runner.stored_name(name)?;
    if if_not_exists && objects_of(transaction).sequences.contains_key(&name) {
        return Ok(());
    }
    add_sequence(runner, transaction, name, Sequence::up_to(i64::MAX), options).await
}

/// Returns its name.
pub(super) async fn create_owned_sequence(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &Table,
    column: ColumnId,
    options: &SequenceOptions,
) -> Result<String> {
    let (own, catalog) = (table.column_name(column), transaction.snapshot().catalog());
    let greatest = match table.data_type(column) {
        DataType::Int16 => GREATEST[0],
        DataType::Int32 => GREATEST[1],
        other if other.is_integer() => GREATEST[2],
        other => return refuse!("column {own} cannot be numbered: its type is {other}, and not an integer"),
    };
    let is_taken =
        |name: &str| catalog.objects().check_name_is_free(name).is_err() || catalog.find_table(name).is_some();
    let name = match &options.name {
        Some(name) => runner.stored_name(name)?,
        None => free_name(&format!("{}_{own}_seq", table.name), is_taken),
    };
    let mut sequence = Sequence::up_to(greatest);
    sequence.owner = Some((table.id, column));
    add_sequence(runner, transaction, name.clone(), sequence, options).await.map(|()| name)
}

async fn add_sequence(
    runner: &Runner,
    transaction: &mut Transaction,
    name: String,
    usual: Sequence,
    options: &SequenceOptions,
) -> Result<()> {
    objects_of(transaction).check_name_is_free(&name).map_err(external)?;
    let (least, greatest) = (options.least.or(Some(None)), options.greatest.or(Some(None)));
    let options = SequenceOptions { least, greatest, restart: options.restart.or(Some(None)), ..options.clone() };
    let sequence = with_options(runner, transaction, &name, usual, &options, true)?;
    edit_objects(transaction, |objects| objects.sequences.extend([(name, sequence)])).await
}

pub(super) async fn alter_sequence(
    runner: &Runner,
    transaction: &mut Transaction,
    name: &str,
    options: &SequenceOptions,
) -> Result<()> {
    let sequence = objects_of(transaction).sequence(name).map_err(external)?.clone();
    let sequence = with_options(runner, transaction, name, sequence, options, false)?;
    edit_objects(transaction, |objects| objects.sequences.extend([(name.to_owned(), sequence)])).await
}

fn with_options(
    runner: &Runner,
    transaction: &Transaction,
    name: &str,
    old: Sequence,
    options: &SequenceOptions,
    is_new: bool,
) -> Result<Sequence> {
    use ast::DataType::*;
    let had_usual_end = GREATEST.contains(&old.greatest);
    let end = match &options.data_type {
        None if had_usual_end => old.greatest,
        Some(SmallInt(_) | Int2(_)) => GREATEST[0],
        Some(Int(_) | Integer(_) | Int4(_)) => GREATEST[1],
        None | Some(BigInt(_) | Int8(_)) => GREATEST[2],
        Some(other) => return refuse!("sequence {name} cannot count in {other}"),
    };
    let mut new = old.clone();
    new.step = options.step.unwrap_or(old.step);
    let (least, greatest) = if new.step > 0 { (1, end) } else { (-end - 1, -1) };
    new.least = options.least.map_or(old.least, |own| own.unwrap_or(least));
    new.greatest =
        options.greatest.map_or(if had_usual_end { end } else { old.greatest }, |own| own.unwrap_or(greatest));
    new.start = options.start.unwrap_or(if !is_new {
        old.start
    } else if new.step > 0 {
        new.least
    } else {
        new.greatest
    });
    new.cycles = options.cycles.unwrap_or(old.cycles);
    let first = options.restart.map(|own| own.unwrap_or(new.start));
    if new.step == 0 || first.into_iter().chain([new.start]).any(|own| !(new.least..=new.greatest).contains(&own)) {
        return refuse!(
            "sequence {name} needs a step that is not zero, and a start from {} to {}",
            new.least,
            new.greatest
        );
    }
    let next = transaction.snapshot().position_of(&old);
    match first {
        Some(first) => new.restart_at(first.into()),
        None if new.step != old.step && next != i128::from(old.start) => {
            new.restart_at(next - i128::from(old.step) + i128::from(new.step))
        }
        None => {}
    }
    if let Some(owner) = &options.owner {
        new.owner = owner.as_ref().map(|owner| column_named(runner, transaction, owner)).transpose()?;
    }
    Ok(new)
}

fn column_named(runner: &Runner, transaction: &Transaction, name: &ObjectName) -> Result<(u32, ColumnId)> {
    let parts = name
        .0
        .split_last()
        .and_then(|(column, table)| Some((column.as_ident()?, table)))
        .filter(|own| !own.1.is_empty());
    let (column, table) = parts.ok_or_else(|| invalid(format!("{name} is not a table's name and a column's")))?;
    let table = table_of(transaction, &runner.stored_name(&ObjectName(table.to_vec()))?)?;
    Ok((table.id, table.column(&runner.name_of(column)).map_err(external)?))
}
