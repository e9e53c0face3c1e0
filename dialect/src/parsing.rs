//! Between SQL text and its parts, for the SQL that a database stores.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{DataType, Expr, Ident, Query};
use datafusion::sql::sqlparser::dialect::{Dialect, GenericDialect, PostgreSqlDialect};
use datafusion::sql::sqlparser::keywords::{RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS};
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

/// The generic parser binds these less tightly than a comparison, and so would misread the statement.
pub fn has_json_operator(sql: &str) -> bool {
    let is_one = |token: &Token| {
        matches!(token, Token::Arrow | Token::LongArrow | Token::HashArrow | Token::HashLongArrow | Token::Question)
    };
    (sql.contains("->") || sql.contains("#>"))
        && Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize().is_ok_and(|tokens| tokens.iter().any(is_one))
}

fn parse_all<T>(sql: &str, parse: impl Fn(&mut Parser) -> Result<T, ParserError>) -> Result<T> {
    let read_in = |dialect: &dyn Dialect| {
        let mut parser = Parser::new(dialect).with_recursion_limit(200).try_with_sql(sql)?;
        let parsed = parse(&mut parser)?;
        parser.expect_token(&Token::EOF).map(|_| parsed)
    };
    let mut dialects: [&dyn Dialect; 2] = [&GenericDialect, &PostgreSqlDialect {}];
    if has_json_operator(sql) {
        dialects.reverse();
    }
    Ok(read_in(dialects[0]).or_else(|error| read_in(dialects[1]).map_err(|_| error))?)
}

pub fn parse_expression(sql: &str) -> Result<Expr> {
    parse_all(sql, |parser| parser.parse_expr())
}

pub fn parse_query(sql: &str) -> Result<Box<Query>> {
    parse_all(sql, |parser| parser.parse_query())
}

pub fn parse_type(sql: &str) -> Result<DataType> {
    parse_all(sql, |parser| parser.parse_data_type())
}

pub fn text_literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// A name as SQL, in quotes if it needs them.
pub fn quoted(name: &str) -> String {
    const WORDS: &str = "primary key unique check constraint foreign index fulltext spatial default null true false not \
        user current_user session_user current_date current_time current_timestamp localtime localtimestamp case cast \
        interval array table column references collate all any asc desc in is like to when then else both do only";
    let is_reserved = matches!(Token::make_word(name, None), Token::Word(word)
        if RESERVED_FOR_COLUMN_ALIAS.contains(&word.keyword) || RESERVED_FOR_TABLE_ALIAS.contains(&word.keyword));
    if is_reserved || WORDS.split(' ').any(|word| word == name) {
        Ident::with_quote('"', name).to_string()
    } else {
        datafusion::common::utils::quote_identifier(name).into_owned()
    }
}
