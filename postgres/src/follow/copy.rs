//! Copies one table from a connection that reads the source at a fixed moment.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray, new_null_array};
use datafusion::arrow::datatypes::Field;
use futures::stream::{self, BoxStream, StreamExt};
use merged_index_dialect::Declared;
use merged_index_storage::{Change, Progress, Snapshot, SortMemory, SourceTable, Table, TableId, Transaction, cores};

use super::client::{Client, identifier};
use super::column_types::{candidates, stored};
use super::fault::{Fault, Result, stop};
use super::local_table;
use super::published::{Published, SourceTypes};
use crate::cells::{Cells, Notation, utf8};

/// Of the text that one thread converts at a time.
const CHUNK_BYTES: usize = 2 << 20;

pub struct Copier<'a> {
    pub client: &'a mut Client,
    pub transaction: &'a mut Transaction,
    pub types: &'a SourceTypes,
    pub memory: &'a SortMemory,
    pub notes: &'a mut Vec<String>,
    /// Text sorts and compares otherwise, so a column falls back to it only when the user is there to be told.
    pub may_fall_back: bool,
}

/// Values of one column that its type cannot hold.
struct Misfit {
    column: usize,
    texts: Box<StringArray>,
    cause: String,
}

impl Copier<'_> {
    /// Replaces the rows of the table `name`, or makes it. `old` is what it was last copied from.
    pub async fn copy(&mut self, name: &str, published: &Published, old: Option<&SourceTable>) -> Result<TableId> {
        let source = &published.table;
        let existing = self.prepare(name, source, old).await?;
        let mut choices: Vec<_> = source.columns.iter().map(|own| candidates(own, self.types)).collect();
        for (column, choices) in source.columns.iter().zip(&mut choices) {
            let is_retyped = |old: &SourceTable| {
                old.columns.iter().all(|own| {
                    (own.number, own.type_oid, own.modifier) != (column.number, column.type_oid, column.modifier)
                })
            };
            let own = existing.as_ref().and_then(|table| table.schema.field_with_name(&column.name).ok());
            // An enum's labels are the source's.
            let is_kept = |own: &&Field| {
                !old.is_some_and(is_retyped) && !matches!(Declared::of(own), Some(Declared::Enum { .. }))
            };
            if let Some(own) = own.filter(is_kept) {
                choices.insert(0, own.clone().with_nullable(!column.not_null));
            }
        }
        let start = self.transaction.savepoint();
        loop {
            let fields: Vec<_> = choices.iter().map(|own| own[0].clone()).collect();
            let table = local_table::shape(self.transaction, name, source, &fields, self.memory).await?;
            let Some(misfit) = self.load(&table, published).await? else {
                return self.check_not_rewritten(source).await.map(|()| table.id);
            };
            self.transaction.roll_back_to(start.clone());
            let place = source.columns.iter().position(|own| own.name == table.column_name(misfit.column));
            self.widen(&mut choices[place.unwrap_or_default()], name, misfit)?;
        }
    }

    async fn prepare(
        &mut self,
        name: &str,
        source: &SourceTable,
        old: Option<&SourceTable>,
    ) -> Result<Option<Arc<Table>>> {
        let Some(table) = self.transaction.snapshot().catalog().find_table(name).cloned() else { return Ok(None) };
        match old {
            Some(old) => {
                self.transaction.truncate(name, &[], self.memory).await?;
                local_table::rename_columns(self.transaction, &table, old, source, self.memory).await?
            }
            None => self.notes.extend(local_table::adopt(self.transaction, &table, source, self.memory).await?),
        }
        Ok(self.transaction.snapshot().catalog().find_table(name).cloned())
    }

    fn widen(&mut self, choices: &mut Vec<Field>, table: &str, Misfit { texts, cause, .. }: Misfit) -> Result<()> {
        let (narrow, snapshot) = (choices.remove(0), self.transaction.snapshot());
        let column = format!("column {} of table {table}", narrow.name());
        choices.retain(|own| stored(&texts, own, snapshot).is_ok());
        match choices.first() {
            Some(own) if !own.data_type().is_string() => {}
            Some(_) if self.may_fall_back => self.notes.push(format!("The type of {column} is TEXT, since {cause}.")),
            Some(_) => {
                return stop!(
                    "{column} cannot hold a value of the source: {cause}. Change the value there and ALTER SUBSCRIPTION … \
                     ENABLE, or make the column TEXT with ALTER SUBSCRIPTION … REFRESH PUBLICATION"
                );
            }
            None => return stop!("{column} cannot hold a value of the source: {cause}. Change the value there"),
        }
        Ok(())
    }

    async fn load(&mut self, table: &Arc<Table>, published: &Published) -> Result<Option<Misfit>> {
        Progress::start(|| format!("Copying {}", table.name), Some(published.rows).filter(|rows| *rows > 0));
        let sent: Vec<_> = table.user_columns().into_iter().filter(|own| !table.generated.contains_key(own)).collect();
        let names = sent.iter().map(|&own| identifier(table.column_name(own))).collect::<Vec<_>>().join(", ");
        let mut change = self.transaction.change(&table.name, self.memory.clone())?;
        for selection in &published.selections {
            self.client.start(&format!("COPY (SELECT {names} FROM {selection}) TO STDOUT")).await?;
            let misfit = receive(self.client, &mut change, &sent).await?;
            self.client.rows().await?;
            if misfit.is_some() {
                return Ok(misfit);
            }
        }
        self.transaction.apply(change).await?;
        Ok(None)
    }

    /// A table that has been truncated or rewritten since the moment reads as empty. Reading it has locked it.
    async fn check_not_rewritten(&mut self, source: &SourceTable) -> Result<()> {
        let sql = format!(
            "SELECT 1 FROM pg_class WHERE (oid = {0} OR oid IN (SELECT relid::oid FROM pg_partition_tree({0}))) \
             AND relkind = 'r' AND relfilenode IS DISTINCT FROM pg_relation_filenode(oid)",
            source.oid
        );
        match self.client.query(&sql).await?.is_empty() {
            true => Ok(()),
            false => Err(Fault::Passing(format!(
                "table {} was rewritten at the source during the copy: try again",
                source.name
            ))),
        }
    }
}

/// Converts on other threads, so that the source never waits for that.
async fn receive(client: &mut Client, change: &mut Change, sent: &[usize]) -> Result<Option<Misfit>> {
    let (table, snapshot) = (change.table().clone(), change.snapshot().clone());
    let convert = |chunk: Result<Vec<u8>>| {
        let (table, sent, snapshot) = (table.clone(), sent.to_vec(), snapshot.clone());
        tokio::task::spawn_blocking(move || columns_of(&chunk?, &table, &sent, &snapshot))
    };
    let (mut batches, mut first_misfit) = (chunks_of(client).map(convert).buffered(cores() + 1).boxed(), None);
    // It reads to the end even after a misfit, since the connection is needed again.
    while let Some(batch) = batches.next().await {
        match batch.map_err(|cause| Fault::Lasting(cause.to_string()))?? {
            Ok(columns) if first_misfit.is_none() && !columns[0].is_empty() => {
                Progress::advance(columns[0].len());
                change.insert(&columns).await?
            }
            other => first_misfit = first_misfit.or(other.err()),
        }
    }
    Ok(first_misfit)
}

fn chunks_of(client: &mut Client) -> BoxStream<'_, Result<Vec<u8>>> {
    Box::pin(stream::unfold(Some(client), |client| async move {
        let client = client?;
        let chunk = next_chunk(client).await;
        let goes_on = chunk.as_ref().is_ok_and(|own| own.len() >= CHUNK_BYTES);
        Some((chunk, goes_on.then_some(client)))
    }))
}

/// Whole lines. Only the last chunk is short.
async fn next_chunk(client: &mut Client) -> Result<Vec<u8>> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES + (64 << 10));
    while chunk.len() < CHUNK_BYTES {
        match client.buffered()? {
            Some((b'd', line)) => chunk.extend_from_slice(&line.0),
            Some((b'c', _)) => break,
            Some(_) => {}
            None => drop(client.fill().await?),
        }
    }
    Ok(chunk)
}

fn columns_of(
    chunk: &[u8],
    table: &Table,
    sent: &[usize],
    snapshot: &Snapshot,
) -> Result<Result<Vec<ArrayRef>, Misfit>> {
    let (mut cells, notation) = (Cells::new(sent.len()), Notation::default());
    utf8(chunk)?.split_terminator('\n').try_for_each(|line| cells.push_record(line, &notation))?;
    let (rows, mut texts) = (cells.len(), cells.take().into_iter());
    let column = |column: usize| match sent.contains(&column).then(|| texts.next()).flatten() {
        Some(texts) => stored(&texts, table.schema.field(column), snapshot).map_err(|cause| Misfit {
            column,
            texts: Box::new(texts),
            cause: cause.to_string(),
        }),
        None => Ok(new_null_array(table.data_type(column), rows)),
    };
    Ok(table.user_columns().into_iter().map(column).collect())
}
