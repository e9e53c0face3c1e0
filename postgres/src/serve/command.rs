//! Tells the statements that are about the connection from those that the session runs.

use datafusion_merged_index::bindings::Token;
use merged_index_pg_catalog::CatalogQuery;

use super::failure::{Failure, Result};
use super::settings;
use super::words::Words;
use crate::cells::Notation;

pub enum Command {
    Empty,
    /// With whether it is read-only, if it says so.
    Begin(Option<bool>),
    SetTransaction(Option<bool>),
    Commit,
    Rollback,
    Savepoint,
    RollbackToSavepoint,
    /// `None` resets it.
    Set {
        name: String,
        value: Option<String>,
        is_local: bool,
    },
    ResetAll,
    DiscardAll,
    Show(String),
    /// `None` stands for all, here and in `Close`.
    Deallocate(Option<String>),
    Declare {
        cursor: String,
        query: String,
        is_held: bool,
    },
    Fetch {
        cursor: String,
        rows: usize,
    },
    Close(Option<String>),
    Copy(Box<Copy>),
    Catalog(CatalogQuery),
    Subscription,
    /// With whether it surely changes nothing.
    Sql {
        is_query: bool,
    },
}

/// `COPY … FROM STDIN` or `TO STDOUT`.
#[derive(Default)]
pub struct Copy {
    /// The parts of its name. It is empty for a query.
    pub table: Vec<String>,
    pub columns: Vec<String>,
    pub query: Option<String>,
    pub is_inward: bool,
    pub is_binary: bool,
    pub has_header: bool,
    pub notation: Notation,
}

impl Command {
    pub fn parse(sql: &str) -> Result<Self> {
        let mut words = Words(sql);
        let Some((_, verb)) = words.next() else { return Ok(Self::Empty) };
        let (words, usual) = (&mut words, Self::Sql { is_query: false });
        let (command, usage) = match &*verb.to_ascii_lowercase() {
            "select" | "with" | "values" | "table" | "(" => {
                let is_query = !verb.eq_ignore_ascii_case("with");
                return Ok(CatalogQuery::parse(sql).map_or(Self::Sql { is_query }, Self::Catalog));
            }
            "explain" | "describe" | "suggest" | "verify" => {
                return Ok(Self::Sql { is_query: !sql.to_lowercase().contains("analyze") });
            }
            "create" | "alter" | "drop" if words.skip_phrase("subscription") => return Ok(Self::Subscription),
            "savepoint" => return Ok(Self::Savepoint),
            "show" => {
                return Ok(setting_name(words)
                    .filter(|name| settings::is_ours(name))
                    .map_or(Self::Sql { is_query: true }, Self::Show));
            }
            "begin" | "start" => {
                words.one_of(&["work", "transaction"]);
                (modes(words).map(Self::Begin), "BEGIN [ISOLATION LEVEL …] [READ ONLY]")
            }
            own @ ("commit" | "end" | "rollback" | "abort") => {
                words.one_of(&["work", "transaction"]);
                if own == "rollback" && words.skip_phrase("to") {
                    return Ok(Self::RollbackToSavepoint);
                }
                words.skip_phrase("and no chain");
                (
                    Some(if ["commit", "end"].contains(&own) { Self::Commit } else { Self::Rollback }),
                    "COMMIT or ROLLBACK alone",
                )
            }
            "set" | "reset" if words.clone().one_of(&["constraints", "datafusion", "merged_index"]).is_some() => {
                return Ok(usual);
            }
            "set" => (assignment(words), "SET name = value"),
            "reset" if words.skip_phrase("all") => (Some(Self::ResetAll), "RESET ALL"),
            "reset" => (setting_name(words).map(|name| Self::Set { name, value: None, is_local: false }), "RESET name"),
            "discard" => (words.skip_phrase("all").then_some(Self::DiscardAll), "DISCARD ALL"),
            "deallocate" => {
                words.skip_phrase("prepare");
                (name_or_all(words).map(Self::Deallocate), "DEALLOCATE name")
            }
            "close" => (name_or_all(words).map(Self::Close), "CLOSE name"),
            "declare" => (declaration(words), "DECLARE name CURSOR [WITH HOLD] FOR query. It can only go forward"),
            "fetch" => (fetch(words), "FETCH [FORWARD] [count | ALL] FROM name"),
            "copy" => return Ok(copy(words)?.map_or(usual, |own| Self::Copy(Box::new(own)))),
            _ => return Ok(usual),
        };
        command.filter(|_| words.is_empty()).ok_or_else(|| Failure::syntax(usage))
    }
}

/// Every transaction is serializable, which satisfies any level.
fn modes(words: &mut Words) -> Option<Option<bool>> {
    let mut is_read_only = None;
    while let Some(mode) =
        words.one_of(&["isolation level", "read only", "read write", "not deferrable", "deferrable", ","])
    {
        match mode {
            "isolation level" => {
                _ = words.one_of(&["serializable", "repeatable read", "read committed", "read uncommitted"])?
            }
            "read only" | "read write" => is_read_only = Some(mode == "read only"),
            _ => {}
        }
    }
    Some(is_read_only)
}

fn setting_name(words: &mut Words) -> Option<String> {
    match words.one_of(&["time zone", "transaction isolation level", "session authorization"]) {
        Some("time zone") => Some("timezone".into()),
        Some(other) => Some(other.trim_end_matches(" level").replace(' ', "_")),
        None => Some(words.values(".")?.join(".").to_lowercase()),
    }
}

fn assignment(words: &mut Words) -> Option<Command> {
    if words.skip_phrase("session characteristics as transaction") {
        let (name, value) = match modes(words)? {
            Some(is_read_only) => ("default_transaction_read_only", Some(is_read_only.to_string())),
            None => ("default_transaction_isolation", None),
        };
        return Some(Command::Set { name: name.into(), value, is_local: false });
    }
    let is_local = words.one_of(&["local", "session"]) == Some("local");
    if words.skip_phrase("transaction") {
        return modes(words).map(Command::SetTransaction);
    }
    let name = if words.skip_phrase("names") { "client_encoding".into() } else { setting_name(words)? };
    words.one_of(&["=", "to"]);
    let value = if words.one_of(&["default", "local"]).is_some() { None } else { Some(words.values(",")?.join(", ")) };
    Some(Command::Set { name, value, is_local })
}

fn name_or_all(words: &mut Words) -> Option<Option<String>> {
    if words.skip_phrase("all") { Some(None) } else { words.value().map(Some) }
}

fn declaration(words: &mut Words) -> Option<Command> {
    let cursor = words.value()?;
    while words.one_of(&["insensitive", "asensitive", "no scroll"]).is_some() {}
    let is_held =
        words.one_of(&["cursor with hold for", "cursor without hold for", "cursor for"])? == "cursor with hold for";
    Some(Command::Declare { cursor, query: std::mem::take(&mut words.0).into(), is_held })
}

fn fetch(words: &mut Words) -> Option<Command> {
    words.one_of(&["next", "forward"]);
    let rows = match words.clone().next()? {
        _ if words.skip_phrase("all") => usize::MAX,
        (Token::Number, _) => words.value()?.parse().ok()?,
        _ => 1,
    };
    words.one_of(&["from", "in"]);
    Some(Command::Fetch { cursor: words.value()?, rows })
}

/// `None` for one that names a file.
fn copy(words: &mut Words) -> Result<Option<Copy>> {
    let mut copy = Copy::default();
    if words.skip_phrase("(") {
        copy.query = words.until_closed().map(String::from);
    } else {
        copy.table = words.values(".").unwrap_or_default();
        copy.columns =
            words.skip_phrase("(").then(|| Words(words.until_closed()?).values(",")).flatten().unwrap_or_default();
    }
    let Some(direction) = words.one_of(&["from stdin", "to stdout"]) else { return Ok(None) };
    copy.is_inward = direction == "from stdin";
    let usage = "COPY table FROM STDIN, or COPY table TO STDOUT, with the options FORMAT, DELIMITER, NULL, HEADER, QUOTE and ESCAPE";
    let is_sound = copy_options(words, &mut copy).is_some() && !(copy.is_inward && copy.table.is_empty());
    is_sound.then_some(Some(copy)).ok_or_else(|| Failure::syntax(usage))
}

/// In brackets, or in the older form.
fn copy_options(words: &mut Words, copy: &mut Copy) -> Option<()> {
    words.skip_phrase("with");
    let (mut format, mut null, mut signs) = ("text".to_owned(), None, [None; 3]);
    while !words.is_empty() {
        if words.one_of(&["(", ",", ")"]).is_some() {
            continue;
        }
        let name = words.value()?;
        words.skip_phrase("as");
        let mut flag =
            || !matches!(words.one_of(&["true", "on", "1", "false", "off", "0"]), Some("false" | "off" | "0"));
        match &*name {
            "header" => copy.has_header = flag(),
            "freeze" => drop(flag()),
            "csv" | "binary" => format = name,
            "format" => format = words.value()?.to_lowercase(),
            "null" => null = Some(words.value()?),
            "encoding" => words.value().filter(|own| settings::is_utf8(own)).map(drop)?,
            _ => {
                let [sign] = words.value()?.into_bytes()[..] else { return None };
                signs[["delimiter", "quote", "escape"].iter().position(|own| *own == name)?] =
                    Some(sign).filter(|own| !b"\r\n".contains(own));
            }
        }
    }
    let ([delimiter, quote, escape], is_csv) = (signs, format == "csv");
    let quote = quote.unwrap_or(b'"');
    copy.is_binary = format == "binary";
    copy.notation = Notation {
        delimiter: delimiter.unwrap_or(if is_csv { b',' } else { b'\t' }),
        null: null.unwrap_or(if is_csv { "" } else { "\\N" }.into()),
        quotes: is_csv.then_some((quote, escape.unwrap_or(quote))),
    };
    ["text", "csv", "binary"].contains(&&*format).then_some(())
}

/// What a client is told that a statement was, without its count.
pub fn tag_of(sql: &str) -> String {
    let mut words = Words(sql);
    let verb = words.next().map_or(String::new(), |own| own.1.to_ascii_uppercase());
    match &*verb {
        "CREATE" | "ALTER" | "DROP" => {
            while words
                .one_of(&["or replace", "unique", "merged", "temporary", "temp", "unlogged", "external"])
                .is_some()
            {}
            format!("{verb} {}", words.next().map_or("", |own| own.1).to_ascii_uppercase())
        }
        "WITH" => {
            while let Some((_, own)) = words.next() {
                match &*own.to_ascii_uppercase() {
                    "(" => drop(words.until_closed()),
                    own @ ("SELECT" | "INSERT" | "UPDATE" | "DELETE") => return own.into(),
                    _ => {}
                }
            }
            "SELECT".into()
        }
        "TRUNCATE" => "TRUNCATE TABLE".into(),
        "REPLACE" => "INSERT".into(),
        _ => verb,
    }
}
