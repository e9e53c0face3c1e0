//! Parses `ALTER TABLE`.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{DataType, Expr, Ident, ObjectName};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;
use merged_index_storage::Generated;

use super::constraints::{ConstraintSpec, is_constraint_next, parse_table_constraint};
use super::objects::{SequenceOptions, parse_sequence_options};
use super::tables::{ColumnSpec, parse_column, parse_generated};
use super::words::{expect_words, in_brackets, is_ahead, skip_item, take_cascade, take_words};
use crate::error::refuse;

pub struct AlterTable {
    pub name: ObjectName,
    pub if_exists: bool,
    pub alterations: Vec<Alteration>,
}

#[derive(Clone)]
pub enum Alteration {
    AddColumn { column: Box<ColumnSpec>, constraints: Vec<ConstraintSpec>, if_not_exists: bool },
    DropColumn { name: Ident, if_exists: bool, cascade: bool },
    Column(Ident, Box<ColumnChange>),
    AddConstraint(ConstraintSpec),
    DropConstraint { name: Ident, if_exists: bool, cascade: bool },
    Validate(Ident),
    RenameConstraint(Ident, Ident),
    Rename(Ident),
    Attach(ObjectName, Bound),
}

#[derive(Clone)]
pub enum ColumnChange {
    Rename(Ident),
    Type {
        to: DataType,
        using: Option<Box<Expr>>,
    },
    Default(Option<Expr>),
    NotNull(bool),
    AddIdentity(Generated, SequenceOptions),
    DropIdentity {
        if_exists: bool,
    },
    /// Each may be left as it is.
    SetIdentity(Option<Generated>, SequenceOptions),
}

/// Which rows a partition has.
#[derive(Clone)]
pub enum Bound {
    Range(Vec<Expr>, Vec<Expr>),
    List(Vec<Expr>),
    /// By a hash, or those that no other has.
    Other,
}

impl AlterTable {
    pub fn of(name: ObjectName, alteration: Alteration) -> Self {
        Self { name, if_exists: false, alterations: vec![alteration] }
    }
}

pub(super) fn parse_alter_table(parser: &mut Parser) -> Result<AlterTable> {
    let if_exists = take_words(parser, &["IF", "EXISTS"]);
    take_words(parser, &["ONLY"]);
    let mut alter = AlterTable { name: parser.parse_object_name(false)?, if_exists, alterations: Vec::new() };
    loop {
        alter.alterations.push(parse_alteration(parser)?);
        if !parser.consume_token(&Token::Comma) {
            return Ok(alter);
        }
    }
}

fn parse_alteration(parser: &mut Parser) -> Result<Alteration> {
    let renamed = |parser: &mut Parser| {
        let old = parser.parse_identifier()?;
        expect_words(parser, &["TO"]).and_then(|()| Ok((old, parser.parse_identifier()?)))
    };
    let dropped = |parser: &mut Parser| -> Result<_> {
        Ok((take_words(parser, &["IF", "EXISTS"]), parser.parse_identifier()?, take_cascade(parser)))
    };
    Ok(if take_words(parser, &["ADD"]) {
        if is_constraint_next(parser) {
            return parse_table_constraint(parser).map(Alteration::AddConstraint);
        }
        take_words(parser, &["COLUMN"]);
        let (if_not_exists, mut constraints) = (take_words(parser, &["IF", "NOT", "EXISTS"]), Vec::new());
        let column = Box::new(parse_column(parser, &mut constraints, None)?);
        if is_ahead(parser, 0, &["FIRST", "AFTER"]) {
            return refuse!("ADD COLUMN adds at the end, and takes neither FIRST nor AFTER");
        }
        Alteration::AddColumn { column, constraints, if_not_exists }
    } else if take_words(parser, &["DROP", "CONSTRAINT"]) {
        dropped(parser).map(|(if_exists, name, cascade)| Alteration::DropConstraint { name, if_exists, cascade })?
    } else if take_words(parser, &["DROP", "COLUMN"]) || take_words(parser, &["DROP"]) {
        dropped(parser).map(|(if_exists, name, cascade)| Alteration::DropColumn { name, if_exists, cascade })?
    } else if take_words(parser, &["RENAME", "TO"]) {
        Alteration::Rename(parser.parse_identifier()?)
    } else if take_words(parser, &["RENAME", "CONSTRAINT"]) {
        renamed(parser).map(|(old, new)| Alteration::RenameConstraint(old, new))?
    } else if take_words(parser, &["RENAME", "COLUMN"]) || take_words(parser, &["RENAME"]) {
        renamed(parser).map(|(old, new)| Alteration::Column(old, Box::new(ColumnChange::Rename(new))))?
    } else if take_words(parser, &["VALIDATE", "CONSTRAINT"]) {
        Alteration::Validate(parser.parse_identifier()?)
    } else if take_words(parser, &["ALTER", "COLUMN"]) || take_words(parser, &["ALTER"]) {
        Alteration::Column(parser.parse_identifier()?, Box::new(parse_column_change(parser)?))
    } else if take_words(parser, &["ATTACH", "PARTITION"]) {
        Alteration::Attach(parser.parse_object_name(false)?, parse_bound(parser)?)
    } else {
        return Ok(parser.expected("ADD, DROP, RENAME, ALTER or VALIDATE", parser.peek_token())?);
    })
}

fn parse_column_change(parser: &mut Parser) -> Result<ColumnChange> {
    Ok(if take_words(parser, &["TYPE"]) || take_words(parser, &["SET", "DATA", "TYPE"]) {
        let to = parser.parse_data_type()?;
        ColumnChange::Type {
            to,
            using: take_words(parser, &["USING"]).then(|| parser.parse_expr().map(Box::new)).transpose()?,
        }
    } else if take_words(parser, &["SET", "DEFAULT"]) {
        ColumnChange::Default(Some(parser.parse_expr()?))
    } else if take_words(parser, &["DROP", "DEFAULT"]) {
        ColumnChange::Default(None)
    } else if take_words(parser, &["SET", "NOT", "NULL"]) {
        ColumnChange::NotNull(true)
    } else if take_words(parser, &["DROP", "NOT", "NULL"]) {
        ColumnChange::NotNull(false)
    } else if take_words(parser, &["ADD"]) {
        parse_generated(parser).map(|(how, options)| ColumnChange::AddIdentity(how, options))?
    } else if take_words(parser, &["DROP", "IDENTITY"]) {
        ColumnChange::DropIdentity { if_exists: take_words(parser, &["IF", "EXISTS"]) }
    } else if take_words(parser, &["SET", "GENERATED", "ALWAYS"]) {
        ColumnChange::SetIdentity(Some(Generated::Always), parse_sequence_options(parser)?)
    } else if take_words(parser, &["SET", "GENERATED", "BY", "DEFAULT"]) {
        ColumnChange::SetIdentity(Some(Generated::ByDefault), parse_sequence_options(parser)?)
    } else if is_ahead(parser, 0, &["RESTART"]) {
        ColumnChange::SetIdentity(None, parse_sequence_options(parser)?)
    } else {
        return Ok(parser.expected("TYPE, SET, DROP, ADD GENERATED or RESTART", parser.peek_token())?);
    })
}

fn parse_bound(parser: &mut Parser) -> Result<Bound> {
    let values = |parser: &mut Parser| in_brackets(parser, |parser| parser.parse_comma_separated(Parser::parse_expr));
    if take_words(parser, &["FOR", "VALUES", "IN"]) {
        return Ok(Bound::List(values(parser)?));
    }
    if !take_words(parser, &["FOR", "VALUES", "FROM"]) {
        skip_item(parser);
        return Ok(Bound::Other);
    }
    let from = values(parser)?;
    expect_words(parser, &["TO"])?;
    Ok(Bound::Range(from, values(parser)?))
}
