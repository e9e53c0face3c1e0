//! Parses the statements that create and change sequences, enums and domains, and that rename indexes and views.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{ColumnOption, DataType, Ident, ObjectName};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;
use merged_index_storage::Domain;

use super::words::{expect_words, in_brackets, is_ahead, take_words};
use crate::error::{invalid, refuse};

pub enum ObjectChange {
    CreateSequence {
        name: ObjectName,
        if_not_exists: bool,
        options: SequenceOptions,
    },
    AlterSequence {
        name: ObjectName,
        if_exists: bool,
        options: SequenceOptions,
    },
    CreateEnum(ObjectName, Vec<String>),
    /// `beside` is a label, and whether the new one comes after it.
    AddLabel {
        name: ObjectName,
        label: String,
        if_not_exists: bool,
        beside: Option<(String, bool)>,
    },
    CreateDomain(ObjectName, Domain),
    DropTypes {
        names: Vec<ObjectName>,
        if_exists: bool,
    },
    RenameIndex(ObjectName, Ident),
    RenameView(ObjectName, Ident),
}

/// What is `None` stays as it is. An inner `None` asks for the usual value.
#[derive(Clone, Default)]
pub struct SequenceOptions {
    pub name: Option<ObjectName>,
    pub data_type: Option<DataType>,
    pub step: Option<i64>,
    pub least: Option<Option<i64>>,
    pub greatest: Option<Option<i64>>,
    pub start: Option<i64>,
    pub restart: Option<Option<i64>>,
    pub cycles: Option<bool>,
    pub owner: Option<Option<ObjectName>>,
}

/// `None` for any other statement.
pub(super) fn parse_object_change(parser: &mut Parser) -> Result<Option<ObjectChange>> {
    let name = |parser: &mut Parser| parser.parse_object_name(false);
    Ok(Some(
        if take_words(parser, &["CREATE", "SEQUENCE"]) || take_words(parser, &["CREATE", "UNLOGGED", "SEQUENCE"]) {
            let if_not_exists = take_words(parser, &["IF", "NOT", "EXISTS"]);
            ObjectChange::CreateSequence {
                if_not_exists,
                name: name(parser)?,
                options: parse_sequence_options(parser)?,
            }
        } else if take_words(parser, &["ALTER", "SEQUENCE"]) {
            let if_exists = take_words(parser, &["IF", "EXISTS"]);
            ObjectChange::AlterSequence { if_exists, name: name(parser)?, options: parse_sequence_options(parser)? }
        } else if take_words(parser, &["CREATE", "TYPE"]) {
            let name = name(parser)?;
            if !take_words(parser, &["AS", "ENUM"]) {
                return refuse!("type {name} is not an enum, the one kind that CREATE TYPE makes here");
            }
            let labels =
                |parser: &mut Parser| parser.parse_comma_separated0(Parser::parse_literal_string, Token::RParen);
            ObjectChange::CreateEnum(name, in_brackets(parser, labels)?)
        } else if take_words(parser, &["ALTER", "TYPE"]) {
            let name = name(parser)?;
            expect_words(parser, &["ADD", "VALUE"])?;
            let (if_not_exists, label) = (take_words(parser, &["IF", "NOT", "EXISTS"]), parser.parse_literal_string()?);
            let is_after = take_words(parser, &["AFTER"]);
            let other =
                (is_after || take_words(parser, &["BEFORE"])).then(|| parser.parse_literal_string()).transpose()?;
            ObjectChange::AddLabel { name, label, if_not_exists, beside: other.map(|other| (other, is_after)) }
        } else if take_words(parser, &["CREATE", "DOMAIN"]) {
            ObjectChange::CreateDomain(name(parser)?, parse_domain(parser)?)
        } else if take_words(parser, &["DROP", "TYPE"]) || take_words(parser, &["DROP", "DOMAIN"]) {
            let (if_exists, names) = (take_words(parser, &["IF", "EXISTS"]), parser.parse_comma_separated(name)?);
            super::words::take_cascade(parser);
            ObjectChange::DropTypes { names, if_exists }
        } else if take_words(parser, &["ALTER", "INDEX"]) {
            let name = name(parser)?;
            expect_words(parser, &["RENAME", "TO"])?;
            ObjectChange::RenameIndex(name, parser.parse_identifier()?)
        } else if take_words(parser, &["ALTER", "VIEW"]) {
            let name = name(parser)?;
            expect_words(parser, &["RENAME", "TO"])?;
            ObjectChange::RenameView(name, parser.parse_identifier()?)
        } else {
            return Ok(None);
        },
    ))
}

fn parse_domain(parser: &mut Parser) -> Result<Domain> {
    take_words(parser, &["AS"]);
    let mut domain =
        Domain { base: parser.parse_data_type()?.to_string(), default: None, not_null: false, checks: Vec::new() };
    loop {
        let name = take_words(parser, &["CONSTRAINT"]).then(|| parser.parse_identifier()).transpose()?;
        if take_words(parser, &["CHECK"]) {
            let condition = in_brackets(parser, |parser| parser.parse_expr())?;
            domain.checks.push((name.map(|name| name.value).unwrap_or_default(), condition.to_string()));
        } else if is_ahead(parser, 0, &["DEFAULT", "NOT", "NULL", "COLLATE"]) {
            match parser.parse_optional_column_option()? {
                Some(ColumnOption::Default(default)) => domain.default = Some(default.to_string()),
                Some(option) => domain.not_null |= option == ColumnOption::NotNull,
                None => return Ok(domain),
            }
        } else {
            return Ok(domain);
        }
    }
}

pub(super) fn parse_sequence_options(parser: &mut Parser) -> Result<SequenceOptions> {
    let number = |parser: &mut Parser| {
        let text = parser.parse_number()?.to_string();
        text.parse::<i64>().map_err(|_| invalid(format!("a sequence counts in BIGINT, which does not have {text}")))
    };
    let mut options = SequenceOptions::default();
    loop {
        if take_words(parser, &["AS"]) {
            options.data_type = Some(parser.parse_data_type()?);
        } else if take_words(parser, &["INCREMENT", "BY"]) || take_words(parser, &["INCREMENT"]) {
            options.step = Some(number(parser)?);
        } else if take_words(parser, &["MINVALUE"]) {
            options.least = Some(Some(number(parser)?));
        } else if take_words(parser, &["MAXVALUE"]) {
            options.greatest = Some(Some(number(parser)?));
        } else if take_words(parser, &["NO", "MINVALUE"]) {
            options.least = Some(None);
        } else if take_words(parser, &["NO", "MAXVALUE"]) {
            options.greatest = Some(None);
        } else if take_words(parser, &["START", "WITH"]) || take_words(parser, &["START"]) {
            options.start = Some(number(parser)?);
        } else if take_words(parser, &["RESTART"]) {
            let has_number = take_words(parser, &["WITH"])
                || matches!(parser.peek_token_ref().token, Token::Number(..) | Token::Minus);
            options.restart = Some(has_number.then(|| number(parser)).transpose()?);
        } else if take_words(parser, &["CACHE"]) {
            number(parser)?;
        } else if take_words(parser, &["CYCLE"]) {
            options.cycles = Some(true);
        } else if take_words(parser, &["NO", "CYCLE"]) {
            options.cycles = Some(false);
        } else if take_words(parser, &["OWNED", "BY"]) {
            options.owner =
                Some((!take_words(parser, &["NONE"])).then(|| parser.parse_object_name(false)).transpose()?);
        } else if take_words(parser, &["SEQUENCE", "NAME"]) {
            options.name = Some(parser.parse_object_name(false)?);
        } else {
            return Ok(options);
        }
    }
}
