//! Parses our own statements, and hands the rest to DataFusion's parser.

pub(super) mod alterations;
pub(super) mod constraints;
pub(super) mod indexes;
pub(super) mod lexer;
mod limits;
pub(super) mod objects;
pub(super) mod parameters;
mod split;
mod statement;
mod subscriptions;
pub(super) mod tables;
mod visit;
pub(super) mod words;
mod writes;

use datafusion::common::{DataFusionError, Result};
use datafusion::config::SqlParserOptions;
use datafusion::sql::parser as host;
use datafusion::sql::parser::{DFParser, DFParserBuilder, ParserInput};
use datafusion::sql::sqlparser::ast::{self, Ident, ObjectName};
use datafusion::sql::sqlparser::dialect::{Dialect, PostgreSqlDialect, SQLiteDialect, dialect_from_str};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;
use merged_index_dialect::{Origin, has_json_operator, parse_query};

use alterations::parse_alter_table;
use indexes::{parse_merged_index, parse_plain_index};
pub(crate) use limits::check_limits;
use objects::parse_object_change;
pub use split::{Script, split_script};
pub(super) use statement::{CopyFrom, CreateIndex, IndexMember, Key, Statement, standard};
use tables::parse_table;
pub(super) use visit::visit_tables;
use words::{parse_names, parse_options, take_words};

use crate::error::{invalid, refuse};

/// What the session's dialect cannot read is tried as PostgreSQL's, and then as SQLite's.
pub(super) fn parse(sql: &str, options: &SqlParserOptions, origin: Option<Origin>) -> Result<Statement> {
    let own = dialect_of(options)?;
    check_limits(sql, &*own)?;
    let mut dialects: [&dyn Dialect; 3] = [&*own, &PostgreSqlDialect {}, &SQLiteDialect {}];
    if origin == Some(Origin::Postgres) || has_json_operator(sql) && !own.supports_lambda_functions() {
        dialects.swap(0, 1);
    }
    let parse_in = |dialect| whole(sql.into(), dialect, options, |host| parse_statement(host, sql, origin));
    let reworded = || {
        let write = writes::reworded(sql)?;
        let statement =
            whole(write.tokens.into(), &PostgreSqlDialect {}, options, |host| host.parse_statement()).ok()?;
        Some(if write.overrides { Statement::Overriding(statement) } else { Statement::Host(statement) })
    };
    // It would be read as the table's name.
    let has_only = sql.split_whitespace().take(3).any(|word| word.eq_ignore_ascii_case("only"));
    has_only.then(reworded).flatten().map_or_else(|| parse_in(dialects[0]), Ok).or_else(|error| {
        dialects[1..].iter().find_map(|&dialect| parse_in(dialect).ok()).or_else(reworded).ok_or(error)
    })
}

/// With none of our own grammar.
pub(super) fn parse_in_host(sql: &str, options: &SqlParserOptions) -> Result<host::Statement> {
    let parse_in = |dialect| whole(sql.into(), dialect, options, |host| host.parse_statement());
    let own = dialect_of(options)?;
    parse_in(&*own).or_else(|error| parse_in(&PostgreSqlDialect {}).map_err(|_| error))
}

fn dialect_of(options: &SqlParserOptions) -> Result<Box<dyn Dialect>> {
    dialect_from_str(options.dialect).ok_or_else(|| invalid(format!("unknown SQL dialect {}", options.dialect)))
}

fn whole<T>(
    input: ParserInput,
    dialect: &dyn Dialect,
    options: &SqlParserOptions,
    parse: impl FnOnce(&mut DFParser) -> Result<T>,
) -> Result<T> {
    let mut host = DFParserBuilder::new(input)
        .with_dialect(dialect)
        .with_recursion_limit(options.recursion_limit.get())
        .build()?;
    let statement = parse(&mut host).map_err(|error| with_advice_on_nesting(error, options))?;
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

fn parse_statement(host: &mut DFParser, sql: &str, origin: Option<Origin>) -> Result<Statement> {
    let parser = &mut host.parser;
    Ok(if take_words(parser, &["CREATE", "MERGED", "INDEX"]) {
        Statement::CreateIndex(parse_merged_index(parser)?)
    } else if take_words(parser, &["CREATE", "INDEX"]) {
        parse_plain_index(parser, false, origin)?
    } else if take_words(parser, &["CREATE", "UNIQUE", "INDEX"]) {
        parse_plain_index(parser, true, origin)?
    } else if let Some(table) = parse_table(parser, sql, origin)? {
        Statement::CreateTable(Box::new(table))
    } else if take_words(parser, &["ALTER", "TABLE"]) {
        Statement::AlterTable(parse_alter_table(parser)?)
    } else if let Some((name, change)) = subscriptions::parse_subscription(parser)? {
        Statement::Subscription(name, change)
    } else if let Some(change) = parse_object_change(parser)? {
        Statement::ChangeObject(change)
    } else if take_words(parser, &["SET", "CONSTRAINTS"]) {
        let names = if take_words(parser, &["ALL"]) {
            Vec::new()
        } else {
            parser.parse_comma_separated(Parser::parse_identifier)?
        };
        let timing = parser.expect_one_of_keywords(&[Keyword::DEFERRED, Keyword::IMMEDIATE])?;
        Statement::SetConstraints(names, timing == Keyword::DEFERRED)
    } else if ["COMMENT ON", "ANALYZE", "VACUUM", "LOCK TABLE"]
        .iter()
        .any(|own| take_words(parser, &Vec::from_iter(own.split(' '))))
    {
        while !matches!(parser.peek_token_ref().token, Token::SemiColon | Token::EOF) {
            parser.advance_token();
        }
        Statement::Needless
    } else if take_words(parser, &["TABLE"]) {
        let query = parse_query(&format!("SELECT * FROM {}", parser.parse_object_name(false)?))?;
        Statement::Host(statement::standard(ast::Statement::Query(query)))
    } else if take_words(parser, &["SUGGEST", "MERGED", "INDEXES"]) {
        Statement::SuggestIndexes
    } else if take_words(parser, &["EXPORT", "DATABASE"]) {
        let folder = parser.parse_literal_string()?;
        let _only_format = parser.consume_token(&Token::LParen)
            && take_words(parser, &["FORMAT", "PARQUET"])
            && parser.consume_token(&Token::RParen);
        Statement::Export(folder)
    } else if take_words(parser, &["IMPORT", "DATABASE"]) {
        Statement::Import(parser.parse_literal_string()?)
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
            path: (!take_words(parser, &["STDIN"])).then(|| parser.parse_literal_string()).transpose()?,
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
