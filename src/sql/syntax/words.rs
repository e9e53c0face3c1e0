//! Steps that our statements' parsers share.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Ident;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

/// Consumes all of `words`, in any letter case, or none. Some are not the host's keywords.
pub fn take_words(parser: &mut Parser, words: &[&str]) -> bool {
    let is_next = |(place, expected): (usize, &&str)| matches!(&parser.peek_nth_token_ref(place).token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(expected));
    let are_next = words.iter().enumerate().all(is_next);
    if are_next {
        words.iter().for_each(|_| parser.advance_token());
    }
    are_next
}

pub fn parse_names(parser: &mut Parser) -> Result<Vec<Ident>, ParserError> {
    parser.expect_token(&Token::LParen)?;
    let names = parser.parse_comma_separated0(Parser::parse_identifier, Token::RParen)?;
    parser.expect_token(&Token::RParen)?;
    Ok(names)
}

pub fn expect_words(parser: &mut Parser, words: &[&str]) -> Result<(), ParserError> {
    if take_words(parser, words) { Ok(()) } else { parser.expected(&words.join(" "), parser.peek_token()) }
}

/// Whether the token so many places ahead is one of `words`.
pub fn is_ahead(parser: &Parser, place: usize, words: &[&str]) -> bool {
    matches!(&parser.peek_nth_token_ref(place).token, Token::Word(word)
        if word.quote_style.is_none() && words.iter().any(|own| word.value.eq_ignore_ascii_case(own)))
}

pub fn is_bracket_next(parser: &Parser) -> bool {
    parser.peek_token_ref().token == Token::LParen
}

pub fn in_brackets<T, E: From<ParserError>>(
    parser: &mut Parser,
    parse: impl FnOnce(&mut Parser) -> Result<T, E>,
) -> Result<T, E> {
    parser.expect_token(&Token::LParen)?;
    let inside = parse(parser)?;
    parser.expect_token(&Token::RParen)?;
    Ok(inside)
}

/// Passes over the next pair of brackets, if one is next.
pub fn skip_brackets(parser: &mut Parser) {
    let mut depth = usize::from(parser.consume_token(&Token::LParen));
    while depth > 0 {
        match parser.next_token().token {
            Token::LParen => depth += 1,
            Token::RParen => depth -= 1,
            Token::EOF => return,
            _ => {}
        }
    }
}

/// Passes over the rest of an item of a list.
pub fn skip_item(parser: &mut Parser) {
    loop {
        match parser.peek_token_ref().token {
            Token::Comma | Token::RParen | Token::SemiColon | Token::EOF => return,
            Token::LParen => skip_brackets(parser),
            _ => parser.advance_token(),
        }
    }
}

/// Whether `CASCADE`, and not `RESTRICT` or nothing, is next.
pub fn take_cascade(parser: &mut Parser) -> bool {
    !take_words(parser, &["RESTRICT"]) && take_words(parser, &["CASCADE"])
}

/// `(name value, …)`, where a name alone means true.
pub(super) fn parse_options(parser: &mut Parser) -> Result<Vec<(String, String)>, ParserError> {
    let _optional = take_words(parser, &["WITH"]) || take_words(parser, &["OPTIONS"]);
    if parser.peek_token_ref().token != Token::LParen {
        // PostgreSQL's older form.
        let mut options = Vec::new();
        while let Some(name) = ["DELIMITER", "NULL"].into_iter().find(|name| take_words(parser, &[name])) {
            take_words(parser, &["AS"]);
            options.push((name.to_lowercase(), parser.parse_literal_string()?));
        }
        return Ok(options);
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
