//! Parses constraints, of a table or of a column.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Ident, ObjectName};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;
use merged_index_storage::{Action, Timing};

use super::words::{
    expect_words, in_brackets, is_ahead, is_bracket_next, parse_names, skip_brackets, skip_item, take_words,
};
use crate::error::refuse;

#[derive(Clone)]
pub struct ConstraintSpec {
    pub name: Option<Ident>,
    pub kind: ConstraintKind,
    pub timing: Timing,
    pub is_validated: bool,
}

#[derive(Clone)]
pub enum ConstraintKind {
    PrimaryKey(Vec<Ident>),
    Unique(UniqueSpec),
    Check(Box<Expr>),
    Foreign(ForeignSpec),
    /// One that would not be enforced, and why.
    Unsupported(&'static str),
}

#[derive(Clone, Default)]
pub struct UniqueSpec {
    pub key: Vec<Expr>,
    pub condition: Option<Box<Expr>>,
    pub nulls_are_equal: bool,
    pub is_index: bool,
}

#[derive(Clone)]
pub struct ForeignSpec {
    pub columns: Vec<Ident>,
    pub parent: ObjectName,
    /// None for the primary key.
    pub parent_columns: Vec<Ident>,
    /// With the columns that it sets, if not all.
    pub on_delete: (Action, Vec<Ident>),
    pub on_update: Action,
    pub matches_fully: bool,
}

impl ConstraintSpec {
    pub fn new(name: Option<Ident>, kind: ConstraintKind) -> Self {
        Self { name, kind, timing: Timing::Immediate, is_validated: true }
    }
}

/// Whether a table's constraint is next. A column may be named `key` or `index`, or even `exclude`.
pub(super) fn is_constraint_next(parser: &Parser) -> bool {
    let is_before_bracket = parser.peek_nth_token_ref(1).token == Token::LParen;
    is_ahead(parser, 0, &["CONSTRAINT", "PRIMARY", "FOREIGN", "UNIQUE", "CHECK"])
        || is_ahead(parser, 0, &["EXCLUDE"]) && (is_before_bracket || is_ahead(parser, 1, &["USING"]))
}

pub(super) fn parse_table_constraint(parser: &mut Parser) -> Result<ConstraintSpec> {
    let name = take_words(parser, &["CONSTRAINT"]).then(|| parser.parse_identifier()).transpose()?;
    match parse_constraint(parser, name, None)? {
        Some(constraint) => Ok(constraint),
        None => Ok(parser.expected("a constraint", parser.peek_token())?),
    }
}

/// That of a `column` lists no columns of its own.
pub(super) fn parse_constraint(
    parser: &mut Parser,
    name: Option<Ident>,
    column: Option<&Ident>,
) -> Result<Option<ConstraintSpec>> {
    let key =
        |parser: &mut Parser| column.map_or_else(|| parse_key(parser), |own| Ok(vec![Expr::Identifier(own.clone())]));
    let mut kind = if take_words(parser, &["PRIMARY", "KEY"]) {
        let name = |part| match part {
            Expr::Identifier(name) => Ok(name),
            other => refuse!("a PRIMARY KEY lists columns, and {other} is not one"),
        };
        let columns = key(parser)?.into_iter().map(name).collect::<Result<_>>()?;
        let _order = take_words(parser, &["ASC"]) || take_words(parser, &["DESC"]);
        ConstraintKind::PrimaryKey(columns)
    } else if take_words(parser, &["UNIQUE"]) {
        ConstraintKind::Unique(UniqueSpec {
            nulls_are_equal: parse_nulls(parser),
            key: key(parser)?,
            ..UniqueSpec::default()
        })
    } else if take_words(parser, &["CHECK"]) {
        ConstraintKind::Check(Box::new(in_brackets(parser, |parser| parser.parse_expr())?))
    } else if let Some(column) = column.filter(|_| is_ahead(parser, 0, &["REFERENCES"])) {
        ConstraintKind::Foreign(parse_references(parser, vec![column.clone()])?)
    } else if column.is_none() && take_words(parser, &["FOREIGN", "KEY"]) {
        let columns = parse_names(parser)?;
        ConstraintKind::Foreign(parse_references(parser, columns)?)
    } else if column.is_none() && take_words(parser, &["EXCLUDE"]) {
        skip_item(parser);
        ConstraintKind::Unsupported("an EXCLUDE constraint")
    } else {
        return Ok(None);
    };
    let (mut timing, mut is_validated) = (Timing::Immediate, true);
    loop {
        if take_words(parser, &["INCLUDE"]) || take_words(parser, &["WITH"]) {
            skip_brackets(parser);
        } else if take_words(parser, &["INITIALLY", "DEFERRED"]) {
            timing = Timing::Deferred;
        } else if take_words(parser, &["DEFERRABLE"]) {
            timing = if timing == Timing::Deferred { timing } else { Timing::Deferrable };
        } else if take_words(parser, &["NOT", "VALID"]) {
            is_validated = false;
        } else if take_words(parser, &["ON", "CONFLICT"]) {
            let is_plain = is_ahead(parser, 0, &["ABORT", "FAIL", "ROLLBACK"]);
            parser.advance_token();
            kind = if is_plain { kind } else { ConstraintKind::Unsupported("a key with an ON CONFLICT rule") };
        } else if ![["NOT", "DEFERRABLE"], ["INITIALLY", "IMMEDIATE"], ["NO", "INHERIT"]]
            .iter()
            .any(|own| take_words(parser, own))
        {
            return Ok(Some(ConstraintSpec { name, kind, timing, is_validated }));
        }
    }
}

/// Whether NULLs count as equal.
pub(super) fn parse_nulls(parser: &mut Parser) -> bool {
    !take_words(parser, &["NULLS", "DISTINCT"]) && take_words(parser, &["NULLS", "NOT", "DISTINCT"])
}

/// The parts of an index's key. Their orders and operator classes change no result.
pub fn parse_key(parser: &mut Parser) -> Result<Vec<Expr>> {
    let part = |parser: &mut Parser| {
        let is_name = matches!(parser.peek_nth_token_ref(1).token, Token::Comma | Token::RParen);
        let mut part = if is_name { Expr::Identifier(parser.parse_identifier()?) } else { parser.parse_expr()? };
        skip_item(parser);
        loop {
            part = match part {
                Expr::Nested(inner) => *inner,
                Expr::Collate { expr, collation } if collation.to_string().eq_ignore_ascii_case("nocase") => {
                    let lowered = merged_index_dialect::parse_expression(&format!("lower({expr})"));
                    return Ok(lowered.unwrap_or(*expr));
                }
                Expr::Collate { expr, .. } => *expr,
                other => return Ok(other),
            };
        }
    };
    Ok(in_brackets(parser, |parser| parser.parse_comma_separated(part))?)
}

fn parse_references(parser: &mut Parser, columns: Vec<Ident>) -> Result<ForeignSpec> {
    expect_words(parser, &["REFERENCES"])?;
    let names = |parser: &mut Parser| if is_bracket_next(parser) { parse_names(parser) } else { Ok(Vec::new()) };
    let (parent, parent_columns) = (parser.parse_object_name(false)?, names(parser)?);
    let (on_delete, on_update) = Default::default();
    let mut key = ForeignSpec { columns, parent, parent_columns, on_delete, on_update, matches_fully: false };
    loop {
        if take_words(parser, &["ON", "DELETE"]) {
            key.on_delete = (parse_action(parser)?, names(parser)?);
        } else if take_words(parser, &["ON", "UPDATE"]) {
            key.on_update = parse_action(parser)?;
        } else if take_words(parser, &["MATCH", "FULL"]) {
            key.matches_fully = true;
        } else if !take_words(parser, &["MATCH", "SIMPLE"]) {
            return Ok(key);
        }
    }
}

fn parse_action(parser: &mut Parser) -> Result<Action> {
    let actions: [(&[&str], _); 5] = [
        (&["NO", "ACTION"], Action::NoAction),
        (&["RESTRICT"], Action::Restrict),
        (&["CASCADE"], Action::Cascade),
        (&["SET", "NULL"], Action::SetNull(Vec::new())),
        (&["SET", "DEFAULT"], Action::SetDefault(Vec::new())),
    ];
    match actions.into_iter().find(|(words, _)| take_words(parser, words)) {
        Some((_, action)) => Ok(action),
        None => Ok(parser.expected("NO ACTION, RESTRICT, CASCADE, SET NULL or SET DEFAULT", parser.peek_token())?),
    }
}
