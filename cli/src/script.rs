//! Runs statements from a file, a pipe or `-c`, each as soon as it is whole. An error ends the script.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::{DataFusionError, Result};
use datafusion_merged_index::bindings::{Step, start_script};

use crate::backslash::command_in;
use crate::print::is_closed_pipe;
use crate::progress;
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
        let mut run = start_script(&self.session, source, |line| command_in(line).is_some());
        loop {
            let step = progress::shown(run.step()).await;
            self.print_notes();
            let flow = match step {
                Ok(None) => return Ok(Flow::GoOn),
                Ok(Some(Step::Command(line))) => self.run_backslash(command_in(&line).unwrap_or(&line)).await,
                Ok(Some(Step::Statement(sql))) => self.run_statement(&sql).await.map(|()| Flow::GoOn),
                Err(error) => Err(error),
            };
            if flow.map_err(|error| located(error, name, run.line()))? == Flow::Quit {
                return Ok(Flow::Quit);
            }
        }
    }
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
