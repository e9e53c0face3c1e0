//! The statements of PostgreSQL and SQLite that a script may have, and that are not run. They are known by their
//! first words, since no parser here reads them all.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

/// Owners, rights, storage and settings.
const MEANINGLESS: &str = "grant|revoke|security label|alter default privileges|create role|alter role|\
    create user|create database|alter database|drop database|create extension|drop extension|create statistics|\
    pragma|refresh materialized view|select pg_catalog.set_config|alter index * attach|\
    alter index * set|set statement_timeout|set lock_timeout|set idle_in_transaction_session_timeout|\
    set transaction_timeout|set client_encoding|set standard_conforming_strings|set check_function_bodies|set xmloption|\
    set client_min_messages|set row_security|set default_tablespace|set default_table_access_method|\
    set default_with_oids|set escape_string_warning|set session authorization|reset session authorization|set role|\
    alter * * owner to|alter * * * owner to|alter table * replica identity|alter table * cluster on|alter table * set (|\
    alter table * enable trigger|alter table * disable trigger|alter table * alter column * set statistics|\
    alter table * alter column * set storage|alter table * alter column * set compression|\
    drop trigger if exists|drop rule if exists|drop policy if exists|drop function if exists|drop aggregate if exists|\
    set session_replication_role|insert into sqlite_stat1|insert into sqlite_stat4|delete from sqlite_sequence";

/// What `CREATE` makes that would have changed behaviour. The longer of two alike comes first.
const LOST: &str = "trigger|constraint trigger|event trigger|function|procedure|aggregate|rule|policy|operator|cast|\
    collation|text search|foreign table|foreign data wrapper|server|publication|subscription|procedural language|\
    language|virtual table";

const LOST_OTHERS: &str = "do|alter publication|alter table * enable row level security|alter table * force row level security|\
    alter table * enable always|alter table * enable replica|alter table * disable rule|alter text search|\
    select pg_catalog.lo_create|select pg_catalog.lo_open|select pg_catalog.lowrite|select pg_catalog.lo_close|\
    insert into sqlite_schema|insert into sqlite_master";

pub(super) enum Verdict {
    Meaningless,
    /// It is described.
    Lost(String),
}

/// The start of a statement, in lower case outside quotes. A name with its qualifiers is one word, and so is each sign.
pub(super) struct Words<'a> {
    words: Vec<String>,
    sql: &'a str,
}

impl<'a> Words<'a> {
    pub fn of(sql: &'a str) -> Self {
        const MOST: usize = 12;
        let (mut words, mut is_quoted, mut is_open) = (Vec::<String>::new(), false, false);
        for character in sql.chars() {
            let is_of_name = is_quoted || character.is_alphanumeric() || "_.\"$".contains(character);
            is_quoted ^= character == '"';
            let is_full = words.len() == MOST;
            match words.last_mut() {
                Some(word) if is_quoted && is_open => word.push(character),
                Some(word) if is_open && is_of_name => word.extend(character.to_lowercase()),
                _ if character.is_whitespace() => {}
                _ if is_full => break,
                _ => words.push(character.to_lowercase().collect()),
            }
            is_open = is_of_name;
        }
        words.retain(|word| word != "only");
        if words.starts_with(&["create", "or", "replace"].map(String::from)) {
            words.drain(1..3);
        }
        Self { words, sql }
    }

    pub fn nth(&self, place: usize) -> &str {
        self.words.get(place).map_or("", String::as_str)
    }

    /// A star in `pattern` is any word.
    pub fn start_with(&self, pattern: &str) -> bool {
        let mut words = self.words.iter();
        pattern.split(' ').all(|wanted| words.next().is_some_and(|word| wanted == "*" || wanted == word))
    }

    pub fn first_of<'p>(&self, before: &str, patterns: &'p str) -> Option<&'p str> {
        patterns.split('|').find(|pattern| self.start_with(&format!("{before}{pattern}")))
    }

    /// `None` if it is to be run.
    pub fn verdict(&self) -> Option<Verdict> {
        if self.start_with("insert into") && !self.words.get(2)?.starts_with("sqlite_") {
            return None;
        }
        let is_owner = self.start_with("alter")
            && self.sql.rsplit_once(" OWNER TO ").is_some_and(|own| !own.1.contains([',', '\'', ')']));
        if is_owner || self.first_of("", MEANINGLESS).is_some() {
            return Some(Verdict::Meaningless);
        }
        if let Some(kind) = self.first_of("create ", LOST) {
            let rest = &self.words[1 + kind.split(' ').count()..];
            let name = rest.iter().find(|word| !["if", "not", "exists"].contains(&word.as_str()));
            return Some(Verdict::Lost(format!("{kind} {}", name.map_or("", String::as_str))));
        }
        self.first_of("", LOST_OTHERS).map(|_| Verdict::Lost(summary(self.sql)))
    }
}

/// The start of a statement, on one line.
pub(super) fn summary(sql: &str) -> String {
    sql.split_whitespace().take(40).collect::<Vec<_>>().join(" ").chars().take(120).collect()
}

/// Whether a line is one of `psql`'s that a dump has.
pub(super) fn is_of_psql(line: &str) -> bool {
    let command = line.split_whitespace().next().unwrap_or_default();
    ["\\connect", "\\c", "\\restrict", "\\unrestrict", "\\set", "\\echo"].contains(&command)
}

/// Whether the semicolon after `sql` is inside a `BEGIN … END`, or among the actions of a rule.
pub(super) fn has_open_body(sql: &str) -> bool {
    if !sql.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("create")) {
        return false;
    }
    let (words, text) = (Words::of(sql), sql.to_lowercase());
    if words.start_with("create rule") {
        let tokens = Tokenizer::new(&GenericDialect, sql).tokenize().unwrap_or_default();
        let count = |wanted: Token| tokens.iter().filter(|own| **own == wanted).count();
        return count(Token::LParen) > count(Token::RParen);
    }
    let has = |wanted: &str| text.split(|own: char| !own.is_alphanumeric() && own != '_').any(|word| word == wanted);
    let is_routine = words.start_with("create function") || words.start_with("create procedure");
    let has_body = words.start_with("create trigger") && has("begin")
        || is_routine && text.contains("begin atomic") && !text.contains("$$");
    has_body
        && !text
            .rsplit_once(';')
            .is_some_and(|(_, last)| last.split_whitespace().last() == Some("end") && !last.contains("case"))
}
