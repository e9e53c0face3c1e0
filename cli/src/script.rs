//! Runs statements from a file, a pipe or `-c`, each as soon as it is whole. An error ends the script.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::Result;
use datafusion_merged_index::split_script;
use encoding_rs_io::DecodeReaderBytesBuilder;
use tokio::sync::mpsc;

use crate::shell::{Flow, Shell};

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
            if line.trim_start().starts_with('\\') && split_script(&pending).rest.is_none() {
                if self.run_backslash(line.trim()).await? == Flow::Quit {
                    return Ok(Flow::Quit);
                }
                continue;
            }
            pending.push_str(&line);
            if line.contains(';') {
                let script = split_script(&pending);
                for statement in script.statements {
                    self.run_statement(statement).await?;
                }
                pending = script.rest.unwrap_or_default().to_owned();
            }
        }
        if let Some(last) = split_script(&pending).rest {
            self.run_statement(last).await?;
        }
        Ok(Flow::GoOn)
    }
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
