//! Cuts a statement into tokens in well under a microsecond, where the parser's tokenizer takes twenty.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Token {
    /// White space or a comment.
    Space,
    Word,
    Number,
    /// In single quotes, with no prefix.
    Text,
    /// `?`, `?1`, `$1` or `$name`.
    Parameter,
    Symbol,
    /// A quoted name, or a string of another kind.
    Quoted,
}

/// Together they are the whole of `sql`. One that is not closed runs to the end.
pub fn tokens(mut sql: &str) -> impl Iterator<Item = (Token, &str)> {
    std::iter::from_fn(move || {
        let (token, length) = first_token(sql)?;
        let (text, rest) = sql.split_at(length.min(sql.len()));
        sql = rest;
        Some((token, text))
    })
}

/// Past any comments.
pub fn first_word(sql: &str) -> &str {
    tokens(sql).find(|own| own.0 != Token::Space).map_or("", |own| own.1)
}

/// With `$1`, `$2` and so on in place of `?`.
pub fn numbered(sql: &str) -> String {
    let (mut text, mut count) = (String::with_capacity(sql.len() + 16), 0);
    for (token, own) in tokens(sql) {
        match own.strip_prefix('?').filter(|_| token == Token::Parameter) {
            Some(digits) => {
                let number = digits.parse().unwrap_or(count + 1);
                count = count.max(number);
                push_parameter(&mut text, number);
            }
            None => text.push_str(own),
        }
    }
    text
}

/// Spaces keep it apart from words, as in `LIMIT?OFFSET?`.
pub(crate) fn push_parameter(text: &mut String, number: usize) {
    fn push_digits(text: &mut String, number: usize) {
        if number > 9 {
            push_digits(text, number / 10);
        }
        text.push(char::from(b'0' + (number % 10) as u8));
    }
    text.push_str(" $");
    push_digits(text, number);
    text.push(' ');
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte >= 0x80
}

fn first_token(sql: &str) -> Option<(Token, usize)> {
    let bytes = sql.as_bytes();
    let run =
        |from: usize, goes_on: fn(u8) -> bool| from + bytes[from..].iter().take_while(|&&own| goes_on(own)).count();
    Some(match *bytes {
        [] => return None,
        [first, ..] if first.is_ascii_whitespace() => (Token::Space, run(1, |own| own.is_ascii_whitespace())),
        [b'-', b'-', ..] => (Token::Space, run(2, |own| own != b'\n')),
        [b'/', b'*', ..] => (Token::Space, comment_length(bytes)),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
            let end = run(1, |own| is_in_word(own) || own == b'.');
            let has_sign = matches!(bytes[end - 1..], [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..]);
            (Token::Number, if has_sign { run(end + 1, is_in_word) } else { end })
        }
        [first, ..] if is_in_word(first) => match run(1, |own| is_in_word(own) || own == b'$') {
            1 if bytes.get(1) == Some(&b'\'') => {
                (Token::Quoted, 1 + quoted_length(&bytes[1..], first.eq_ignore_ascii_case(&b'e')))
            }
            end => (Token::Word, end),
        },
        [b'\'', ..] => (Token::Text, quoted_length(bytes, false)),
        [b'"' | b'`', ..] => (Token::Quoted, quoted_length(bytes, false)),
        // Operators of JSON.
        [b'?', b'&', ..] => (Token::Symbol, 2),
        [b'?', b'|', next, ..] if next != b'|' => (Token::Symbol, 2),
        [b'?', ..] => (Token::Parameter, run(1, |own| own.is_ascii_digit())),
        [b'$', ..] => match run(1, is_in_word) {
            end if bytes.get(end) == Some(&b'$') => {
                let (tag, rest) = sql.split_at(end + 1);
                (Token::Quoted, rest.find(tag).map_or(sql.len(), |length| length + 2 * tag.len()))
            }
            end => (Token::Parameter, end),
        },
        _ => (Token::Symbol, 1),
    })
}

fn quoted_length(bytes: &[u8], has_escapes: bool) -> usize {
    let mut end = 1;
    while let Some(&byte) = bytes.get(end) {
        if byte == bytes[0] && bytes.get(end + 1) != Some(&byte) {
            return end + 1;
        }
        end += 1 + usize::from(byte == bytes[0] || has_escapes && byte == b'\\');
    }
    bytes.len()
}

fn comment_length(bytes: &[u8]) -> usize {
    let (mut end, mut depth) = (2, 1);
    while depth > 0 && end < bytes.len() {
        (end, depth) = match bytes[end..] {
            [b'/', b'*', ..] => (end + 2, depth + 1),
            [b'*', b'/', ..] => (end + 2, depth - 1),
            _ => (end + 1, depth),
        };
    }
    end
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_question_marks_outside_quotes_and_comments_are_numbered() {
        let sql = r#"SELECT '?''?', "?", E'\'?', $a$ ? $a$, /* /* ? */ ? */ a ?| b, ?||? -- ?
            LIMIT?OFFSET ?1"#;
        let wanted = r#"SELECT '?''?', "?", E'\'?', $a$ ? $a$, /* /* ? */ ? */ a ?| b,  $1 || $2  -- ?
            LIMIT $3 OFFSET  $1 "#;
        assert_eq!(numbered(sql), wanted);
    }

    #[test]
    fn the_tokens_of_any_text_make_it_up() {
        use rand::{Rng, SeedableRng};
        let pieces = ["'", "\"", "E", "\\", "$", "a", "é", "1", "e", "-", ".", "/", "*", "?", "|", " ", "\n", "€"];
        let mut random = rand::rngs::StdRng::seed_from_u64(1);
        for _ in 0..20_000 {
            let text: String =
                (0..random.random_range(0..9)).map(|_| pieces[random.random_range(0..pieces.len())]).collect();
            assert_eq!(tokens(&text).map(|(_, own)| own).collect::<String>(), text);
        }
    }
}
