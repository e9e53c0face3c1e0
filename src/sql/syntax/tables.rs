//! Parses `CREATE TABLE`.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{ColumnOption, DataType, Expr, Ident, ObjectName, Query};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;
use merged_index_dialect::{Origin, parse_query};
use merged_index_storage::Generated;

use super::constraints::{ConstraintSpec, is_constraint_next, parse_constraint, parse_key, parse_table_constraint};
use super::objects::{SequenceOptions, parse_sequence_options};
use super::words::{expect_words, in_brackets, is_ahead, is_bracket_next, skip_brackets, take_words};
use crate::error::refuse;

const OPTION_STARTS: [&str; 11] =
    ["CONSTRAINT", "PRIMARY", "NOT", "NULL", "UNIQUE", "CHECK", "DEFAULT", "COLLATE", "REFERENCES", "GENERATED", "AS"];

#[derive(Clone)]
pub struct TableSpec {
    pub name: ObjectName,
    pub or_replace: bool,
    pub if_not_exists: bool,
    pub columns: Vec<ColumnSpec>,
    /// Those of the columns too.
    pub constraints: Vec<ConstraintSpec>,
    pub query: Option<Box<Query>>,
    pub inherits: Vec<ObjectName>,
    pub partition_key: Vec<Expr>,
    /// The whole statement, for DataFusion if the table is not to be stored.
    pub text: String,
}

#[derive(Clone)]
pub struct ColumnSpec {
    pub name: Ident,
    pub data_type: Option<DataType>,
    pub not_null: bool,
    pub default: Option<Expr>,
    pub generated: Option<(Generated, SequenceOptions)>,
    pub collation: Option<ObjectName>,
}

impl TableSpec {
    pub fn new(name: ObjectName, text: String) -> Self {
        let (columns, constraints, inherits, partition_key) = Default::default();
        Self {
            name,
            or_replace: false,
            if_not_exists: false,
            columns,
            constraints,
            query: None,
            inherits,
            partition_key,
            text,
        }
    }
}

/// `None` for any other statement, and for a temporary table.
pub(super) fn parse_table(parser: &mut Parser, sql: &str, origin: Option<Origin>) -> Result<Option<TableSpec>> {
    let or_replace = take_words(parser, &["CREATE", "OR", "REPLACE", "TABLE"]);
    if !(or_replace || take_words(parser, &["CREATE", "TABLE"]) || take_words(parser, &["CREATE", "UNLOGGED", "TABLE"]))
    {
        return Ok(None);
    }
    let if_not_exists = take_words(parser, &["IF", "NOT", "EXISTS"]);
    let mut table =
        TableSpec { or_replace, if_not_exists, ..TableSpec::new(parser.parse_object_name(false)?, sql.into()) };
    if take_words(parser, &["PARTITION", "OF"]) {
        return refuse!(
            "a partitioned table is one table here, which takes all rows: leave out its partition {}",
            table.name
        );
    }
    if parser.consume_token(&Token::LParen) {
        while !parser.consume_token(&Token::RParen) {
            if take_words(parser, &["LIKE"]) {
                table.query = Some(without_rows(&format!("SELECT * FROM {}", parser.parse_object_name(false)?))?);
                if !table.columns.is_empty() || parser.peek_token_ref().token != Token::RParen {
                    return refuse!(
                        "LIKE copies the names and types of columns, and stands alone: start from SHOW CREATE TABLE for more"
                    );
                }
            } else if is_constraint_next(parser) {
                table.constraints.push(parse_table_constraint(parser)?);
            } else {
                table.columns.push(parse_column(parser, &mut table.constraints, origin)?);
            }
            // SQLite needs no comma between constraints.
            if parser.peek_token_ref().token != Token::RParen && !is_constraint_next(parser) {
                parser.expect_token(&Token::Comma)?;
            }
        }
    }
    loop {
        if take_words(parser, &["INHERITS"]) {
            table.inherits =
                in_brackets(parser, |parser| parser.parse_comma_separated(|own| own.parse_object_name(false)))?;
        } else if take_words(parser, &["PARTITION", "BY"]) {
            parser.advance_token();
            table.partition_key = parse_key(parser)?;
        } else if take_words(parser, &["WITH"]) {
            skip_brackets(parser);
        } else if take_words(parser, &["AS"]) || is_ahead(parser, 0, &["SELECT"]) {
            let query = parser.parse_query()?;
            let is_empty = !take_words(parser, &["WITH", "DATA"]) && take_words(parser, &["WITH", "NO", "DATA"]);
            table.query = Some(if is_empty { without_rows(&query.to_string())? } else { query });
            return Ok(Some(table));
        } else if !(take_words(parser, &["WITHOUT", "ROWID"])
            || take_words(parser, &["STRICT"])
            || parser.consume_token(&Token::Comma))
        {
            return Ok(Some(table));
        }
    }
}

fn without_rows(query: &str) -> Result<Box<Query>> {
    parse_query(&format!("SELECT * FROM ({query}) LIMIT 0"))
}

pub(super) fn parse_column(
    parser: &mut Parser,
    constraints: &mut Vec<ConstraintSpec>,
    origin: Option<Origin>,
) -> Result<ColumnSpec> {
    let name = parser.parse_identifier()?;
    let has_type = |parser: &Parser| {
        matches!(parser.peek_token_ref().token, Token::Word(_)) && !is_ahead(parser, 0, &OPTION_STARTS)
    };
    let data_type = match has_type(parser) {
        false => None,
        true if origin != Some(Origin::Sqlite) => Some(parser.parse_data_type()?),
        // There any words will do.
        true => {
            let words: Vec<_> =
                std::iter::from_fn(|| has_type(parser).then(|| parser.next_token().to_string())).collect();
            let size = |parser: &mut Parser| parser.parse_comma_separated(|own| Ok(own.parse_expr()?.to_string()));
            let sizes = if is_bracket_next(parser) { in_brackets(parser, size)? } else { Vec::new() };
            Some(DataType::Custom(Ident::new(words.join(" ")).into(), sizes))
        }
    };
    let mut column = ColumnSpec { name, data_type, not_null: false, default: None, generated: None, collation: None };
    loop {
        let name = take_words(parser, &["CONSTRAINT"]).then(|| parser.parse_identifier()).transpose()?;
        if let Some(constraint) = parse_constraint(parser, name, Some(&column.name))? {
            constraints.push(constraint);
        } else if take_words(parser, &["NOT", "NULL"]) {
            column.not_null = true;
        } else if take_words(parser, &["ON", "CONFLICT"]) {
            parser.advance_token();
        } else if is_ahead(parser, 0, &["DEFAULT", "COMMENT", "NULL"]) {
            if let Some(ColumnOption::Default(default)) = parser.parse_optional_column_option()? {
                column.default = Some(default);
            }
        } else if take_words(parser, &["COLLATE"]) {
            column.collation = Some(parser.parse_object_name(false)?);
        } else if take_words(parser, &["AUTOINCREMENT"]) || take_words(parser, &["AUTO_INCREMENT"]) {
            column.generated = Some((Generated::AboveAll, SequenceOptions::default()));
        } else if is_ahead(parser, 0, &["GENERATED", "AS"]) {
            column.generated = Some(parse_generated(parser)?);
        } else {
            return Ok(column);
        }
    }
}

pub(super) fn parse_generated(parser: &mut Parser) -> Result<(Generated, SequenceOptions)> {
    let is_by_default =
        !take_words(parser, &["GENERATED", "ALWAYS"]) && take_words(parser, &["GENERATED", "BY", "DEFAULT"]);
    expect_words(parser, &["AS"])?;
    if !take_words(parser, &["IDENTITY"]) {
        let value = in_brackets(parser, |parser| parser.parse_expr())?;
        let _either_is_stored = take_words(parser, &["STORED"]) || take_words(parser, &["VIRTUAL"]);
        return Ok((Generated::Stored(value.to_string()), SequenceOptions::default()));
    }
    let options =
        if is_bracket_next(parser) { in_brackets(parser, parse_sequence_options)? } else { SequenceOptions::default() };
    Ok((if is_by_default { Generated::ByDefault } else { Generated::Always }, options))
}
