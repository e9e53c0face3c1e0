//! `merged-index-cli`: a SQL shell on a merged-index database.

mod allocator;
mod arguments;
mod backslash;
mod completion;
mod context;
mod outside;
mod print;
mod progress;
mod prompt;
mod script;
mod serve;
mod shell;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::Parser;
use datafusion::error::{DataFusionError, Result};
use datafusion_merged_index::Database;
use datafusion_merged_index::bindings::give_way_to_short_work;

use arguments::Arguments;
use print::{is_closed_pipe, report};
use shell::{Flow, Shell};

/// DataFusion recurses over a statement. This holds the deepest that the limits let through.
const STACK_BYTES: usize = 256 << 20;
const INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    allocator::configure(arguments.memory_limit.is_some());
    #[cfg(unix)]
    allow_many_open_files();
    let work = move || {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .thread_stack_size(STACK_BYTES)
            .on_thread_start(give_way_to_short_work)
            .build()?;
        runtime.block_on(run(arguments))
    };
    match std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work).map(|thread| thread.join()) {
        Ok(Ok(Ok(code))) => return code,
        Ok(Ok(Err(error))) if is_closed_pipe(&error) => return ExitCode::SUCCESS,
        Ok(Ok(Err(error))) => report(&error),
        Ok(Err(_panic)) => {}
        Err(error) => report(&error.into()),
    }
    ExitCode::FAILURE
}

async fn run(arguments: Arguments) -> Result<ExitCode> {
    let (files, startup) = (arguments.absolute_files()?, arguments.startup_files()?);
    let (listener, mut temporary) = (serve::listen(&arguments)?, None);
    let folder = match &arguments.database {
        Some(folder) => folder.clone(),
        None => temporary.insert(tempfile::Builder::new().prefix("merged-index-").tempdir()?).path().to_owned(),
    };
    let database = merged_index_postgres::follow(Database::open(&folder, arguments.database_options()).await?);
    database.warnings().iter().for_each(|warning| eprintln!("Warning: {warning}"));
    if temporary.is_some() {
        eprintln!(
            "Using a temporary database, which is removed on exit. To keep your data, run: merged-index-cli DATABASE"
        );
    }
    if let Some(path) = &arguments.data_path {
        std::env::set_current_dir(path)
            .map_err(|error| DataFusionError::from(error).context(format!("cannot enter {}", path.display())))?;
    }

    let mut shell = Shell::new(&database, &arguments).await?;
    let mut outcome = if arguments.reads_standard_input() && std::io::stdin().is_terminal() {
        prompt::converse(&mut shell, &startup).await.map(|()| ExitCode::SUCCESS)
    } else {
        let scripts = run_scripts(&mut shell, &arguments, [startup, files].concat());
        tokio::select! {
            outcome = scripts => outcome.map(|()| ExitCode::SUCCESS),
            _ = tokio::signal::ctrl_c() => return Ok(INTERRUPTED.into()),
        }
    };
    if shell.session.in_transaction() {
        eprintln!("The open transaction was rolled back.");
    }
    drop(shell);
    if let Some(listener) = listener.filter(|_| outcome.is_ok()) {
        outcome = serve::until_signal(listener, &database).await.and(outcome);
    }
    if temporary.is_none() {
        tokio::select! {
            closed = progress::shown(database.close()) => {
                if let Err(error) = closed {
                    report(&error.context("cannot checkpoint and compact, so the last commits are only in the local delta"));
                    return outcome.map(|_| ExitCode::FAILURE);
                }
            }
            _ = tokio::signal::ctrl_c() => {}
        }
    }
    outcome
}

async fn run_scripts(shell: &mut Shell, arguments: &Arguments, files: Vec<std::path::PathBuf>) -> Result<()> {
    for file in &files {
        if shell.run_file(file).await? == Flow::Quit {
            return Ok(());
        }
    }
    for command in &arguments.command {
        if shell.run_script(std::io::Cursor::new(command.clone()), script::COMMAND_LINE).await? == Flow::Quit {
            return Ok(());
        }
    }
    if arguments.reads_standard_input() {
        shell.run_script(std::io::stdin(), "standard input").await?;
    }
    Ok(())
}

/// A reader of a folder holds each of the database's files open, as far as the limit allows.
#[cfg(unix)]
fn allow_many_open_files() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both pointers are to a value of the type that the calls take.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: limit.rlim_max, ..limit });
        }
    }
}
