//! A literal with a point is a DOUBLE, and loses digits on its way to a decimal
//! (apache/datafusion#4035). Where it meets a decimal, it is read as one.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{
    BinaryExpr, Case, ColumnarValue, Expr, ExprSchemable, Operator, binary_expr, cast, lit,
};

use super::casts::Convert;
use super::decimal_text::Exact;
use super::decimals::{common_decimal, decimal_with, digits};
use crate::functions::Function;

/// Whether a DOUBLE would lose digits of this number in a statement.
pub fn needs_every_digit(text: &str) -> bool {
    let kept = || Some(Exact::parse(&text.parse::<f64>().ok()?.to_string())?.without_trailing_zeros());
    text.len() > 15
        && text.parse::<u64>().is_err()
        && Exact::parse(text)
            .is_some_and(|given| given.to_scalar().is_some() && Some(given.without_trailing_zeros()) != kept())
}

/// A DOUBLE, and the text that it was read from. The statement's text has a call in place of the literal.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct LongLiteral;

impl Function for LongLiteral {
    fn name(&self) -> &str {
        "long_literal"
    }

    fn invoke(&self, arguments: &[ColumnarValue], _: &DataType) -> Result<ColumnarValue> {
        Ok(arguments[0].clone())
    }
}

/// In the narrowest type that has all its digits.
pub fn exact_decimal(text: &str) -> Option<ScalarValue> {
    Exact::parse(text)?.to_scalar()
}

pub(super) fn decimal_literal(text: &str) -> Option<Expr> {
    exact_decimal(text).map(lit)
}

/// The same value as a decimal, if the expression is a DOUBLE only because of its literals.
pub(super) fn exact(expression: &Expr, schema: &DFSchema) -> Option<Expr> {
    let operand = |operand: &Expr| {
        let kind = operand.get_type(schema).ok()?;
        if kind.is_floating() {
            exact(operand, schema)
        } else {
            (kind.is_numeric() || kind.is_null()).then(|| operand.clone())
        }
    };
    match expression {
        Expr::Literal(ScalarValue::Float64(Some(value)), _) => decimal_literal(&value.to_string()),
        Expr::Alias(alias) => exact(&alias.expr, schema),
        Expr::Negative(inner) => exact(inner, schema).map(|inner| -inner),
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Operator::Plus | Operator::Minus | Operator::Multiply | Operator::Modulo),
            right,
        }) => decimal_arithmetic(operand(left)?, *op, operand(right)?, schema).ok(),
        Expr::Case(case) => {
            let mut results = case
                .when_then_expr
                .iter()
                .map(|(_, then)| then)
                .chain(&case.else_expr)
                .map(|then| operand(then))
                .collect::<Option<Vec<_>>>()?;
            let kinds = results.iter().map(|result| result.get_type(schema)).collect::<Result<Vec<_>>>().ok()?;
            let common = common_decimal(&kinds)?;
            let mut results = results.drain(..).map(|result| Box::new(cast(result, common.clone())));
            let when_then_expr = case.when_then_expr.iter().map(|(when, _)| when.clone()).zip(&mut results).collect();
            Some(Expr::Case(Case { expr: case.expr.clone(), when_then_expr, else_expr: results.next() }))
        }
        _ => match LongLiteral::called_by(expression)? {
            (_, [_, Expr::Literal(text, _)]) => decimal_literal(text.try_as_str()??),
            _ => None,
        },
    }
}

/// Both operands get one width. It is 256 bits if the fraction would leave 128 too few whole digits.
pub(super) fn decimal_arithmetic(left: Expr, operator: Operator, right: Expr, schema: &DFSchema) -> Result<Expr> {
    let kinds = [left.get_type(schema)?, right.get_type(schema)?];
    let [Some(first), Some(second)] = kinds.each_ref().map(digits) else {
        return Ok(binary_expr(left, operator, right));
    };
    let is_wide = kinds.iter().any(|kind| matches!(kind, DataType::Decimal256(..)))
        || operator == Operator::Multiply && first.1 + second.1 > 18 && first.0 + first.1 + second.0 + second.1 > 37;
    let widened = |operand: Expr, kind: &DataType, (before, after): (i32, i32)| match kind {
        _ if is_wide => operand.cast_to(&DataType::Decimal256((before + after).max(1) as u8, after as i8), schema),
        DataType::Decimal32(..) | DataType::Decimal64(..) => Ok(cast(operand, decimal_with(before, after))),
        _ => Ok(operand),
    };
    Ok(binary_expr(widened(left, &kinds[0], first)?, operator, widened(right, &kinds[1], second)?))
}

/// A quotient stays a DOUBLE. Dividing whole numbers makes it the nearest one, so that 0.3 / 0.1 is 3.
pub(super) fn nearest_quotient(left: Expr, right: Expr, schema: &DFSchema) -> Result<Expr> {
    let after = |operand: &Expr| operand.get_type(schema).map(|kind| digits(&kind).map_or(0, |own| own.1));
    let shift = lit(after(&left)?.max(after(&right)?));
    let whole = |number: Expr| Convert::new(DataType::Float64, false).call(vec![number, shift.clone()]);
    Ok(whole(left) / whole(right))
}

/// The quotient that [`nearest_quotient`] made, as a decimal with at least `after` right digits.
pub(super) fn exact_quotient(expression: &Expr, after: i32, schema: &DFSchema) -> Option<Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Divide, right }) = expression else { return None };
    let [left, right] = [left, right].map(|part| match Convert::called_by(part)? {
        (_, [number, _shift]) => Some((number.clone(), digits(&number.get_type(schema).ok()?)?)),
        _ => None,
    });
    let ((left, own), (right, divisor)) = (left?, right?);
    let wide = |before: i32, after: i32| {
        (before + after + divisor.1 < 70).then(|| DataType::Decimal256((before + after).max(1) as u8, after as i8))
    };
    Some(cast(left, wide(own.0, own.1.max(after))?) / cast(right, wide(divisor.0, divisor.1)?))
}
