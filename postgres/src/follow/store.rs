//! Writes the net change of one table into a transaction.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StringArray, UInt32Array};
use datafusion::arrow::compute::{concat, interleave, take, take_arrays};
use datafusion::arrow::row::{RowConverter, SortField};
use foldhash::{HashMap, HashSet};
use merged_index_storage::{ColumnId, Error, KeyRanges, Result, Selection, Snapshot, SortMemory, Table, Transaction};

use super::column_types::stored;
use super::net_change::{NetChange, NewRow};
use super::pgoutput::{Cell, Tuple};
use crate::cells::utf8;

const BATCH_ROWS: usize = 8192;
/// Of rows with unchanged values, which are large.
const FETCHED_ROWS: usize = 128;

pub async fn store(
    transaction: &mut Transaction,
    table: &Arc<Table>,
    net: NetChange,
    memory: &SortMemory,
) -> Result<()> {
    let mut change = transaction.change(&table.name, memory.clone())?;
    let (before, mut old) = (change.snapshot().clone(), Vec::new());
    if !net.removed.is_empty() {
        old = locate(&before, table, &net).await?;
        change.delete(&old).await?;
    }
    let added: Vec<_> = net.added.into_iter().flatten().collect();
    let is_partial = |row: &NewRow| row.cells.iter().any(|cell| matches!(cell, Cell::Unchanged));
    for rows in added.chunks(if added.iter().any(is_partial) { FETCHED_ROWS } else { BATCH_ROWS }) {
        let mut columns = Vec::new();
        for column in table.user_columns() {
            let sent = values_in(rows.iter().map(|row| &row.cells), table, column, &before)?;
            columns.push(with_unchanged(sent, rows, column, &old, (&before, table)).await?);
        }
        change.insert(&columns).await?;
    }
    transaction.apply(change).await.map(drop)
}

fn values_in<'a>(
    rows: impl Iterator<Item = &'a Tuple>,
    table: &Table,
    column: ColumnId,
    snapshot: &Snapshot,
) -> Result<ArrayRef> {
    let text = |row: &'a Tuple| if let Cell::Text(text) = &row[column] { utf8(text).map(Some) } else { Ok(None) };
    stored(&rows.map(text).collect::<Result<StringArray>>()?, table.schema.field(column), snapshot)
}

/// `old` has the entry columns of the rows that go.
async fn with_unchanged(
    sent: ArrayRef,
    rows: &[NewRow],
    column: ColumnId,
    old: &[ArrayRef],
    (snapshot, table): (&Snapshot, &Arc<Table>),
) -> Result<ArrayRef> {
    let (mut origins, mut picks) = (Vec::new(), Vec::new());
    for (place, row) in rows.iter().enumerate() {
        picks.push((0, place));
        if let Cell::Unchanged = row.cells[column] {
            picks[place] = (1, origins.len());
            origins
                .push(row.origin.ok_or_else(|| Error::invalid("the source has not sent a value of a new row"))? as u32);
        }
    }
    if origins.is_empty() {
        return Ok(sent);
    }
    let origins = UInt32Array::from(origins);
    let in_address = snapshot.catalog().address_columns(table);
    let addresses =
        snapshot.catalog().entry_columns(table).into_iter().zip(old).filter(|own| in_address.contains(&own.0));
    let addresses = addresses.map(|(_, values)| take(values, &origins, None)).collect::<Result<_, _>>()?;
    let kept = snapshot.fetch(table, addresses, &[column]).await?;
    Ok(interleave(&[&*sent, &*kept[0]], &picks)?)
}

/// The entry columns of the rows that go, in their order.
async fn locate(snapshot: &Snapshot, table: &Arc<Table>, net: &NetChange) -> Result<Vec<ArrayRef>> {
    let entry = snapshot.catalog().entry_columns(table);
    let has_key = !table.primary_key.is_empty() && table.primary_key.iter().all(|column| net.identity.contains(column));
    let known = if has_key { &table.primary_key } else { &net.identity };
    let keys = known
        .iter()
        .map(|&column| values_in(net.removed.iter(), table, column, snapshot))
        .collect::<Result<Vec<_>>>()?;
    // A partition may identify its rows by fewer columns than its root says, and its changes then do not net out.
    if has_key && known.len() < net.identity.len() {
        let converter = RowConverter::new(table.data_types(known).into_iter().map(SortField::new).collect())?;
        if converter.convert_columns(&keys)?.iter().collect::<HashSet<_>>().len() < net.removed.len() {
            return Err(Error::invalid(format!("the source has removed a row of table {} twice", table.name)));
        }
    }
    let found = match has_key {
        true => Some(snapshot.find_by_primary_key(table, &keys, &entry).await?.columns),
        false => search(snapshot, table, known, &keys, &entry).await?,
    };
    let missing = || Error::invalid(format!("the source has changed a row that table {} lacks", table.name));
    found.filter(|columns| columns[0].len() == net.removed.len()).ok_or_else(missing)
}

/// Finds another row for each of `keys`, in one scan. `None` if one has none.
async fn search(
    snapshot: &Snapshot,
    table: &Arc<Table>,
    known: &[ColumnId],
    keys: &[ArrayRef],
    entry: &[ColumnId],
) -> Result<Option<Vec<ArrayRef>>> {
    let converter = RowConverter::new(table.data_types(known).into_iter().map(SortField::new).collect())?;
    let (sought, mut waiting) = (converter.convert_columns(keys)?, HashMap::<&[u8], Vec<usize>>::default());
    sought.iter().enumerate().for_each(|(place, key)| waiting.entry(key.data()).or_default().push(place));
    let read: Vec<_> = entry.iter().chain(known.iter().filter(|own| !entry.contains(own))).copied().collect();
    let selection = Selection::of_member(&snapshot.catalog().home(table), table, read.clone());
    let mut scan = snapshot.scan(Arc::new(selection), KeyRanges::all(), false);
    let (mut parts, mut order, mut count) = (Vec::new(), vec![0; sought.num_rows()], 0);
    while count < order.len() {
        let Some(window) = scan.next().await? else { return Ok(None) };
        let (columns, mut matches) = (&window.chunk.members[0].columns, Vec::new());
        let own: Vec<_> =
            known.iter().filter_map(|own| Some(columns[read.iter().position(|read| read == own)?].clone())).collect();
        for (row, key) in converter.convert_columns(&own)?.iter().enumerate() {
            if let Some(place) = waiting.get_mut(key.data()).and_then(Vec::pop) {
                order[place] = count as u32;
                matches.push(row as u32);
                count += 1;
            }
        }
        if !matches.is_empty() {
            parts.push(take_arrays(&columns[..entry.len()], &UInt32Array::from(matches), None)?);
        }
    }
    let order = UInt32Array::from(order);
    let column =
        |place: usize| take(&concat(&parts.iter().map(|own| &*own[place]).collect::<Vec<&dyn Array>>())?, &order, None);
    Ok(Some((0..entry.len()).map(column).collect::<Result<_, _>>()?))
}
