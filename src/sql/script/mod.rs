//! Runs a file of statements, each as soon as it is whole. The file may be a dump of PostgreSQL or SQLite, or hold one.

mod copy_text;
mod dump;
mod lines;
mod literal_rows;
mod passed_over;
mod sqlite;
mod table_load;

use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use futures::future::BoxFuture;
use merged_index_dialect::Origin;

use dump::Dump;
use lines::Lines;
use passed_over::{Verdict, Words};

use super::direct::Cache;
use super::execute::run_statement;
use super::plan::parsed;
use super::syntax::{Statement, split_script};
use crate::error::{invalid, refuse};
use crate::runner::Runner;

/// What the caller is to do next.
#[derive(Debug)]
pub enum Step {
    /// A line that is no SQL.
    Command(String),
    /// One that needs nothing but [`Session::sql`](crate::Session::sql).
    Statement(String),
}

/// One run of a script. It carries out the statements of a dump itself.
pub struct ScriptRun {
    runner: Runner,
    lines: Lines,
    is_command: fn(&str) -> bool,
    /// The start of a statement.
    pending: String,
    /// Whole ones, each with the number of its first line.
    ready: VecDeque<(String, usize)>,
    line: usize,
    dump: Option<Box<Dump>>,
}

impl ScriptRun {
    /// A line for which `is_command` holds is one, unless it is inside a statement.
    pub(crate) fn new(runner: &Runner, source: impl Read + Send + 'static, is_command: fn(&str) -> bool) -> Self {
        let (pending, ready) = Default::default();
        Self { runner: runner.clone(), lines: Lines::of(source), is_command, pending, ready, line: 0, dump: None }
    }

    /// Where the last step, or the statement that failed, starts.
    pub fn line(&self) -> usize {
        self.line
    }

    /// `None` at the end. After an error, nothing is left of a dump that was under way.
    pub fn step(&mut self) -> BoxFuture<'_, Result<Option<Step>>> {
        Box::pin(self.advance_or_undo())
    }

    async fn advance_or_undo(&mut self) -> Result<Option<Step>> {
        let step = Box::pin(self.advance()).await;
        match (step, self.dump.take()) {
            (Err(error), Some(dump)) => dump.end(Err(error)).await.map(|()| None),
            (Ok(None), Some(dump)) => {
                let outcome = dump.check_cut_off();
                Box::pin(dump.end(outcome)).await.map(|()| None)
            }
            (step, dump) => {
                self.dump = dump;
                step
            }
        }
    }

    async fn advance(&mut self) -> Result<Option<Step>> {
        loop {
            if let Some((sql, line)) = self.ready.pop_front() {
                self.line = line;
                if !self.carry_out(&sql).await? {
                    return Ok(Some(Step::Statement(sql)));
                }
                continue;
            }
            self.line = self.lines.number + 1;
            let Some(line) = self.lines.next_text().await? else {
                let text = std::mem::take(&mut self.pending);
                let Some(last) = split_script(&text).rest else { return Ok(None) };
                self.ready.push_back((last.into(), self.first_line(last, &text)));
                continue;
            };
            let may_stand_alone = line.starts_with("-- PostgreSQL database")
                || line.starts_with("-- Dumped by pg_dump")
                || (self.is_command)(&line);
            if may_stand_alone && split_script(&self.pending).rest.is_none() {
                match line.trim_end() {
                    "-- PostgreSQL database dump" => _ = self.start_dump(Origin::Postgres).await?,
                    own if own.starts_with("-- Dumped") => self.start_dump(Origin::Postgres).await?.has_end = true,
                    "-- PostgreSQL database dump complete" => self.end_dump().await?,
                    own if own.starts_with("--") || passed_over::is_of_psql(own) => {}
                    _ => {
                        if let Some(dump) = &mut self.dump {
                            dump.end_load().await?;
                        }
                        return Ok(Some(Step::Command(line)));
                    }
                }
            } else if !(self.lines.number == 1 && line.starts_with("#!")) {
                self.pending.push_str(&line);
                if line.contains(';') {
                    self.split_pending();
                }
            }
        }
    }

    fn split_pending(&mut self) {
        let text = std::mem::take(&mut self.pending);
        let script = split_script(&text);
        let (mut rest, mut body) = (script.rest, None);
        for statement in script.statements {
            // The body of a trigger, or of a function in SQL, has statements of its own.
            let whole =
                body.take().map_or(statement, |start| &text[start..offset_of(statement, &text) + statement.len()]);
            if passed_over::has_open_body(whole) {
                body = Some(offset_of(whole, &text));
            } else {
                self.ready.push_back((whole.into(), self.first_line(whole, &text)));
            }
        }
        rest = body.map(|start| &text[start..]).or(rest);
        self.pending = rest.map_or("", |rest| &text[offset_of(rest, &text)..]).into();
    }

    /// `statement` is a part of `text`, which ends with the last line read.
    fn first_line(&self, statement: &str, text: &str) -> usize {
        self.lines.number + 1 - text[offset_of(statement, text)..].lines().count()
    }

    /// Unless one is under way.
    async fn start_dump(&mut self, origin: Origin) -> Result<&mut Dump> {
        Ok(match &mut self.dump {
            Some(dump) => dump,
            none => none.insert(Box::new(Dump::start(&self.runner, origin).await?)),
        })
    }

    async fn end_dump(&mut self) -> Result<()> {
        match self.dump.take() {
            Some(dump) => Box::pin(dump.end(Ok(()))).await,
            None => Ok(()),
        }
    }

    /// Returns false if the statement is left to the caller.
    async fn carry_out(&mut self, sql: &str) -> Result<bool> {
        let words = Words::of(sql);
        if words.start_with("pragma foreign_keys = off") {
            self.start_dump(Origin::Sqlite).await?;
        } else if words.start_with("set standard_conforming_strings") || words.start_with("set check_function_bodies") {
            self.start_dump(Origin::Postgres).await?;
        } else if words.start_with("set session_replication_role * replica")
            || words.start_with("set session_replication_role * ' replica")
        {
            self.start_dump(Origin::Postgres).await?.postpone_keys(None).await?;
        } else if words.start_with("alter table * disable trigger all") {
            let table = Parser::new(&GenericDialect).try_with_sql(words.nth(2))?.parse_object_name(false)?;
            self.start_dump(Origin::Postgres).await?.postpone_keys(Some(&table)).await?;
        } else if words.start_with("set client_encoding") {
            self.lines.set_encoding(sql.rsplit([' ', '=']).next().unwrap_or_default().trim_matches('\''))?;
        }
        // A dump's subscriptions are those of the server that it was taken from.
        let is_own_subscription = self.dump.is_none() && words.start_with("create subscription");
        match words.verdict().filter(|_| !is_own_subscription) {
            Some(Verdict::Meaningless) => return Ok(true),
            Some(Verdict::Lost(what)) => {
                self.runner.add_notes(&[format!("Passed over {what}, which has no effect here.")]);
                return Ok(true);
            }
            None => {}
        }
        let copy = match words.start_with("copy").then(|| parsed(&self.runner, sql)) {
            Some(Ok(Statement::CopyFrom(copy))) if copy.path.is_none() => Some(copy),
            _ => None,
        };
        match (&mut self.dump, copy) {
            (Some(dump), Some(copy)) => dump.copy(copy, &mut self.lines).await.map(|()| true),
            (None, Some(copy)) => copy_text::load(&self.runner, copy, &mut self.lines).await.map(|()| true),
            (Some(dump), None) if dump.is_ended_by(&words) => {
                // The script may have begun a transaction before its dump.
                let is_its_own = dump.has_end;
                self.end_dump().await.map(|()| is_its_own || !self.runner.in_transaction())
            }
            (Some(dump), None) => Box::pin(dump.run(sql, &words)).await,
            (None, None) => Ok(false),
        }
    }
}

fn offset_of(part: &str, text: &str) -> usize {
    part.as_ptr() as usize - text.as_ptr() as usize
}

pub(crate) async fn run_file(runner: &Runner, cache: &Cache, path: &Path) -> Result<()> {
    let file = File::open(path).map_err(|cause| invalid(format!("cannot open {}: {cause}", path.display())))?;
    let (mut run, mut notes) = (ScriptRun::new(runner, file, |line| line.trim_start().starts_with('\\')), Vec::new());
    runner.take_notes();
    let outcome = async {
        while let Some(step) = run.step().await? {
            notes.extend(runner.take_notes());
            match step {
                Step::Statement(sql) => run_statement(runner, cache, &sql).await?.collect().await?,
                Step::Command(line) => return refuse!("{} is a command of the shell, and no SQL", line.trim()),
            };
        }
        Ok(())
    };
    let outcome = outcome.await;
    runner.notes.lock().splice(0..0, notes);
    outcome.map_err(|error: DataFusionError| error.context(format!("{}, line {}", path.display(), run.line())))
}
