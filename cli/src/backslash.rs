//! The backslash commands of `datafusion-cli`.

use std::path::Path;

use datafusion::common::exec_err;
use datafusion::error::Result;
use datafusion_cli::command::{Command, OutputFormat};

use crate::print::emit;
use crate::shell::{Flow, Shell};

const HELP: &str = r"Statements end with a semicolon. Tab completes the names of tables, columns and files.

  \d, \dt              list the tables
  \d NAME              describe a table
  \di                  list the indexes
  \h [FUNCTION]        list the functions, or describe one
  \i FILE              run a file of statements
  \pset format FORMAT  print as table, csv, tsv, json or nd-json
  \quiet [true|false]  hide or show row counts and times
  \object_store_profiling [disabled|summary|trace]
  \q                   quit

From two files to a fast join:

  CREATE TABLE orders AS SELECT * FROM 'orders.csv';
  CREATE TABLE lines AS SELECT * FROM 'lines.parquet';
  CREATE MERGED INDEX order_lines ON orders (id), lines (order_id);
  SELECT * FROM orders JOIN lines ON orders.id = lines.order_id;

  COPY lines FROM 'more/*.csv';   loads more rows
  EXPLAIN MERGED SELECT ...;      says why each join does or does not use an index
";

/// The command that a line is, if it is no SQL. A newcomer's first words are taken for theirs.
pub fn command_in(line: &str) -> Option<&str> {
    match line.trim().trim_end_matches(';').to_ascii_lowercase().as_str() {
        "help" | ".help" => Some("\\?"),
        "quit" | "exit" | ".quit" | ".exit" => Some("\\q"),
        ".tables" => Some("\\d"),
        _ => Some(line.trim()).filter(|line| line.starts_with('\\')),
    }
}

impl Shell {
    pub async fn run_backslash(&mut self, line: &str) -> Result<Flow> {
        let line = line.trim_end_matches(';');
        let words = line[1..]
            .split_once(char::is_whitespace)
            .map_or(line[1..].to_owned(), |(name, rest)| format!("{name} {}", rest.trim()));
        match words.parse() {
            Ok(Command::Quit) => return Ok(Flow::Quit),
            Ok(Command::Include(Some(file))) => return self.run_file(Path::new(file.trim_matches('\''))).await,
            Ok(Command::Help) => emit(HELP.as_bytes())?,
            Ok(Command::ListTables) => self.run_statement("SHOW TABLES").await?,
            Ok(Command::DescribeTableStmt(table)) => self.run_statement(&format!("DESCRIBE {table}")).await?,
            Ok(Command::OutputFormat(None)) => {
                emit(format!("Output format is {:?}.\n", self.printing.format).as_bytes())?
            }
            Ok(Command::OutputFormat(Some(setting))) => match setting.parse::<OutputFormat>() {
                Ok(format) => format.execute(&mut self.printing)?,
                Err(()) => return exec_err!("{line} is not a setting: try \\pset format csv"),
            },
            Ok(command) => command.execute(self.session.context(), &mut self.printing).await?,
            Err(()) if words == "dt" => self.run_statement("SHOW TABLES").await?,
            Err(()) if words == "di" => self.run_statement("SELECT * FROM merged_index.indexes").await?,
            Err(()) => return exec_err!("{line} is not a command: \\? lists them"),
        }
        Ok(Flow::GoOn)
    }
}
