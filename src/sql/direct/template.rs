//! A statement's text with its literals taken out, so that statements that differ only in those are compiled once.

use std::borrow::Cow;

use datafusion::common::ScalarValue;

use crate::sql::syntax::lexer::{Token, push_parameter, tokens};

const MAX_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Select,
    /// `SELECT … FOR UPDATE`, in any of its strengths.
    SelectToWrite,
    Write,
    /// These three have no further word.
    Begin,
    Commit,
    Rollback,
    Other,
}

pub(crate) struct Template {
    pub verb: Verb,
    /// With numbered parameters. `None` if the statement plainly needs a plan.
    pub(super) text: Option<String>,
    /// They are numbered after the caller's values.
    pub(super) literals: Vec<ScalarValue>,
    /// How many values the caller must give. `None` if it was not read to its end, or names its parameters.
    pub wanted: Option<usize>,
}

impl Template {
    /// The caller has `given` values. With none, `?` is an operator.
    pub fn of(sql: &str, given: usize) -> Self {
        let mut words = tokens(sql).filter(|&(token, own)| token != Token::Space && own != ";");
        let verb = match (&upper(words.next().map_or("", |own| own.1)), words.next()) {
            (b"SELECT\0\0\0\0", _) => Verb::Select,
            (b"INSERT\0\0\0\0" | b"UPDATE\0\0\0\0" | b"DELETE\0\0\0\0" | b"REPLACE\0\0\0", _) => Verb::Write,
            (b"BEGIN\0\0\0\0\0", None) => Verb::Begin,
            (b"COMMIT\0\0\0\0" | b"END\0\0\0\0\0\0\0", None) => Verb::Commit,
            (b"ROLLBACK\0\0", None) => Verb::Rollback,
            _ => Verb::Other,
        };
        let mut template = Self { verb, text: None, literals: Vec::new(), wanted: None };
        if matches!(verb, Verb::Select | Verb::Write) && sql.len() <= MAX_BYTES {
            template.read(sql, given);
        }
        template
    }

    fn read(&mut self, sql: &str, given: usize) {
        let mut text = String::with_capacity(sql.len() + 32);
        // The last two tokens that are not space, the last first.
        let mut before = ["", ""];
        // For each open bracket, a bit that says whether it holds a function's arguments.
        let mut calls = 0u64;
        let (mut wanted, mut is_small, mut lifts, mut end) = (Some(0), true, false, 0);
        for (token, own) in tokens(sql) {
            end += own.len();
            let mut is_written = false;
            match token {
                Token::Space => {
                    text.push_str(own);
                    continue;
                }
                Token::Word => match &upper(own) {
                    b"WHERE\0\0\0\0\0" | b"VALUES\0\0\0\0" | b"SET\0\0\0\0\0\0\0" | b"ON\0\0\0\0\0\0\0\0" => {
                        lifts = true
                    }
                    b"SELECT\0\0\0\0" => {
                        let is_table = before[0] == "(" && before[1].eq_ignore_ascii_case("from");
                        is_small &= before[0].is_empty() || is_table;
                        lifts = false;
                    }
                    // Their numbers are places, or their text names a column.
                    b"RETURNING\0" | b"BY\0\0\0\0\0\0\0\0" | b"LIMIT\0\0\0\0\0" | b"OFFSET\0\0\0\0" => lifts = false,
                    b"UPDATE\0\0\0\0" | b"SHARE\0\0\0\0\0"
                        if self.verb == Verb::Select
                            && ["for", "key"].iter().any(|own| before[0].eq_ignore_ascii_case(own)) =>
                    {
                        self.verb = Verb::SelectToWrite
                    }
                    _ => {}
                },
                Token::Symbol if own == "(" => calls = calls << 1 | u64::from(is_function(before[0])),
                Token::Symbol if own == ")" => calls >>= 1,
                Token::Parameter if given > 0 || own.starts_with('$') => {
                    let number = if own == "?" { wanted.map(|count| count + 1) } else { own[1..].parse().ok() };
                    wanted = wanted.zip(number).map(|(count, number)| count.max(number));
                    push_parameter(&mut text, number.unwrap_or_default());
                    is_written = true;
                }
                Token::Number | Token::Text
                    if lifts && calls == 0 && !sql[end..].trim_start().starts_with([':', '[']) =>
                {
                    is_written = self.lift(token, own, before, given, &mut text).is_some();
                }
                _ => {}
            }
            if !is_written {
                text.push_str(own);
            }
            before = [own, before[0]];
        }
        self.wanted = wanted;
        self.text = (is_small && wanted == Some(given)).then_some(text);
    }

    /// `None` leaves it in the text.
    fn lift(&mut self, token: Token, own: &str, before: [&str; 2], given: usize, text: &mut String) -> Option<()> {
        let is = |word: &str| before[0].eq_ignore_ascii_case(word);
        let starts_value = |token: &str| matches!(token, "=" | "<" | ">" | "(" | ",");
        let is_arrow = before[0] == ">" && matches!(before[1], "-" | ">" | "#" | "@");
        let is_typed = token == Token::Text && (is("date") || is("timestamp") && own.starts_with("'20"));
        let is_operand = starts_value(before[0]) || matches!(before[0], "+" | "-" | "*") || is("and") || is("between");
        if is_arrow || !is_operand && !is_typed {
            return None;
        }
        let is_negative = token == Token::Number && before[0] == "-" && starts_value(before[1]);
        let sign = if is_negative { -1 } else { 1 };
        let value = match token {
            Token::Text => ScalarValue::Utf8(Some(own[1..].strip_suffix('\'')?.replace("''", "'"))),
            _ if !own.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') => return None,
            // More digits than this are read as a decimal.
            _ if own.contains('.') && own.len() <= 15 => (own.parse::<f64>().ok()? * sign as f64).into(),
            _ => (own.parse::<i64>().ok()? * sign).into(),
        };
        if is_negative || is_typed {
            let start = text.trim_end().strip_suffix(before[0])?.len();
            text.truncate(start);
        }
        self.literals.push(value);
        text.push_str(if is_typed { "CAST(" } else { "" });
        push_parameter(text, given + self.literals.len());
        if is_typed {
            text.extend(["AS ", before[0], ")"]);
        }
        Some(())
    }

    pub(super) fn values<'a>(&'a self, given: &'a [ScalarValue]) -> Cow<'a, [ScalarValue]> {
        match (given, &self.literals[..]) {
            (only, []) | ([], only) => Cow::Borrowed(only),
            (given, literals) => Cow::Owned([given, literals].concat()),
        }
    }
}

/// Padded with zeros. A longer word, which is no keyword that counts here, gives only those.
fn upper(word: &str) -> [u8; 10] {
    let mut letters = [0; 10];
    if let Some(own) = letters.get_mut(..word.len()) {
        own.copy_from_slice(word.as_bytes());
        own.make_ascii_uppercase();
    }
    letters
}

fn is_function(before_bracket: &str) -> bool {
    const OTHERS: [&str; 9] = ["values", "in", "and", "or", "not", "where", "on", "from", "between"];
    before_bracket.starts_with(|first: char| first.is_alphabetic() || first == '"')
        && !OTHERS.iter().any(|word| before_bracket.eq_ignore_ascii_case(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(sql: &str, given: usize) -> Option<(String, Vec<String>)> {
        let template = Template::of(sql, given);
        let text = template.text?.split_whitespace().collect::<Vec<_>>().join(" ");
        Some((text, template.literals.iter().map(ToString::to_string).collect()))
    }

    #[test]
    fn literals_are_lifted_only_where_they_are_plain_values() {
        let sql = "SELECT 1, f(2) FROM t WHERE a = ? AND b IN (-3, 'it''s') AND c - 4 > f(5) AND d = DATE '2020-01-02' \
                   AND e ->> 'k' = '7'::text AND g < 0.12345678901234567 ORDER BY 1, 2 LIMIT 9";
        let text = "SELECT 1, f(2) FROM t WHERE a = $1 AND b IN ( $2 , $3 ) AND c - $4 > f(5) AND d = CAST( $5 AS DATE) \
                    AND e ->> 'k' = '7'::text AND g < 0.12345678901234567 ORDER BY 1, 2 LIMIT 9";
        assert_eq!(read(sql, 1), Some((text.into(), ["-3", "it's", "4", "2020-01-02"].map(String::from).into())));
    }

    #[test]
    fn subqueries_and_missing_values_need_a_plan() {
        assert_eq!(read("SELECT a FROM t WHERE b IN (SELECT 1)", 0), None);
        assert_eq!(read("INSERT INTO t SELECT 1", 0), None);
        assert_eq!(read("DELETE FROM t WHERE a = $2", 1), None);
        assert_eq!(read("DELETE FROM t WHERE a = $name", 1), None);
    }
}
