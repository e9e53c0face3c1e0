//! Parses our own statements, and hands the rest to DataFusion's parser.

use datafusion::common::{DataFusionError, Result};
use datafusion::config::SqlParserOptions;
use datafusion::sql::parser::{self as host, DFParser, DFParserBuilder};
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use datafusion::sql::sqlparser::dialect::dialect_from_str;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

use super::index_syntax::{CreateIndex, parse_index};
use super::words::{parse_names, take_words};
use crate::error::{invalid, refuse};

pub(super) enum Statement {
    CreateIndex(CreateIndex),
    Checkpoint,
    Optimize,
    Verify,
    Backup(String),
    CopyFrom(CopyFrom),
    ShowTables,
    ExplainMerged(host::Statement),
    Host(host::Statement),
}

pub(super) struct CopyFrom {
    pub table: ObjectName,
    pub columns: Vec<Ident>,
    pub path: String,
    pub options: Vec<(String, String)>,
}

pub(super) fn parse(sql: &str, options: &SqlParserOptions) -> Result<Statement> {
    let dialect =
        dialect_from_str(options.dialect).ok_or_else(|| invalid(format!("unknown SQL dialect {}", options.dialect)))?;
    super::limits::check_limits(sql, &*dialect)?;
    let mut host = DFParserBuilder::new(sql)
        .with_dialect(&*dialect)
        .with_recursion_limit(options.recursion_limit.get())
        .build()?;
    let statement = parse_statement(&mut host).map_err(|error| with_advice_on_nesting(error, options))?;
    let parser = &mut host.parser;
    let mut has_ended = false;
    while parser.consume_token(&Token::SemiColon) {
        has_ended = true;
    }
    match parser.peek_token() {
        next if next.token == Token::EOF => Ok(statement),
        _ if has_ended => refuse!("this takes one statement at a time"),
        next => Ok(parser.expected("end of statement", next)?),
    }
}

fn with_advice_on_nesting(error: DataFusionError, options: &SqlParserOptions) -> DataFusionError {
    if !matches!(error.find_root(), DataFusionError::SQL(cause, _) if **cause == ParserError::RecursionLimitExceeded) {
        return error;
    }
    error.context(format!(
        "the statement nests too deep for the limit of {} levels, of which a subquery takes two: name its parts \
         with WITH, or SET datafusion.sql_parser.recursion_limit higher",
        options.recursion_limit
    ))
}

fn parse_statement(host: &mut DFParser) -> Result<Statement> {
    let parser = &mut host.parser;
    Ok(if take_words(parser, &["CREATE", "MERGED", "INDEX"]) {
        Statement::CreateIndex(parse_index(parser, true)?)
    } else if take_words(parser, &["CREATE", "INDEX"]) {
        Statement::CreateIndex(parse_index(parser, false)?)
    } else if take_words(parser, &["CREATE", "UNIQUE"]) {
        return refuse!("a UNIQUE index would not be enforced, so it is refused: only PRIMARY KEY and NOT NULL are");
    } else if take_words(parser, &["CHECKPOINT"]) {
        Statement::Checkpoint
    } else if take_words(parser, &["OPTIMIZE"]) {
        Statement::Optimize
    } else if take_words(parser, &["VERIFY"]) {
        Statement::Verify
    } else if take_words(parser, &["BACKUP", "TO"]) {
        Statement::Backup(parser.parse_literal_string()?)
    } else if matches!(parser.peek_nth_token_ref(2).token, Token::EOF | Token::SemiColon)
        && take_words(parser, &["SHOW", "TABLES"])
    {
        Statement::ShowTables
    } else if let Some((table, columns)) = parser.maybe_parse(parse_copy_target)? {
        Statement::CopyFrom(CopyFrom {
            table,
            columns,
            path: parser.parse_literal_string()?,
            options: parse_options(parser)?,
        })
    } else if take_words(parser, &["EXPLAIN", "MERGED"]) {
        Statement::ExplainMerged(host.parse_statement()?)
    } else {
        Statement::Host(host.parse_statement()?)
    })
}

fn parse_copy_target(parser: &mut Parser) -> Result<(ObjectName, Vec<Ident>), ParserError> {
    parser.expect_keyword(Keyword::COPY)?;
    let table = parser.parse_object_name(false)?;
    let columns = if parser.peek_token_ref().token == Token::LParen { parse_names(parser)? } else { Vec::new() };
    parser.expect_keyword(Keyword::FROM).map(|_| (table, columns))
}

/// `(name value, …)`, where a name alone means true.
fn parse_options(parser: &mut Parser) -> Result<Vec<(String, String)>, ParserError> {
    let is_announced = take_words(parser, &["WITH"]) || take_words(parser, &["OPTIONS"]);
    if !is_announced && parser.peek_token_ref().token != Token::LParen {
        return Ok(Vec::new());
    }
    let option = |parser: &mut Parser| {
        let name = parser.parse_identifier()?.value;
        let _optional = parser.consume_token(&Token::Eq) || parser.consume_token(&Token::RArrow);
        if matches!(parser.peek_token_ref().token, Token::Comma | Token::RParen) {
            return Ok((name, "true".into()));
        }
        match parser.next_token().token {
            Token::SingleQuotedString(value) | Token::EscapedStringLiteral(value) | Token::Number(value, _) => {
                Ok((name, value))
            }
            Token::Word(word) => Ok((name, word.value)),
            _ => parser.expected("the option's value", parser.get_current_token().clone()),
        }
    };
    parser.expect_token(&Token::LParen)?;
    let options = parser.parse_comma_separated(option)?;
    parser.expect_token(&Token::RParen).map(|_| options)
}
