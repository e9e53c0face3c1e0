//! Operators whose meaning hangs on their operands' types: a number times an interval, and those of JSON.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, ExprSchemable, lit};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use crate::Declared;
use crate::functions::call;

#[derive(Debug)]
pub struct Operators;

impl ExprPlanner for Operators {
    fn plan_binary_op(&self, raw: RawBinaryExpr, schema: &DFSchema) -> Result<PlannerResult<RawBinaryExpr>> {
        use BinaryOperator::*;
        let has = |value: &Expr, test: fn(&DataType) -> bool| value.get_type(schema).is_ok_and(|own| test(&own));
        let is_interval = |value| has(value, |own| matches!(own, DataType::Interval(_) | DataType::Duration(_)));
        let is_number = |value| has(value, DataType::is_numeric);
        let is_text = |value| has(value, DataType::is_string);
        let is_jsonb =
            |value: &Expr| value.to_field(schema).is_ok_and(|(_, own)| Declared::of(&own) == Some(Declared::Jsonb));
        // Types are looked at last, and only beside a likely operand: each look walks the whole chain.
        let is_simple = |value: &Expr| !matches!(value, Expr::BinaryExpr(_));
        let (left, right) = (&raw.left, &raw.right);
        let (name, is_swapped) = match (&raw.op, right) {
            (Arrow, _) => ("json_get", false),
            (LongArrow, _) => ("json_get_text", false),
            (HashArrow, _) => ("json_get_path", false),
            (HashLongArrow, _) => ("json_get_path_text", false),
            (Question, _) => ("jsonb_exists", false),
            (AtArrow, _) if is_text(left) => ("jsonb_contains", false),
            (ArrowAt, _) if is_text(right) => ("jsonb_contains", true),
            (StringConcat, _)
                if is_simple(left) && is_jsonb(left) && (is_jsonb(right) || right.as_literal().is_some()) =>
            {
                ("jsonb_concat", false)
            }
            (Multiply, _) if is_interval(right) && is_number(left) => ("interval_times", true),
            (Multiply, _) if may_be_interval(left) && is_interval(left) => ("interval_times", false),
            (Divide, _) if may_be_interval(left) && is_interval(left) && is_number(right) => ("interval_over", false),
            // As SQLite's booleans are compared.
            (Eq | NotEq, Expr::Literal(ScalarValue::Int64(Some(bit @ (0 | 1))), _))
                if is_simple(left) && has(left, |own| *own == DataType::Boolean) =>
            {
                return Ok(PlannerResult::Original(RawBinaryExpr { right: lit(*bit == 1), ..raw }));
            }
            _ => return Ok(PlannerResult::Original(raw)),
        };
        Ok(PlannerResult::Planned(call(
            name,
            if is_swapped { vec![raw.right, raw.left] } else { vec![raw.left, raw.right] },
        )?))
    }
}

/// A product or quotient of intervals is a call by now, so a long chain of them need not be typed.
fn may_be_interval(value: &Expr) -> bool {
    use datafusion::logical_expr::Operator::{Minus, Plus};
    !matches!(value, Expr::BinaryExpr(binary) if !matches!(binary.op, Plus | Minus))
}
