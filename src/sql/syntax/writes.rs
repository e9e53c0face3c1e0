//! Clauses of PostgreSQL's writes that the parser lacks are put in words that it has.

use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

pub(super) struct Reworded {
    pub tokens: Vec<TokenWithSpan>,
    /// Whether `OVERRIDING SYSTEM VALUE` was taken out.
    pub overrides: bool,
}

/// A conflict's target, which may have expressions and a condition, becomes the quoted name of a constraint.
pub(super) fn reworded(sql: &str) -> Option<Reworded> {
    let mut tokens = Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize_with_location().ok()?;
    tokens.retain(|own| !matches!(own.token, Token::Whitespace(_)));
    let find = |tokens: &[TokenWithSpan], words: &[&str]| {
        tokens
            .windows(words.len())
            .position(|own| own.iter().zip(words).all(|(own, word)| own.to_string().eq_ignore_ascii_case(word)))
    };
    let only = [&["UPDATE", "ONLY"][..], &["FROM", "ONLY"]].into_iter().find_map(|words| find(&tokens, words));
    only.inspect(|start| drop(tokens.remove(start + 1)));
    let overriding = find(&tokens, &["OVERRIDING", "SYSTEM", "VALUE"]);
    if let Some(start) = overriding {
        tokens.drain(start..start + 3);
    }
    // Right after a query's last value, the parser takes ON for that value's name.
    let lacks_table = |end: &usize| {
        let start = (0..*end).rfind(|&place| find(&tokens[place..=place], &["SELECT"]).is_some());
        let count = |start: usize, sign: Token| tokens[start..*end].iter().filter(|own| own.token == sign).count();
        let outermost = start.filter(|&start| count(start, Token::LParen) == count(start, Token::RParen));
        outermost
            .is_some_and(|start| ["FROM", "WHERE"].iter().all(|word| find(&tokens[start..*end], &[word]).is_none()))
    };
    let after_values = find(&tokens, &["ON", "CONFLICT"]).filter(lacks_table);
    if let Some(end) = after_values {
        tokens.splice(end..end, ["WHERE", "TRUE"].map(|word| TokenWithSpan::wrap(Token::make_keyword(word))));
    }
    let target = find(&tokens, &["ON", "CONFLICT", "("]).map(|start| start + 2);
    if let Some(start) = target {
        let end = start + find(&tokens[start..], &["DO"])?;
        let text = |own: &TokenWithSpan| match &own.token {
            Token::SingleQuotedString(text) => merged_index_dialect::text_literal(text),
            other => other.to_string(),
        };
        let name = tokens[start..end].iter().map(text).collect::<Vec<_>>().join(" ");
        let words = [Token::make_keyword("ON"), Token::make_keyword("CONSTRAINT"), Token::make_word(&name, Some('"'))];
        tokens.splice(start..end, words.map(TokenWithSpan::wrap));
    }
    overriding.or(target).or(only).or(after_values).map(|_| Reworded { tokens, overrides: overriding.is_some() })
}
