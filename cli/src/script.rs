//! Runs statements from a file, a pipe or `-c`, each as soon as it is whole. An error ends the script.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::{DataFusionError, Result};
use datafusion_merged_index::split_script;
use encoding_rs_io::DecodeReaderBytesBuilder;
use tokio::sync::mpsc;

use crate::backslash::command_in;
use crate::print::is_closed_pipe;
use crate::shell::{Flow, Shell};

/// The name of a script that is given with `-c`.
pub const COMMAND_LINE: &str = "-c";
const MAX_SCRIPT_DEPTH: usize = 32;

impl Shell {
    pub async fn run_file(&mut self, path: &Path) -> Result<Flow> {
        let file = File::open(path).map_err(|cause| exec_datafusion_err!("cannot open {}: {cause}", path.display()))?;
        if self.script_depth == MAX_SCRIPT_DEPTH {
            return exec_err!("scripts include each other more than {MAX_SCRIPT_DEPTH} deep, at {}", path.display());
        }
        self.script_depth += 1;
        let flow = Box::pin(self.run_script(file, &path.display().to_string())).await;
        self.script_depth -= 1;
        flow
    }

    pub async fn run_script(&mut self, source: impl Read + Send + 'static, name: &str) -> Result<Flow> {
        let mut lines = lines_of(source);
        let (mut pending, mut number) = (String::new(), 0);
        while let Some(line) = lines.recv().await {
            number += 1;
            let line = line.map_err(|cause| {
                exec_datafusion_err!("cannot read line {number} of {name}, which must be UTF-8 or UTF-16: {cause}")
            })?;
            if number == 1 && line.starts_with("#!") {
                continue;
            }
            if let Some(command) = command_in(&line).filter(|_| split_script(&pending).rest.is_none()) {
                match self.run_backslash(command).await.map_err(|error| located(error, name, number))? {
                    Flow::Quit => return Ok(Flow::Quit),
                    Flow::GoOn => continue,
                }
            }
            pending.push_str(&line);
            if line.contains(';') {
                let script = split_script(&pending);
                for statement in script.statements {
                    self.run_part(statement, &pending, name, number).await?;
                }
                pending = script.rest.map_or("", |rest| &pending[offset_of(rest, &pending)..]).to_owned();
            }
        }
        if let Some(last) = split_script(&pending).rest {
            self.run_part(last, &pending, name, number).await?;
        }
        Ok(Flow::GoOn)
    }

    /// `statement` is a part of `text`, which ends with the script's line `last`.
    async fn run_part(&self, statement: &str, text: &str, name: &str, last: usize) -> Result<()> {
        let first = || last + 1 - text[offset_of(statement, text)..].lines().count();
        self.run_statement(statement).await.map_err(|error| located(error, name, first()))
    }
}

fn offset_of(part: &str, text: &str) -> usize {
    part.as_ptr() as usize - text.as_ptr() as usize
}

/// Names the statement's place, and has the parser's lines count from the top of the script.
fn located(error: DataFusionError, script: &str, line: usize) -> DataFusionError {
    if is_closed_pipe(&error) || script == COMMAND_LINE {
        return error;
    }
    let mut message = error.to_string();
    if let DataFusionError::SQL(..) = error.find_root()
        && let Some((before, rest)) = message.rsplit_once("Line: ")
        && let Some((Ok(own), after)) = rest.split_once(',').map(|(own, after)| (own.parse::<usize>(), after))
    {
        message = format!("{before}Line: {},{after}", line + own - 1);
    }
    DataFusionError::External(format!("{script}, line {line}: {message}").into())
}

/// With their line ends. A thread reads them, so that a silent pipe does not hold up Ctrl-C.
fn lines_of(source: impl Read + Send + 'static) -> mpsc::Receiver<std::io::Result<String>> {
    let (sender, lines) = mpsc::channel(64);
    std::thread::spawn(move || {
        let mut text =
            BufReader::new(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(source));
        loop {
            let mut line = String::new();
            match text.read_line(&mut line) {
                Ok(0) => return,
                read if sender
                    .blocking_send(
                        read.as_ref().map(|_| line).map_err(|cause| std::io::Error::other(cause.to_string())),
                    )
                    .is_ok()
                    && read.is_ok() => {}
                _ => return,
            }
        }
    });
    lines
}
