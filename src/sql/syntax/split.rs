//! Cuts a script into statements, so that those before a faulty one can run.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

/// SQL text, cut at its semicolons.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Script<'a> {
    /// Those that a semicolon ends, without it. Empty ones are left out.
    pub statements: Vec<&'a str>,
    /// What follows the last semicolon, unless that is only space and comments.
    pub rest: Option<&'a str>,
}

/// Semicolons in strings, quoted names and comments do not count.
pub fn split_script(text: &str) -> Script<'_> {
    let mut tokens = Vec::new();
    let is_whole = Tokenizer::new(&GenericDialect, text).tokenize_with_location_into_buf(&mut tokens).is_ok();
    let (mut characters, mut here) = (text.char_indices().peekable(), Location::new(1, 1));
    let mut offset_of = |location: Location| {
        while here < location
            && let Some((_, character)) = characters.next()
        {
            here = if character == '\n' {
                Location::new(here.line + 1, 1)
            } else {
                Location::new(here.line, here.column + 1)
            };
        }
        characters.peek().map_or(text.len(), |(offset, _)| *offset)
    };
    let (mut statements, mut start) = (Vec::new(), None);
    for token in &tokens {
        match token.token {
            Token::SemiColon => statements.extend(start.take().map(|start| &text[start..offset_of(token.span.start)])),
            Token::Whitespace(_) => {}
            _ => start = start.or_else(|| Some(offset_of(token.span.start))),
        }
    }
    let unread = (!is_whole).then(|| tokens.last().map_or(0, |last| offset_of(last.span.end)));
    Script { statements, rest: start.or(unread).map(|start| &text[start..]) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bare_semicolons_end_a_statement() {
        let script = split_script("-- a; b\r\nSELECT 'é;', \"x;\" /* ; */ ;;\nSELECT $$;$$; -- end");
        assert_eq!(script, Script { statements: vec!["SELECT 'é;', \"x;\" /* ; */ ", "SELECT $$;$$"], rest: None });
    }

    #[test]
    fn an_open_string_or_comment_is_left_as_the_rest() {
        assert_eq!(
            split_script("SELECT 1; SELECT 'a;"),
            Script { statements: vec!["SELECT 1"], rest: Some("SELECT 'a;") }
        );
        assert_eq!(split_script("SELECT 1; /* a;").rest, Some("/* a;"));
    }
}
