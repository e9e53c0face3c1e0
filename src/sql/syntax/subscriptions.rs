//! Parses the statements on subscriptions.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Ident;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::words::{take_cascade, take_words};
use crate::error::invalid;
use crate::following::SubscriptionChange;

const USAGE: &str = "write CREATE SUBSCRIPTION name CONNECTION '…' PUBLICATION name [WITH (slot_name = '…', enabled = false)], \
    DROP SUBSCRIPTION name, or ALTER SUBSCRIPTION name and then ENABLE, DISABLE, REFRESH PUBLICATION, \
    CONNECTION '…' or SET (slot_name = NONE)";

/// `None` for any other statement.
pub(super) fn parse_subscription(parser: &mut Parser) -> Result<Option<(String, SubscriptionChange)>> {
    let Some(verb) = ["CREATE", "ALTER", "DROP"].into_iter().find(|verb| take_words(parser, &[verb, "SUBSCRIPTION"]))
    else {
        return Ok(None);
    };
    let parsed =
        after_verb(parser, verb).filter(|_| matches!(parser.peek_token_ref().token, Token::EOF | Token::SemiColon));
    // The parser's own errors quote the text, which may have a password.
    parsed.map(Some).ok_or_else(|| invalid(format!("syntax error: {USAGE}")))
}

fn after_verb(parser: &mut Parser, verb: &str) -> Option<(String, SubscriptionChange)> {
    let if_exists = verb == "DROP" && take_words(parser, &["IF", "EXISTS"]);
    let name = folded(parser.parse_identifier().ok()?);
    let change = match verb {
        "CREATE" => creation(parser)?,
        "DROP" => {
            take_cascade(parser);
            SubscriptionChange::Drop { if_exists }
        }
        _ if take_words(parser, &["ENABLE"]) => SubscriptionChange::Enable(true),
        _ if take_words(parser, &["DISABLE"]) => SubscriptionChange::Enable(false),
        _ if take_words(parser, &["REFRESH", "PUBLICATION"]) => SubscriptionChange::Refresh,
        _ if take_words(parser, &["CONNECTION"]) => SubscriptionChange::Connection(text(parser)?),
        _ => {
            take_words(parser, &["SET"]).then_some(())?;
            let [(name, value)] = &super::words::parse_options(parser).ok()?[..] else { return None };
            (name.eq_ignore_ascii_case("slot_name") && value.eq_ignore_ascii_case("none"))
                .then_some(SubscriptionChange::GiveUpSlot)?
        }
    };
    Some((name, change))
}

fn creation(parser: &mut Parser) -> Option<SubscriptionChange> {
    let connection = take_words(parser, &["CONNECTION"]).then(|| text(parser))??;
    take_words(parser, &["PUBLICATION"]).then_some(())?;
    let publications = parser.parse_comma_separated(Parser::parse_identifier).ok()?.into_iter().map(folded).collect();
    let (mut slot, mut is_enabled) = (None, true);
    for (name, value) in super::parse_options(parser).ok()? {
        match (&*name.to_lowercase(), &*value.to_lowercase()) {
            ("slot_name", lower) if lower != "none" => slot = Some(value),
            ("enabled", value) => is_enabled = value.parse().ok()?,
            ("copy_data" | "create_slot" | "connect", "true") => {}
            _ => return None,
        }
    }
    Some(SubscriptionChange::Create { connection, publications, slot, is_enabled })
}

fn text(parser: &mut Parser) -> Option<String> {
    match parser.next_token().token {
        Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) => Some(text),
        Token::DollarQuotedString(text) => Some(text.value),
        _ => None,
    }
}

/// The source folds its names so, whatever this session's settings.
fn folded(name: Ident) -> String {
    if name.quote_style.is_some() { name.value } else { name.value.to_lowercase() }
}
