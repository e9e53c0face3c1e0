//! The parameters of a parsed statement.

use datafusion::common::{Result, ScalarValue};
use datafusion::sql::sqlparser::ast::{self, Expr, UnaryOperator, Value};
use merged_index_mends::{Node, change_expressions, each_expression};

use super::lexer::{Token, tokens};
use crate::error::refuse;

/// Of `$1` it is zero.
pub(crate) fn place_of(name: &str) -> Option<usize> {
    name.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

fn place_in(part: &Expr) -> Option<usize> {
    match part {
        Expr::Value(ast::ValueWithSpan { value: Value::Placeholder(name), .. }) => place_of(name),
        _ => None,
    }
}

/// One for each use.
pub(crate) fn places_in(statement: &impl Node) -> Vec<usize> {
    let mut places = Vec::new();
    each_expression(statement, |part| places.extend(place_in(part)));
    places
}

/// Writes the values in as literals, where SQL has them. DataFusion plans many a statement only if it knows their types.
pub(crate) fn write_in<'a>(statement: &mut impl Node, value_at: impl Fn(usize) -> Option<&'a ScalarValue>) {
    change_expressions(statement, |part| {
        if let Some(literal) = place_in(part).and_then(|place| literal_of(value_at(place)?, part)) {
            *part = literal;
        }
    });
}

fn literal_of(value: &ScalarValue, parameter: &Expr) -> Option<Expr> {
    let number = |text: String| match text.strip_prefix('-') {
        Some(digits) => {
            Expr::UnaryOp { op: UnaryOperator::Minus, expr: Box::new(Expr::value(Value::Number(digits.into(), false))) }
        }
        None => Expr::value(Value::Number(text, false)),
    };
    Some(match value {
        ScalarValue::Null => Expr::value(Value::Null),
        ScalarValue::Boolean(Some(value)) => Expr::value(Value::Boolean(*value)),
        ScalarValue::Int64(Some(value)) => number(value.to_string()),
        ScalarValue::Float64(Some(value)) if value.is_finite() => number(format!("{value:?}")),
        ScalarValue::Utf8(Some(text)) => Expr::value(Value::SingleQuotedString(text.clone())),
        // The parameter stays, and says its type.
        other => {
            let mut call = merged_index_dialect::parse_expression("arrow_cast(NULL, NULL)").ok()?;
            let mut arguments =
                [parameter.clone(), Expr::value(Value::SingleQuotedString(other.data_type().to_string()))].into_iter();
            change_expressions(&mut call, |part| {
                if matches!(part, Expr::Value(_)) {
                    arguments.next().into_iter().for_each(|argument| *part = argument);
                }
            });
            call
        }
    })
}

pub(crate) fn check_count(wanted: usize, given: usize) -> Result<()> {
    if wanted == given {
        Ok(())
    } else {
        refuse!("the statement has {wanted} parameters, and {given} values are given")
    }
}

/// Of a statement whose parameters are numbered.
pub(crate) fn parameter_count(sql: &str) -> usize {
    let places = tokens(sql).filter(|own| own.0 == Token::Parameter).filter_map(|own| place_of(own.1));
    places.max().map_or(0, |last| last + 1)
}
