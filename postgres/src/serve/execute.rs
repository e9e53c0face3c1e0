//! Carries out one statement, whichever way the client has sent it.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::{DataFusionError, ScalarValue};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_merged_index::bindings::Stop;

use super::catalog;
use super::command::{Command, tag_of};
use super::connection::{Block, Connection};
use super::failure::{Failure, Result, put_notice};
use super::portal::{Outcome, Portal};
use super::results::{Rows, columns_of};

fn batch_outcome(batch: RecordBatch, tag: Option<&str>) -> Outcome {
    let mut rows = Rows::new(columns_of(batch.schema_ref(), "*"), (Some(batch), None), Stop::default());
    rows.tag = tag.map(String::from);
    Outcome::Rows(Box::new(rows))
}

pub fn aborted() -> Failure {
    Failure::new("25P02", "current transaction is aborted, commands ignored until end of transaction block")
}

pub fn no_cursor(name: &str) -> Failure {
    Failure::new("34000", format!("cursor \"{name}\" does not exist"))
}

impl Connection<'_> {
    pub fn execute(&mut self, command: &Command, sql: &str, values: &[ScalarValue]) -> Result<Outcome> {
        use Command::*;
        let stop = Stop::default();
        self.control.start_statement(stop.clone(), self.settings.statement_timeout);
        match command {
            Empty | Commit | Rollback | RollbackToSavepoint => {}
            _ if self.block == Block::Failed => return Err(aborted()),
            Sql { .. } | Copy(_) | Declare { .. } if self.block == Block::None => self.start_block(None)?,
            _ => {}
        }
        let tag = match command {
            Empty => "",
            Begin(_) | SetTransaction(_) | Commit | Rollback => self.control_transaction(command)?,
            Savepoint | RollbackToSavepoint if matches!(self.block, Block::None | Block::Implicit) => {
                return Err(Failure::new("25P01", "savepoints can only be used in transaction blocks"));
            }
            Savepoint | RollbackToSavepoint => {
                let outcome = self.run_sql(sql, values, stop)?;
                (self.block, self.has_savepoint) = (Block::Open, true);
                return Ok(outcome);
            }
            Set { name, value, is_local } => {
                let old = is_local.then(|| (name.clone(), self.settings.get(name).ok().map(|own| own.1.clone())));
                if !is_local || self.block != Block::None {
                    self.settings.set(name, value.as_deref(), &self.session)?;
                    self.replaced_settings.extend(old);
                }
                if value.is_some() { "SET" } else { return Ok(Outcome::Done(tag_of(sql))) }
            }
            ResetAll => self.reset_settings().map(|()| "RESET")?,
            DiscardAll => {
                self.portals.clear();
                self.statements.clear();
                self.reset_settings().map(|()| "DISCARD ALL")?
            }
            Show(name) => {
                let (name, value) = self.settings.get(name)?;
                let value: ArrayRef = Arc::new(StringArray::from(vec![&**value]));
                return Ok(batch_outcome(RecordBatch::try_from_iter([(name, value)])?, Some("SHOW")));
            }
            Deallocate(Some(name)) if self.statements.remove(name).is_some() => "DEALLOCATE",
            Deallocate(None) => {
                self.statements.retain(|name, _| name.is_empty());
                "DEALLOCATE ALL"
            }
            Declare { cursor, query, is_held } => {
                self.declare(cursor, query, *is_held, values).map(|()| "DECLARE CURSOR")?
            }
            Fetch { cursor, rows } => return self.fetch(cursor, *rows),
            Close(Some(name)) => self.portals.remove(name).map(|_| "CLOSE CURSOR").ok_or_else(|| no_cursor(name))?,
            Close(None) => {
                self.portals.clear();
                "CLOSE CURSOR ALL"
            }
            Copy(copy) => return Ok(Outcome::Done(format!("COPY {}", self.copy(copy, values, stop)?))),
            Catalog(query) => {
                let description =
                    self.wait(&stop, catalog::describe(&self.session, &self.settings, self.control.process))?;
                return Ok(batch_outcome(catalog::answer(query, &description, values)?, None));
            }
            Subscription if self.settings.is_read_only => {
                return Err(Failure::new("25006", "this session is read-only"));
            }
            Subscription | Deallocate(_) | Sql { .. } => return self.run_sql(sql, values, stop),
        };
        Ok(Outcome::Done(tag.into()))
    }

    fn control_transaction(&mut self, command: &Command) -> Result<&'static str> {
        let is_open = matches!(self.block, Block::Open | Block::Failed);
        if is_open == matches!(command, Command::Begin(_)) {
            let (sqlstate, message) = if is_open { ("25001", "already a") } else { ("25P01", "no") };
            put_notice(
                &mut self.channel.output,
                "WARNING",
                sqlstate,
                &format!("there is {message} transaction in progress"),
            );
        }
        match *command {
            Command::Begin(is_read_only) => {
                self.start_block(is_read_only)?;
                self.block = Block::Open;
                Ok("BEGIN")
            }
            Command::SetTransaction(is_read_only) if is_open => self.start_block(is_read_only).map(|()| "SET"),
            Command::SetTransaction(_) => Ok("SET"),
            Command::Commit if self.block != Block::Failed => self.end_block(true).map(|()| "COMMIT"),
            _ => self.end_block(false).map(|()| "ROLLBACK"),
        }
    }

    fn reset_settings(&mut self) -> Result<()> {
        self.settings.all().iter().try_for_each(|(name, _)| self.settings.set(name, None, &self.session))
    }

    fn run_sql(&mut self, sql: &str, values: &[ScalarValue], stop: Stop) -> Result<Outcome> {
        let output = self.wait(&stop, self.session.execute(sql, values))?;
        self.session.take_notes().iter().for_each(|note| put_notice(&mut self.channel.output, "NOTICE", "00000", note));
        let tag = || match (tag_of(sql), output.rows_changed()) {
            (verb, Some(count)) if verb == "INSERT" => format!("INSERT 0 {count}"),
            (verb, Some(count)) if ["UPDATE", "DELETE", "MERGE", "COPY", "SELECT"].contains(&&*verb) => {
                format!("{verb} {count}")
            }
            (verb, Some(count)) if verb == "CREATE TABLE" => format!("SELECT {count}"),
            (verb, _) => verb,
        };
        let Some(schema) = output.schema() else { return Ok(Outcome::Done(tag())) };
        let (columns, tag) = (columns_of(schema, sql), output.rows_changed().map(|_| tag()));
        Ok(Outcome::Rows(Box::new(Rows { tag, ..Rows::new(columns, output.into_batches(), stop) })))
    }

    /// For the query inside another statement.
    pub fn rows_of(&mut self, query: &str, values: &[ScalarValue]) -> Result<Box<Rows>> {
        match Command::parse(query)? {
            command @ (Command::Sql { .. } | Command::Catalog(_))
                if let Outcome::Rows(rows) = self.execute(&command, query, values)? =>
            {
                Ok(rows)
            }
            _ => Err(Failure::new("42601", "the inner statement must be a query")),
        }
    }

    fn declare(&mut self, cursor: &str, query: &str, is_held: bool, values: &[ScalarValue]) -> Result<()> {
        if self.portals.contains_key(cursor) {
            return Err(Failure::new("42P03", format!("cursor \"{cursor}\" already exists")));
        }
        let outcome = Some(Outcome::Rows(self.rows_of(query, values)?));
        self.add_portal(cursor.into(), Portal { outcome, is_held, ..Portal::default() })
    }

    /// The rows are gathered first, since they are the result of another statement than the cursor's.
    fn fetch(&mut self, cursor: &str, most: usize) -> Result<Outcome> {
        let mut portal = self.portals.remove(cursor).ok_or_else(|| no_cursor(cursor))?;
        let Some(Outcome::Rows(rows)) = &mut portal.outcome else { return Err(no_cursor(cursor)) };
        self.control.start_statement(rows.stop.0.clone(), self.settings.statement_timeout);
        let (mut batches, mut count) = (Vec::new(), 0);
        while count < most && self.advance(rows)? {
            let (start, length) = (rows.unsent.start, rows.unsent.len().min(most - count));
            batches.push(RecordBatch::try_from_iter(rows.arrays.iter().map(|own| ("", own.slice(start, length))))?);
            (rows.unsent.start, count) = (start + length, count + length);
        }
        let schema = batches
            .first()
            .map_or_else(|| Arc::new(datafusion::arrow::datatypes::Schema::empty()), RecordBatch::schema);
        let stream = RecordBatchStreamAdapter::new(
            schema,
            futures::stream::iter(batches.into_iter().map(Ok::<_, DataFusionError>)),
        );
        let fetched = Rows::new(rows.columns.clone(), (None, Some(Box::pin(stream))), Stop::default());
        self.portals.insert(cursor.into(), portal);
        Ok(Outcome::Rows(Box::new(Rows { tag: Some(format!("FETCH {count}")), ..fetched })))
    }
}
