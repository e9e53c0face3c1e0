//! Parses `CREATE INDEX`, `CREATE UNIQUE INDEX` and both forms of `CREATE MERGED INDEX`.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Ident, ObjectName};
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;
use merged_index_dialect::Origin;

use super::constraints::{ConstraintKind, ConstraintSpec, UniqueSpec, parse_key, parse_nulls};
use super::statement::{CreateIndex, IndexMember, Key, Statement};
use super::words::{expect_words, is_ahead, parse_names, skip_brackets, take_words};
use crate::error::refuse;

const OTHER_JOINS: [&str; 6] = ["LEFT", "RIGHT", "FULL", "CROSS", "NATURAL", "OUTER"];

/// One in PostgreSQL's or SQLite's words, or from a dump, holds only what finds the rows, as theirs do.
pub(super) fn parse_plain_index(parser: &mut Parser, is_unique: bool, origin: Option<Origin>) -> Result<Statement> {
    let mut is_foreign = take_words(parser, &["CONCURRENTLY"]) || origin.is_some();
    let if_not_exists = take_words(parser, &["IF", "NOT", "EXISTS"]);
    let name = (!is_ahead(parser, 0, &["ON"])).then(|| parser.parse_identifier()).transpose()?;
    expect_words(parser, &["ON"])?;
    take_words(parser, &["ONLY"]);
    let table = parser.parse_object_name(false)?;
    let has_method = take_words(parser, &["USING"]);
    let is_ordered =
        !has_method || ["btree", "hash", "brin"].contains(&&*parser.next_token().to_string().to_lowercase());
    let (key, include, nulls_are_equal) = (parse_key(parser)?, parse_include(parser)?, parse_nulls(parser));
    if take_words(parser, &["WITH"]) {
        skip_brackets(parser);
    }
    let condition = take_words(parser, &["WHERE"]).then(|| parser.parse_expr().map(Box::new)).transpose()?;
    if parser.peek_token_ref().token == Token::Comma {
        return refuse!("CREATE MERGED INDEX takes two tables or more, and CREATE INDEX one: this names more");
    }
    is_foreign |= has_method || condition.is_some() || name.is_none();
    if is_unique {
        let kind = ConstraintKind::Unique(UniqueSpec { key, condition, nulls_are_equal, is_index: true });
        return Ok(Statement::CreateUniqueIndex { table, if_not_exists, constraint: ConstraintSpec::new(name, kind) });
    }
    let columns = key.into_iter().map(|part| if let Expr::Identifier(name) = part { Some(name) } else { None });
    let key = columns.collect::<Option<_>>().filter(|_| is_ordered).map_or(Key::Unsupported, Key::Listed);
    let member = IndexMember { table, alias: None, key, include: include.or(is_foreign.then(Vec::new)) };
    Ok(Statement::CreateIndex(CreateIndex { name, if_not_exists, members: vec![member] }))
}

pub(super) fn parse_merged_index(parser: &mut Parser) -> Result<CreateIndex> {
    let if_not_exists = take_words(parser, &["IF", "NOT", "EXISTS"]);
    if take_words(parser, &["ON"]) {
        return refuse!("an index needs a name, before ON");
    }
    let name = Some(parser.parse_identifier()?);
    if !take_words(parser, &["ON"]) {
        return Ok(parser.expected("ON", parser.peek_token())?);
    }
    let table = parser.parse_object_name(false)?;
    let is_list = parser.peek_token_ref().token == Token::LParen;
    let members = if is_list { parse_list(parser, table)? } else { parse_joins(parser, table)? };
    if members.len() == 1 {
        return refuse!("CREATE MERGED INDEX takes two tables or more, and CREATE INDEX one: this names 1");
    }
    Ok(CreateIndex { name, if_not_exists, members })
}

fn parse_list(parser: &mut Parser, mut table: ObjectName) -> Result<Vec<IndexMember>> {
    let mut members = Vec::new();
    loop {
        members.push(IndexMember {
            table,
            alias: None,
            key: Key::Listed(parse_names(parser)?),
            include: parse_include(parser)?,
        });
        if take_words(parser, &["JOIN"]) {
            return refuse!("an index is either a list of tables with their keys, or a join: with JOIN, list no key");
        }
        if !parser.consume_token(&Token::Comma) {
            return Ok(members);
        }
        table = parser.parse_object_name(false)?;
    }
}

fn parse_joins(parser: &mut Parser, table: ObjectName) -> Result<Vec<IndexMember>> {
    let mut members =
        vec![IndexMember { table, alias: parse_alias(parser)?, include: parse_include(parser)?, key: Key::Implied }];
    while take_words(parser, &["JOIN"]) || take_words(parser, &["INNER", "JOIN"]) {
        let (table, alias, include) = (parser.parse_object_name(false)?, parse_alias(parser)?, parse_include(parser)?);
        let key = if take_words(parser, &["USING"]) {
            Key::Using(parse_names(parser)?)
        } else if take_words(parser, &["ON"]) {
            Key::On(equalities(parser.parse_expr()?)?)
        } else {
            return Ok(parser.expected("ON or USING", parser.peek_token())?);
        };
        let include = if include.is_some() { include } else { parse_include(parser)? };
        members.push(IndexMember { table, alias, key, include });
    }
    if let Some(kind) = OTHER_JOINS.iter().find(|kind| take_words(parser, &[kind])) {
        return refuse!(
            "an index cannot be declared with a {kind} join: write JOIN … ON, and it serves outer joins too"
        );
    }
    if members.len() == 1 {
        return Ok(parser.expected("a list of key columns, or JOIN", parser.peek_token())?);
    }
    Ok(members)
}

fn parse_alias(parser: &mut Parser) -> Result<Option<Ident>, ParserError> {
    let mut keywords = ["JOIN", "INNER", "ON", "USING", "INCLUDE"].iter().chain(&OTHER_JOINS);
    let is_name = matches!(&parser.peek_token_ref().token, Token::Word(word)
        if word.quote_style.is_some() || !keywords.any(|keyword| word.value.eq_ignore_ascii_case(keyword)));
    (take_words(parser, &["AS"]) || is_name).then(|| parser.parse_identifier()).transpose()
}

fn parse_include(parser: &mut Parser) -> Result<Option<Vec<Ident>>, ParserError> {
    take_words(parser, &["INCLUDE"]).then(|| parse_names(parser)).transpose()
}

fn equalities(condition: Expr) -> Result<Vec<[Vec<Ident>; 2]>> {
    let (mut waiting, mut pairs) = (vec![condition], Vec::new());
    while let Some(condition) = waiting.pop() {
        match condition {
            Expr::Nested(inner) => waiting.push(*inner),
            Expr::BinaryOp { left, op: BinaryOperator::And, right } => waiting.extend([*right, *left]),
            Expr::BinaryOp { ref left, op: BinaryOperator::Eq, ref right }
                if column(left).and(column(right)).is_some() =>
            {
                pairs.push([left, right].map(|side| column(side).unwrap_or_default()))
            }
            other => {
                return refuse!(
                    "an index cannot be declared on {other}: its joins can only make columns equal, with = and AND. Put \
                     other conditions in the queries"
                );
            }
        }
    }
    Ok(pairs)
}

fn column(expression: &Expr) -> Option<Vec<Ident>> {
    match expression {
        Expr::Identifier(name) => Some(vec![name.clone()]),
        Expr::CompoundIdentifier(parts) => Some(parts.clone()),
        Expr::Nested(inner) => column(inner),
        _ => None,
    }
}
