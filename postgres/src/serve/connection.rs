//! One client: its messages, its transaction, and the waits that can be interrupted.

use std::collections::HashMap;
use std::net::TcpStream;
use std::time::Duration;

use datafusion_merged_index::bindings::{self, Stop, planning_with};
use datafusion_merged_index::{Database, Session};
use futures::TryStreamExt;

use super::channel::{Channel, MAX_MESSAGE_BYTES};
use super::command::Command;
use super::control::{Control, Seat};
use super::failure::{Failure, Result};
use super::portal::{Outcome, Portal, Signatures, Statement};
use super::results::{Formats, Rows, put_description};
use super::settings::Settings;
use super::shared::Shared;
use super::words::statements;
use crate::cells::utf8;
use crate::wire::{Fields, put_message};

/// Of a transaction that has only read. It keeps replaced files from being removed.
const IDLE_READER_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, PartialEq)]
pub enum Block {
    None,
    /// It ends with the query's text, or at the next Sync.
    Implicit,
    Open,
    /// Only a rollback ends it.
    Failed,
}

pub struct Connection<'a> {
    pub channel: Channel,
    pub session: Session,
    pub settings: Settings,
    pub block: Block,
    pub has_savepoint: bool,
    /// What `SET LOCAL` has replaced.
    pub replaced_settings: Vec<(String, Option<String>)>,
    pub statements: HashMap<String, std::rc::Rc<Statement>>,
    pub signatures: Signatures,
    pub portals: HashMap<String, Portal>,
    pub control: &'a Control,
    shared: &'a Shared,
}

impl<'a> Connection<'a> {
    pub fn run(socket: TcpStream, seat: &'a Seat, shared: &'a Shared, database: &Database) {
        let _runtime = shared.runtime.enter();
        let Ok(mut channel) = Channel::new(socket) else { return };
        let mut open = || -> Result<_> {
            let Some(given) = shared.gate.log_in(&mut channel, seat)? else { return Ok(None) };
            seat.admit(shared.options.max_connections)?;
            let session = bindings::confined_session(database, shared.options.files.clone())?;
            bindings::make_stoppable(session.context(), |_| false);
            Ok(Some((Settings::new(given, &session)?, session)))
        };
        let (settings, session) = match open() {
            Ok(Some(opened)) => opened,
            Ok(None) => return,
            Err(failure) => return say_farewell(&mut channel, failure),
        };
        let (replaced_settings, statements, signatures, portals) = Default::default();
        let (block, has_savepoint, control) = (Block::None, false, &*seat.control);
        let mut own = Self {
            channel,
            session,
            settings,
            block,
            has_savepoint,
            replaced_settings,
            statements,
            signatures,
            portals,
            control,
            shared,
        };
        let outcome = own.converse();
        let _rolled_back = own.end_block(false);
        if let Err(failure) = outcome {
            say_farewell(&mut own.channel, control.check().err().unwrap_or(failure));
        }
    }

    fn converse(&mut self) -> Result<()> {
        put_message(&mut self.channel.output, b'K', |body| {
            body.extend([self.control.process, self.control.secret].map(u32::to_be_bytes).concat())
        });
        self.put_ready();
        // After an error, extended messages are passed over until the next Sync.
        let mut is_skipping = false;
        loop {
            let (tag, fields) = self.receive()?;
            let outcome = match tag {
                b'X' => return Ok(self.channel.flush()?),
                b'S' if self.block == Block::Implicit => self.end_block(true),
                // The last three belong to a COPY that has failed.
                b'S' | b'd' | b'c' | b'f' => Ok(()),
                _ if is_skipping => Ok(()),
                b'H' => Ok(self.channel.flush()?),
                b'Q' => self.simple_query(fields),
                b'P' | b'B' | b'D' | b'E' | b'C' => self.extended(tag, fields),
                b'F' => Err(Failure::new("0A000", "functions cannot be called by their numbers")),
                _ => Err(Failure::fatal("08P01", format!("invalid message type {tag}"))),
            };
            self.control.end_statement();
            if let Err(failure) = outcome {
                self.fail(failure)?;
                is_skipping = !b"QF".contains(&tag);
            }
            if tag == b'S' || !is_skipping && b"QF".contains(&tag) {
                is_skipping = false;
                self.put_ready();
            }
            self.channel.flush_if_full()?;
        }
    }

    pub fn receive(&mut self) -> Result<(u8, Fields)> {
        self.update_patience()?;
        self.control.check()?;
        Ok(self.channel.receive(MAX_MESSAGE_BYTES)?)
    }

    fn update_patience(&mut self) -> Result<()> {
        let has_turn = bindings::connection(&self.session).has_turn();
        self.channel.is_urgent = has_turn;
        let limit = if has_turn { self.shared.options.idle_transaction_timeout } else { IDLE_READER_TIMEOUT };
        let limit = self.settings.idle_timeout.map_or(limit, |own| own.min(limit));
        Ok(self.channel.set_patience((self.block != Block::None).then_some(limit))?)
    }

    fn put_ready(&mut self) {
        self.settings.take_unreported().for_each(|(name, value)| self.channel.put_texts(b'S', &[name, value]));
        let status = match self.block {
            Block::None | Block::Implicit => b'I',
            Block::Open => b'T',
            Block::Failed => b'E',
        };
        put_message(&mut self.channel.output, b'Z', |body| body.push(status));
    }

    fn fail(&mut self, failure: Failure) -> Result<()> {
        if failure.is_fatal {
            return Err(failure);
        }
        failure.put(&mut self.channel.output);
        let is_open = matches!(self.block, Block::Open | Block::Failed);
        // Unless it can be saved, it need not keep the writer's turn until the client rolls it back.
        if !(is_open && self.has_savepoint) {
            self.end_block(false)?;
        }
        self.block = if is_open { Block::Failed } else { Block::None };
        Ok(())
    }

    /// Opens an implicit one, if none is open. Every statement runs in one, so that no cancel meets a commit under way.
    pub fn start_block(&mut self, is_read_only: Option<bool>) -> Result<()> {
        let is_read_only = is_read_only.unwrap_or(self.block == Block::None && self.settings.is_read_only);
        if is_read_only && bindings::connection(&self.session).has_turn() {
            return Err(Failure::new("25001", "a transaction that has written cannot become read-only"));
        }
        let work = async {
            if is_read_only && self.session.in_transaction() {
                self.session.execute("ROLLBACK", &[]).await?;
            }
            if is_read_only {
                self.session.execute("BEGIN READ ONLY", &[]).await?;
            }
            bindings::begin_deferred(&self.session).await
        };
        self.shared.runtime.block_on(work)?;
        self.block = if self.block == Block::None { Block::Implicit } else { self.block };
        Ok(())
    }

    pub fn end_block(&mut self, commits: bool) -> Result<()> {
        (self.block, self.has_savepoint) = (Block::None, false);
        self.portals.retain(|_, portal| portal.is_held);
        while let Some((name, value)) = self.replaced_settings.pop() {
            self.settings.set(&name, value.as_deref(), &self.session)?;
        }
        if self.session.in_transaction() {
            self.shared.runtime.block_on(self.session.execute(if commits { "COMMIT" } else { "ROLLBACK" }, &[]))?;
        }
        Ok(())
    }

    fn simple_query(&mut self, mut fields: Fields) -> Result<()> {
        let text = fields.raw_text()?;
        let all = statements(utf8(&text)?);
        if all.is_empty() {
            self.channel.put_tag(b'I');
        }
        for (place, sql) in all.iter().enumerate() {
            let tag = match self.execute(&Command::parse(sql)?, sql, &[])? {
                Outcome::Done(tag) => tag,
                Outcome::Rows(mut rows) => {
                    put_description(&mut self.channel.output, &rows.columns, &Formats::default());
                    self.send_rows(&mut rows, &Formats::default(), usize::MAX)?.unwrap_or_default()
                }
            };
            if place + 1 == all.len() && self.block == Block::Implicit {
                self.end_block(true)?;
            }
            self.channel.put_texts(b'C', &[&tag]);
        }
        Ok(())
    }

    /// Runs `work` until it ends, or the statement is interrupted.
    pub fn wait<T, E: Into<Failure>>(&self, stop: &Stop, work: impl Future<Output = Result<T, E>>) -> Result<T> {
        self.shared.runtime.block_on(async {
            tokio::select! {
                biased;
                outcome = planning_with(Some(stop.clone()), work) => outcome.or_else(|cause| self.control.check().and(Err(cause.into()))),
                failure = self.control.interruption() => Err(failure),
            }
        })
    }

    /// Whether a row is ready.
    pub fn advance(&mut self, rows: &mut Rows) -> Result<bool> {
        while rows.unsent.is_empty() {
            self.control.check()?;
            let batch = match (rows.first.take(), &mut rows.rest) {
                (None, Some(rest)) => self.wait(&rows.stop.0, rest.try_next())?,
                (first, _) => first,
            };
            let Some(batch) = batch else {
                rows.rest = None;
                return Ok(false);
            };
            rows.load(&batch)?;
        }
        Ok(true)
    }

    /// Has `put` write the body of a message for each row, up to `most`. Returns their number.
    pub fn send_each(
        &mut self,
        rows: &mut Rows,
        tag: u8,
        most: usize,
        put: impl Fn(&Rows, usize, &mut Vec<u8>) -> Result<()>,
    ) -> Result<usize> {
        self.update_patience()?;
        let mut count = 0;
        while count < most && self.advance(rows)? {
            let (start, row) = (self.channel.output.len(), rows.unsent.start);
            put_message(&mut self.channel.output, tag, |body| put(rows, row, body))
                .inspect_err(|_| self.channel.output.truncate(start))?;
            (rows.unsent.start, count) = (row + 1, count + 1);
            self.channel.flush_if_full()?;
        }
        Ok(count)
    }

    /// Returns the statement's tag, or `None` if it has stopped after `most` rows.
    pub fn send_rows(&mut self, rows: &mut Rows, formats: &Formats, most: usize) -> Result<Option<String>> {
        let zone = self.settings.zone;
        let count = self.send_each(rows, b'D', most, |rows, row, body| rows.put_row(body, row, formats, zone))?;
        Ok((count < most).then(|| rows.tag.clone().unwrap_or_else(|| format!("SELECT {count}"))))
    }
}

fn say_farewell(channel: &mut Channel, mut failure: Failure) {
    failure.is_fatal = true;
    failure.put(&mut channel.output);
    let _may_be_gone = channel.set_patience(Some(Duration::from_secs(1))).and_then(|()| channel.flush());
}
