//! Arithmetic on decimals that fit in 64 bits. No result can then outgrow 38 digits, so none needs a check.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Datum, Decimal128Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Decimal128Type};
use datafusion::logical_expr::Operator;

/// 10^18 times a number of 64 bits, twice over, is under 10^38.
const MAX_SHIFT: i8 = 18;

/// `None` for any other operands. `result` is the type that the operator has on them.
pub fn compute(operator: Operator, left: &dyn Datum, right: &dyn Datum, result: &DataType) -> Option<ArrayRef> {
    let ([(left, is_left_scalar), (right, is_right_scalar)], &DataType::Decimal128(_, scale)) =
        ([left.get(), right.get()], result)
    else {
        return None;
    };
    let (left, right) = (left.as_primitive_opt::<Decimal128Type>()?, right.as_primitive_opt::<Decimal128Type>()?);
    if is_left_scalar && (is_right_scalar || left.is_null(0)) || is_right_scalar && right.is_null(0) {
        return None;
    }
    let factor = |own: &Decimal128Array| {
        scale
            .checked_sub(own.scale())
            .filter(|shift| (0..=MAX_SHIFT).contains(shift))
            .map(|shift| 10i128.pow(shift as u32))
    };
    let operands = [(&left.values()[..], is_left_scalar), (&right.values()[..], is_right_scalar)];
    let values = match operator {
        Operator::Multiply if left.scale().checked_add(right.scale()) == Some(scale) => {
            each(operands, |a, b| i128::from(a) * i128::from(b))
        }
        Operator::Plus | Operator::Minus => {
            let sign = if operator == Operator::Plus { 1 } else { -1 };
            let (first, second) = (factor(left)? as i64, sign * factor(right)? as i64);
            each(operands, |a, b| i128::from(a) * i128::from(first) + i128::from(b) * i128::from(second))
        }
        _ => None,
    }?;
    let nulls = NullBuffer::union(left.nulls().filter(|_| !is_left_scalar), right.nulls().filter(|_| !is_right_scalar));
    Some(Arc::new(Decimal128Array::new(values.into(), nulls).with_data_type(result.clone())))
}

/// Each operand comes with whether it is one value for all rows.
fn each(operands: [(&[i128], bool); 2], operation: impl Fn(i64, i64) -> i128) -> Option<Vec<i128>> {
    let mut excess = 0;
    let mut apply = |a: i128, b: i128| {
        excess |= ((a >> 64) as i64 ^ (a as i64 >> 63)) | ((b >> 64) as i64 ^ (b as i64 >> 63));
        operation(a as i64, b as i64)
    };
    let values = match operands {
        [(&[a], true), (right, _)] => right.iter().map(|&b| apply(a, b)).collect(),
        [(left, _), (&[b], true)] => left.iter().map(|&a| apply(a, b)).collect(),
        [(left, _), (right, _)] if left.len() == right.len() => {
            left.iter().zip(right).map(|(&a, &b)| apply(a, b)).collect()
        }
        _ => return None,
    };
    (excess == 0).then_some(values)
}
