//! The conversation at a terminal. An error, or Ctrl-C, ends the statement and not the shell.

use std::path::PathBuf;

use datafusion::error::{DataFusionError, Result};
use datafusion_merged_index::split_script;
use rustyline::error::ReadlineError;
use rustyline::{CompletionType, Config, Editor};

use crate::backslash::command_in;
use crate::completion::Assistant;
use crate::print::{emit, is_closed_pipe, report};
use crate::shell::{Flow, Shell};

pub async fn converse(shell: &mut Shell, startup: &[PathBuf]) -> Result<()> {
    if !shell.printing.quiet {
        emit(
            format!(
                "merged-index-cli {}, on DataFusion {}. Type \\? for help.\n",
                env!("CARGO_PKG_VERSION"),
                datafusion::DATAFUSION_VERSION
            )
            .as_bytes(),
        )?;
    }
    for file in startup {
        shell.run_file(file).await.err().inspect(report);
    }
    let terminal = |error: ReadlineError| DataFusionError::External(error.into());
    let config =
        Config::builder().completion_type(CompletionType::List).max_history_size(10_000).map_err(terminal)?.build();
    let mut editor = Editor::<Assistant, _>::with_config(config).map_err(terminal)?;
    let history = std::env::home_dir().map(|home| home.join(".merged_index_history"));
    // History is a convenience: a home folder that cannot be read or written is no reason to stop.
    let _ = history.as_ref().map(|file| editor.load_history(file));
    loop {
        editor.set_helper(Some(Assistant::new(shell).await));
        let entry = match editor.readline(if shell.session.in_transaction() { "*> " } else { "> " }) {
            Ok(entry) => entry,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(terminal(error)),
        };
        if !merged_index_postgres::may_hold_password(&entry) {
            editor.add_history_entry(entry.trim()).map_err(terminal)?;
            let _ = history.as_ref().map(|file| editor.append_history(file));
        }
        let outcome = tokio::select! {
            biased;
            _ = tokio::signal::ctrl_c() => emit(b"\nCancelled.\n").map(|()| Flow::GoOn),
            outcome = run_entry(shell, entry.trim()) => outcome,
        };
        shell.script_depth = 0;
        match outcome {
            Ok(Flow::Quit) => return Ok(()),
            Ok(Flow::GoOn) => {}
            Err(error) if is_closed_pipe(&error) => return Err(error),
            Err(error) => report(&error),
        }
    }
}

async fn run_entry(shell: &mut Shell, entry: &str) -> Result<Flow> {
    if let Some(command) = command_in(entry) {
        return shell.run_backslash(command).await;
    }
    for statement in split_script(entry).statements {
        shell.run_statement(statement).await?;
    }
    Ok(Flow::GoOn)
}
