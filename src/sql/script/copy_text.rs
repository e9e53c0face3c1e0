//! The rows after `COPY … FROM STDIN`, in PostgreSQL's text format.

use datafusion::common::Result;
use merged_index_dialect::unescaped;

use super::lines::Lines;
use super::table_load::{TEXT, TableLoad};
use crate::error::{invalid, refuse};
use crate::runner::Runner;
use crate::sql::syntax::CopyFrom;

pub(super) async fn load(runner: &Runner, copy: CopyFrom, lines: &mut Lines) -> Result<()> {
    load_into(runner, &runner.stored_name(&copy.table)?, copy, lines).await
}

pub(super) async fn load_into(runner: &Runner, table: &str, copy: CopyFrom, lines: &mut Lines) -> Result<()> {
    let (mut delimiter, mut null) = ('\t', "\\N");
    for (name, value) in &copy.options {
        match (&*name.to_lowercase(), value.parse()) {
            ("format", _) if value.eq_ignore_ascii_case("text") => {}
            ("delimiter", Ok(own)) => delimiter = own,
            ("null", _) => null = value,
            _ => {
                return refuse!(
                    "COPY … FROM STDIN reads the text format, and takes no {name} {value}: put such rows in a file"
                );
            }
        }
    }
    let mut load = TableLoad::new(runner, (copy.table, copy.columns), table, Vec::new())?;
    loop {
        let number = lines.number + 1;
        let line = lines
            .next()
            .await?
            .ok_or_else(|| invalid(format!("the rows of table {table} are cut off: no \\. ends them")))?;
        let line = line.trim_end_matches(['\n', '\r']);
        if line == "\\." {
            return load.finish().await;
        }
        let mut is_escaped = false;
        let is_between = |own: char| {
            let is_between = own == delimiter && !is_escaped;
            is_escaped = own == '\\' && !is_escaped;
            is_between
        };
        let values = line
            .split(is_between)
            .map(|text| (text != null).then(|| Ok((unescaped(text).map_err(invalid)?, TEXT))).transpose());
        load.push(values).map_err(|error| error.context(format!("in line {number}")))?;
        load.write_if_full().await?;
    }
}
