//! Steps that our statements' parsers share.

use datafusion::sql::sqlparser::ast::Ident;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

/// Consumes all of `words`, in any letter case, or none. Some are not the host's keywords.
pub(super) fn take_words(parser: &mut Parser, words: &[&str]) -> bool {
    let is_next = |(place, expected): (usize, &&str)| matches!(&parser.peek_nth_token_ref(place).token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(expected));
    let are_next = words.iter().enumerate().all(is_next);
    if are_next {
        words.iter().for_each(|_| parser.advance_token());
    }
    are_next
}

pub(super) fn parse_names(parser: &mut Parser) -> Result<Vec<Ident>, ParserError> {
    parser.expect_token(&Token::LParen)?;
    let names = parser.parse_comma_separated0(Parser::parse_identifier, Token::RParen)?;
    parser.expect_token(&Token::RParen)?;
    Ok(names)
}
