//! Reads the few statements that the server carries out itself, a token at a time.

use datafusion_merged_index::bindings::{Token, tokens};
use merged_index_dialect::unescaped;

/// The statements of a text, without their semicolons. Empty ones are left out.
pub fn statements(text: &str) -> Vec<&str> {
    let (mut all, mut start, mut end) = (Vec::new(), None, 0);
    for (token, own) in tokens(text) {
        match token {
            Token::Symbol if own == ";" => all.extend(start.take().map(|start| &text[start..end])),
            Token::Space => {}
            _ => start = start.or(Some(end)),
        }
        end += own.len();
    }
    all.extend(start.map(|start| &text[start..]));
    all
}

/// The part of a statement that is still unread.
#[derive(Clone, Copy)]
pub struct Words<'a>(pub &'a str);

impl<'a> Iterator for Words<'a> {
    type Item = (Token, &'a str);

    fn next(&mut self) -> Option<Self::Item> {
        tokens(self.0).inspect(|own| self.0 = &self.0[own.1.len()..]).find(|own| own.0 != Token::Space)
    }
}

impl<'a> Words<'a> {
    pub fn is_empty(mut self) -> bool {
        self.next().is_none()
    }

    /// Consumes all the words of `phrase`, in any letter case, or none.
    pub fn skip_phrase(&mut self, phrase: &str) -> bool {
        let mut rest = *self;
        let is_next = phrase.split(' ').all(|wanted| rest.next().is_some_and(|own| own.1.eq_ignore_ascii_case(wanted)));
        *self = if is_next { rest } else { *self };
        is_next
    }

    pub fn one_of<'p>(&mut self, phrases: &[&'p str]) -> Option<&'p str> {
        phrases.iter().copied().find(|phrase| self.skip_phrase(phrase))
    }

    /// A name, a number or a string, without its quotes. A bare word is in lower case.
    pub fn value(&mut self) -> Option<String> {
        let inside = |own: &str, quote: &str| {
            Some(own.strip_prefix(quote)?.strip_suffix(quote)?.replace(&quote.repeat(2), quote))
        };
        match self.next()? {
            (Token::Word | Token::Number, own) => Some(own.to_ascii_lowercase()),
            (Token::Symbol, "-") => Some(format!("-{}", self.next()?.1)),
            (Token::Text, own) => inside(own, "'"),
            (Token::Quoted, own) if own.starts_with(['e', 'E']) => {
                Some(unescaped(&inside(&own[1..], "'")?).ok()?.into())
            }
            (Token::Quoted, own) => inside(own, "\""),
            _ => None,
        }
    }

    /// Values with `between` between them.
    pub fn values(&mut self, between: &str) -> Option<Vec<String>> {
        let mut values = vec![self.value()?];
        while self.skip_phrase(between) {
            values.push(self.value()?);
        }
        Some(values)
    }

    /// The text up to the bracket that closes one which has just been consumed.
    pub fn until_closed(&mut self) -> Option<&'a str> {
        let (start, mut depth) = (self.0, 1);
        while depth > 0 {
            let own = self.next()?.1;
            depth = depth + usize::from(own == "(") - usize::from(own == ")");
        }
        Some(&start[..start.len() - self.0.len() - 1])
    }
}
