//! Finds the parts of an expression that can be evaluated on narrow forms.

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, LikeExpr, Literal, NotExpr,
};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use merged_index_columns::arrays::{Lane, Lanes, holds_integers, is_bytes};
use merged_index_columns::with_width;

use super::like::Like;
use super::plain::Plain;
use super::{Formula, Shape, can_fail};
use crate::Expression;
use crate::exact::is_exact;
use crate::integers::{Bounds, Integers, Operation};
use crate::key_set::KeySet;

/// Deeper parts are left to DataFusion, which guards its stack.
pub(super) const MAX_DEPTH: usize = 16;

/// With a `depth` of zero, it is all DataFusion's.
pub(super) fn formula(expression: &Expression, schema: &Schema, depth: usize) -> Result<Formula> {
    let kind = expression.data_type(schema)?;
    let shape = depth.checked_sub(1).and_then(|depth| Compiler { schema, depth }.shape(expression, &kind));
    let plain = (!matches!(shape, Some(Shape::Column(_)))).then(|| Plain::new(expression, schema, depth > 0));
    Ok(Formula { kind, shape: shape.unwrap_or(Shape::Plain), plain })
}

struct Compiler<'a> {
    schema: &'a Schema,
    depth: usize,
}

impl Compiler<'_> {
    fn part(&self, expression: &Expression) -> Option<Formula> {
        formula(expression, self.schema, self.depth).ok()
    }

    fn number(&self, expression: &Expression) -> Option<Formula> {
        expression.data_type(self.schema).ok().filter(holds_integers).and_then(|_| self.part(expression))
    }

    fn test(&self, expression: &Expression) -> Option<Formula> {
        self.part(expression).filter(|part| part.kind == DataType::Boolean)
    }

    fn shape(&self, expression: &Expression, kind: &DataType) -> Option<Shape> {
        if let Some(column) = expression.downcast_ref::<Column>() {
            return Some(Shape::Column(column.index()));
        }
        if let Some(literal) = expression.downcast_ref::<Literal>() {
            return constant(literal.value()).map(Shape::Constant);
        }
        if let Some(like) = expression.downcast_ref::<LikeExpr>().filter(|like| !like.case_insensitive()) {
            let pattern = like.pattern().downcast_ref::<Literal>()?.value().try_as_str()??;
            let shape = Shape::Like(like.expr().downcast_ref::<Column>()?.index(), Like::new(pattern)?.into());
            let is_view = like.expr().data_type(self.schema).ok()? == DataType::Utf8View;
            return is_view.then(|| negated_if(like.negated(), shape));
        }
        if let Some(test) = expression.downcast_ref::<IsNullExpr>() {
            return Some(Shape::IsNull(self.part(test.arg())?.into()));
        }
        if let Some(test) = expression.downcast_ref::<IsNotNullExpr>() {
            return Some(negated_if(true, Shape::IsNull(self.part(test.arg())?.into())));
        }
        if self.is_of_one_string(expression) && !expression.is::<CaseExpr>() {
            return None;
        }
        if let Some(not) = expression.downcast_ref::<NotExpr>() {
            return Some(Shape::Not(self.test(not.arg())?.into()));
        }
        if let Some(call) = expression.downcast_ref::<BinaryExpr>() {
            return self.binary(*call.op(), [call.left(), call.right()], kind);
        }
        if let Some(call) = expression.downcast_ref::<ScalarFunctionExpr>() {
            let operator = match call.fun().name() {
                _ if !is_exact(call.fun().documentation()) => return None,
                "checked_add" => Operator::Plus,
                "checked_sub" => Operator::Minus,
                "checked_mul" => Operator::Multiply,
                _ => return None,
            };
            return self.binary(operator, [call.args().first()?, call.args().get(1)?], kind);
        }
        if let Some(cast) = expression.downcast_ref::<CastExpr>() {
            let operand = self.number(cast.expr())?;
            let factor = factor_between(&operand.kind, kind)?;
            return Some(Shape::Scaled { operand: operand.into(), factor, offset: 0, limits: limits_of(kind)? });
        }
        if let Some(list) = expression.downcast_ref::<InListExpr>() {
            return self.among(list);
        }
        self.case(expression.downcast_ref::<CaseExpr>()?, kind)
    }

    /// Such an expression is best evaluated whole, on a dictionary's entries.
    fn is_of_one_string(&self, expression: &Expression) -> bool {
        let columns = collect_columns(expression);
        let is_string =
            |column: &Column| self.schema.fields().get(column.index()).is_some_and(|own| is_bytes(own.data_type()));
        columns.len() == 1 && columns.iter().all(is_string)
    }

    fn binary(&self, operator: Operator, [left, right]: [&Expression; 2], kind: &DataType) -> Option<Shape> {
        use Operator::*;
        if matches!(operator, And | Or) {
            let operands = Box::new([self.test(left)?, self.test(right)?]);
            // What the left guards would fail in each batch, and be evaluated in vain.
            (operands[1].plain_parts() == 0 || !can_fail(right, self.schema)).then_some(())?;
            return Some(if operator == And { Shape::And(operands) } else { Shape::Or(operands) });
        }
        matches!(operator, Plus | Minus | Multiply | Eq | NotEq | Lt | LtEq | Gt | GtEq).then_some(())?;
        let operands = [self.number(left)?, self.number(right)?];
        match operator {
            Plus => arithmetic(Operation::Add, operands, kind),
            Minus => arithmetic(Operation::Subtract, operands, kind),
            Multiply => arithmetic(Operation::Multiply, operands, kind),
            _ if operands[0].kind != operands[1].kind => None,
            _ => match (value_of(&operands[0]), value_of(&operands[1]), operands) {
                (_, Some(value), [operand, _]) => compared_with(operand, operator, value),
                (Some(value), _, [_, operand]) => compared_with(operand, operator.swap()?, value),
                (_, _, operands) => Some(Shape::Compared(operands.into(), operator)),
            },
        }
    }

    fn among(&self, list: &InListExpr) -> Option<Shape> {
        /// A list that is spread wider is not worth a bitmap.
        const MAX_SPAN: u64 = 1 << 20;
        let operand = self.number(list.expr())?;
        let value = |item: &Expression| {
            constant(item.downcast_ref::<Literal>().map(Literal::value).filter(|own| own.data_type() == operand.kind)?)?
        };
        let values = Lanes::from(list.list().iter().map(value).collect::<Option<Vec<i64>>>()?);
        let (least, greatest) = values.bounds();
        (greatest.abs_diff(least) < MAX_SPAN && !values.is_empty()).then_some(())?;
        Some(negated_if(list.negated(), Shape::Among(operand.into(), KeySet::new(&Integers::new(values, None)))))
    }

    /// Each branch is evaluated on all rows, so it must be cheap.
    fn case(&self, case: &CaseExpr, kind: &DataType) -> Option<Shape> {
        let result = |result: Option<&Expression>| match result {
            Some(result) => self.number(result).filter(|own| own.kind == *kind && own.plain_parts() == 0),
            None => Some(Formula { kind: kind.clone(), shape: Shape::Constant(None), plain: None }),
        };
        let branch = |(place, (condition, then)): (usize, &(Expression, Expression))| {
            (place == 0 || !can_fail(condition, self.schema)).then_some(())?;
            Some([self.test(condition)?, result(Some(then))?])
        };
        (case.expr().is_none() && holds_integers(kind)).then_some(())?;
        let branches = case.when_then_expr().iter().enumerate().map(branch).collect::<Option<_>>()?;
        Some(Shape::Case(branches, result(case.else_expr())?.into()))
    }
}

/// `Some(None)` for NULL.
fn constant(value: &ScalarValue) -> Option<Option<i64>> {
    let lanes = holds_integers(&value.data_type()).then(|| Lanes::of(&value.to_array().ok()?))??;
    Some((!value.is_null()).then(|| lanes.get(0)))
}

fn value_of(formula: &Formula) -> Option<i64> {
    if let Shape::Constant(value) = formula.shape { value } else { None }
}

fn negated_if(is_negated: bool, shape: Shape) -> Shape {
    if is_negated { Shape::Not(Box::new(Formula { kind: DataType::Boolean, shape, plain: None })) } else { shape }
}

fn compared_with(operand: Formula, operator: Operator, value: i64) -> Option<Shape> {
    let bounds = match operator {
        Operator::Lt => (i64::MIN, value.checked_sub(1)?),
        Operator::LtEq => (i64::MIN, value),
        Operator::Gt => (value.checked_add(1)?, i64::MAX),
        Operator::GtEq => (value, i64::MAX),
        _ => (value, value),
    };
    Some(negated_if(operator == Operator::NotEq, Shape::Between(operand.into(), bounds)))
}

fn arithmetic(operation: Operation, [left, right]: [Formula; 2], kind: &DataType) -> Option<Shape> {
    let is_of_kind = |operand: &Formula| match kind {
        DataType::Decimal128(..) => matches!(operand.kind, DataType::Decimal128(..)),
        _ => operand.kind == *kind,
    };
    let (limits, [left_factor, right_factor]) = match operation {
        _ if !is_of_kind(&left) || !is_of_kind(&right) => return None,
        Operation::Multiply if scale_of(&left.kind)? + scale_of(&right.kind)? != scale_of(kind)? => return None,
        Operation::Multiply => (limits_of(kind)?, [1, 1]),
        _ => (limits_of(kind)?, [factor_between(&left.kind, kind)?, factor_between(&right.kind, kind)?]),
    };
    let scaled =
        |operand: Formula, factor, offset, limits| Shape::Scaled { operand: operand.into(), factor, offset, limits };
    let sign = if operation == Operation::Subtract { -1 } else { 1 };
    Some(match (operation, value_of(&left), value_of(&right)) {
        (Operation::Multiply, _, Some(value)) => scaled(left, value, 0, limits),
        (Operation::Multiply, Some(value), _) => scaled(right, value, 0, limits),
        (_, _, Some(value)) => scaled(left, left_factor, value.checked_mul(sign * right_factor)?, limits),
        (_, Some(value), _) => scaled(right, sign * right_factor, value.checked_mul(left_factor)?, limits),
        _ => {
            let operands = [(left, left_factor), (right, right_factor)].map(|(operand, factor)| match factor {
                1 => operand,
                _ => Formula { kind: kind.clone(), shape: scaled(operand, factor, 0, i64::RANGE), plain: None },
            });
            Shape::Arithmetic { operands: operands.into(), operation, limits }
        }
    })
}

/// `None` for what is no number.
fn scale_of(kind: &DataType) -> Option<i32> {
    match kind {
        DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) | DataType::Decimal128(_, scale) => {
            Some((*scale).into())
        }
        kind => kind.is_integer().then_some(0),
    }
}

/// What the digits of one type are multiplied by to be those of the other. `None` if they would be rounded.
fn factor_between(from: &DataType, to: &DataType) -> Option<i64> {
    10i64.checked_pow(u32::try_from(scale_of(to)? - scale_of(from)?).ok()?)
}

/// The digits that a type of number can have, as far as they fit 64 bits.
fn limits_of(kind: &DataType) -> Option<Bounds> {
    let width = kind.primitive_width()?;
    match kind {
        DataType::Decimal32(digits, _) | DataType::Decimal64(digits, _) | DataType::Decimal128(digits, _) => {
            Some(10i64.checked_pow((*digits).into()).map_or(i64::RANGE, |end| (1 - end, end - 1)))
        }
        _ if kind.is_unsigned_integer() => Some((0, if width < 8 { (1 << (8 * width)) - 1 } else { i64::MAX })),
        _ => kind.is_integer().then(|| with_width!(width, T => T::RANGE)),
    }
}

impl Formula {
    /// Unless `is_narrow`, all the work is DataFusion's.
    pub fn new(expression: &Expression, schema: &Schema, is_narrow: bool) -> Result<Self> {
        let is_compiled = expression.is::<Column>() || is_narrow && !is_volatile(expression);
        formula(expression, schema, if is_compiled { MAX_DEPTH } else { 0 })
    }
}
