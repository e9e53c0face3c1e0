//! The line editor's helper: `datafusion-cli`'s highlighting, with our own idea of a whole
//! statement, and completion of names.

use std::borrow::Cow;
use std::collections::BTreeMap;

use datafusion::common::utils::quote_identifier;
use datafusion_cli::helper::CliHelper;
use datafusion_merged_index::split_script;
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Context, Helper, Result};

use crate::backslash::command_in;
use crate::shell::Shell;

pub struct Assistant {
    host: CliHelper,
    /// Each table's columns.
    tables: BTreeMap<String, Vec<String>>,
}

impl Assistant {
    pub async fn new(shell: &Shell) -> Self {
        let context = shell.session.context();
        let config = context.copied_config();
        let options = config.options();
        let mut tables = BTreeMap::new();
        if let Some(schema) = context
            .catalog(&options.catalog.default_catalog)
            .and_then(|catalog| catalog.schema(&options.catalog.default_schema))
        {
            for name in schema.table_names() {
                if let Ok(Some(table)) = schema.table(&name).await {
                    tables.insert(name, table.schema().fields().iter().map(|field| field.name().clone()).collect());
                }
            }
        }
        Self { host: CliHelper::new(&options.sql_parser.dialect, shell.printing.color), tables }
    }

    /// Where the name at the end of `before` starts, and what it may become.
    fn names(&self, before: &str) -> (usize, Vec<String>) {
        let word_start =
            |text: &str| text.trim_end_matches(|letter: char| letter.is_alphanumeric() || letter == '_').len();
        let start = if before.matches('"').count() % 2 == 1 {
            before.rfind('"').unwrap_or_default()
        } else {
            word_start(before)
        };
        let (lead, typed) = (&before[..start], before[start..].trim_start_matches('"').to_lowercase());
        let last_word = |text: &str| text[word_start(text)..].to_lowercase();
        let columns = self.tables.values().flatten();
        let known: Vec<&String> = match lead.strip_suffix('.') {
            Some(qualifier) => {
                self.tables.get(&last_word(qualifier)).map_or_else(|| columns.collect(), |own| own.iter().collect())
            }
            None if ["from", "join", "into", "update", "table", "describe", "copy"]
                .contains(&last_word(lead.trim_end()).as_str())
                || lead.starts_with("\\d") =>
            {
                self.tables.keys().collect()
            }
            None => self.tables.keys().chain(columns).collect(),
        };
        let mut names: Vec<_> = known
            .into_iter()
            .filter(|name| name.to_lowercase().starts_with(&typed))
            .map(|name| quote_identifier(name).into_owned())
            .collect();
        names.sort();
        names.dedup();
        (start, names)
    }
}

impl Completer for Assistant {
    type Candidate = Pair;

    fn complete(&self, line: &str, position: usize, _: &Context<'_>) -> Result<(usize, Vec<Pair>)> {
        let before = &line[..position];
        if before.matches('\'').count() % 2 == 1 || before.starts_with("\\i ") {
            return FilenameCompleter::new().complete_path(line, position);
        }
        let (start, names) = self.names(before);
        Ok((start, names.into_iter().map(|name| Pair { display: name.clone(), replacement: name }).collect()))
    }
}

impl Validator for Assistant {
    fn validate(&self, context: &mut ValidationContext<'_>) -> Result<ValidationResult> {
        let entry = context.input().trim();
        let is_whole = command_in(entry).is_some() || split_script(entry).rest.is_none();
        Ok(if is_whole { ValidationResult::Valid(None) } else { ValidationResult::Incomplete })
    }
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, line: &'l str, position: usize) -> Cow<'l, str> {
        self.host.highlight(line, position)
    }

    fn highlight_char(&self, line: &str, position: usize, kind: CmdKind) -> bool {
        self.host.highlight_char(line, position, kind)
    }
}

impl Hinter for Assistant {
    type Hint = String;
}

impl Helper for Assistant {}
