//! Reads a dump's `INSERT … VALUES` without planning it, since there may be one for each of millions of rows.

use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use datafusion::sql::sqlparser::dialect::{Dialect, PostgreSqlDialect, SQLiteDialect};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::table_load::{BLOB, INTEGER, REAL, TEXT};
use crate::sql::syntax::words::{is_bracket_next, parse_names, take_words};

/// A value's text and kind.
pub(super) type Cell = Option<(String, u8)>;

pub(super) struct LiteralRows {
    pub target: (ObjectName, Vec<Ident>),
    pub rows: Vec<Vec<Cell>>,
}

/// `None` if the statement is more than a table and constants.
pub(super) fn literal_rows(sql: &str, is_sqlite: bool) -> Option<LiteralRows> {
    let dialect: &dyn Dialect = if is_sqlite { &SQLiteDialect {} } else { &PostgreSqlDialect {} };
    let parser = &mut Parser::new(dialect).try_with_sql(sql).ok()?;
    take_words(parser, &["INSERT", "INTO"]).then_some(())?;
    let table = parser.parse_object_name(false).ok()?;
    let columns = if is_bracket_next(parser) { parse_names(parser).ok()? } else { Vec::new() };
    take_words(parser, &["OVERRIDING", "SYSTEM", "VALUE"]);
    take_words(parser, &["VALUES"]).then_some(())?;
    let mut rows = Vec::new();
    loop {
        rows.push(list(parser, is_sqlite, 0)?);
        match parser.next_token().token {
            Token::Comma => {}
            Token::EOF => return Some(LiteralRows { target: (table, columns), rows }),
            _ => return None,
        }
    }
}

fn list(parser: &mut Parser, is_sqlite: bool, depth: usize) -> Option<Vec<Cell>> {
    const MAX_DEPTH: usize = 4;
    let mut cells = Vec::new();
    (parser.consume_token(&Token::LParen) && depth < MAX_DEPTH).then_some(())?;
    loop {
        // `pg_dump` writes it for a computed column.
        if is_sqlite || !take_words(parser, &["DEFAULT"]) {
            cells.push(cell(parser, is_sqlite, depth)?);
        }
        match parser.next_token().token {
            Token::Comma => {}
            Token::RParen => return Some(cells),
            _ => return None,
        }
    }
}

fn cell(parser: &mut Parser, is_sqlite: bool, depth: usize) -> Option<Cell> {
    let sign = if parser.consume_token(&Token::Minus) { "-" } else { "" };
    Some(Some(match parser.next_token().token {
        Token::Number(digits, _) if digits.bytes().all(|digit| digit.is_ascii_digit()) => {
            (format!("{sign}{digits}"), INTEGER)
        }
        // SQLite prints more digits than a number has.
        Token::Number(digits, _) if is_sqlite => (format!("{sign}{}", digits.parse::<f64>().ok()?), REAL),
        Token::Number(digits, _) => (format!("{sign}{digits}"), REAL),
        _ if !sign.is_empty() => return None,
        Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) | Token::NationalStringLiteral(text) => {
            (text, TEXT)
        }
        Token::SingleQuotedByteStringLiteral(bits) => (bits, TEXT),
        Token::HexStringLiteral(digits) => (format!("\\x{digits}"), BLOB),
        Token::Word(word) if word.keyword == Keyword::NULL => return Some(None),
        Token::Word(word) if matches!(word.keyword, Keyword::TRUE | Keyword::FALSE) => (word.value, TEXT),
        // As SQLite writes control characters.
        Token::Word(word) => match (&*word.value.to_lowercase(), &list(parser, is_sqlite, depth + 1)?[..]) {
            ("char", [Some((code, INTEGER))]) => (char::from_u32(code.parse().ok()?)?.into(), TEXT),
            ("replace", [Some((text, TEXT)), Some((from, TEXT)), Some((to, TEXT))]) => (text.replace(from, to), TEXT),
            ("unistr", [Some((text, TEXT))]) => (with_code_points(text)?, TEXT),
            _ => return None,
        },
        _ => return None,
    }))
}

fn with_code_points(text: &str) -> Option<String> {
    let stretch = |text: &str| {
        let mut parts = text.split("\\u");
        let mut plain = parts.next()?.to_owned();
        for part in parts {
            plain.push(char::from_u32(u32::from_str_radix(part.get(..4)?, 16).ok()?)?);
            plain.push_str(&part[4..]);
        }
        Some(plain)
    };
    Some(text.split("\\\\").map(stretch).collect::<Option<Vec<_>>>()?.join("\\"))
}
