//! Refuses a statement that would take DataFusion too deep. It recurses over chains of operators,
//! joins and set operations, which its parser does not count as nesting.

use datafusion::common::Result;
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

use crate::error::refuse;

/// Brackets inside each other.
const MAX_BRACKETS: usize = 100;
/// Operators on one path from the top of a statement down to a value.
const MAX_CHAIN: usize = 2_000;
/// Tables in a FROM list, joins, and queries in a WITH list or a set operation, in all.
const MAX_RELATIONS: usize = 1_000;

/// What has been seen inside one pair of brackets.
#[derive(Default)]
struct Level {
    /// Of the current item of a list.
    operators: usize,
    /// The longest chain in any brackets of the current item.
    inner: usize,
    longest: usize,
    is_in_from: bool,
}

impl Level {
    fn end_item(&mut self) -> usize {
        self.longest = self.longest.max(std::mem::take(&mut self.operators) + std::mem::take(&mut self.inner));
        self.longest
    }
}

pub fn check_limits(sql: &str, dialect: &dyn Dialect) -> Result<()> {
    use Keyword::*;
    // The parser reports text that does not tokenize. A short statement cannot be deep.
    let tokens =
        if sql.len() > MAX_BRACKETS { Tokenizer::new(dialect, sql).tokenize().unwrap_or_default() } else { Vec::new() };
    let (mut outer, mut level, mut relations) = (Vec::new(), Level::default(), 0);
    for token in &tokens {
        match token {
            Token::LParen | Token::LBracket | Token::LBrace => {
                level.operators += usize::from(*token == Token::LBracket);
                outer.push(std::mem::take(&mut level));
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                let chain = level.end_item();
                level = outer.pop().unwrap_or_default();
                level.inner = level.inner.max(chain);
            }
            Token::Comma => {
                relations += usize::from(level.is_in_from);
                level.end_item();
            }
            Token::Word(word) if word.quote_style.is_none() => match word.keyword {
                SELECT | JOIN | FROM | WHERE | GROUP | HAVING | ORDER | VALUES | SET | WHEN | THEN => {
                    relations += usize::from(matches!(word.keyword, SELECT | JOIN | VALUES));
                    level.is_in_from = matches!(word.keyword, FROM | JOIN);
                    // A chain can run through `IS DISTINCT FROM`, and through a whole CASE.
                    if !matches!(word.keyword, FROM | WHEN | THEN) {
                        level.end_item();
                    }
                }
                AND | OR | XOR | NOT | IS | IN | LIKE | ILIKE | RLIKE | REGEXP | SIMILAR | AT | DIV | COLLATE
                | OPERATOR | OVERLAPS | MEMBER | NOTNULL => level.operators += 1,
                _ => {}
            },
            Token::Word(_)
            | Token::Whitespace(_)
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Placeholder(_)
            | Token::Period => {}
            // Comparisons sit between the ANDs and ORs of a chain, and are counted with them.
            _ => level.operators += 1,
        }
        if outer.len() > MAX_BRACKETS {
            return refuse!("the statement nests brackets more than {MAX_BRACKETS} deep, which is the limit");
        }
        if level.operators + level.inner > MAX_CHAIN {
            return refuse!(
                "an expression chains more than {MAX_CHAIN} operators, which is the limit: for a long list of values, use IN"
            );
        }
        if relations > MAX_RELATIONS {
            return refuse!("the statement has more than {MAX_RELATIONS} joins and queries, which is the limit");
        }
    }
    Ok(())
}
