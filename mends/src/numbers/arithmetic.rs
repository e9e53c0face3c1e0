//! Integer arithmetic wraps around, and a decimal outgrows its type unnoticed
//! (apache/datafusion#17539). Here both are errors.

use std::cell::Cell;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Datum};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{DataType, DecimalType, FieldRef, Int64Type, IntervalMonthDayNanoType};
use datafusion::arrow::datatypes::{Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type};
use datafusion::arrow::error::ArrowError;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, exec_datafusion_err, exec_err};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{BinaryExpr, ColumnarValue, Expr, ExprSchemable, Operator, lit};
use datafusion::physical_expr_common::datum::apply;

use super::comparable::DAY;
use super::small_decimals;
use crate::functions::{Function, on_arrays};
use crate::plans::Rewritten;

pub fn check_arithmetic(part: Expr, schema: &DFSchema) -> Rewritten<Expr> {
    Ok(match part {
        Expr::Negative(number) if number.get_type(schema)?.is_integer() => {
            Transformed::yes(Checked::Negate.call(vec![*number]))
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if op.is_numerical_operators() => {
            let kinds = [left.get_type(schema)?, right.get_type(schema)?];
            let can_wrap = kinds.iter().all(DataType::is_integer) && !matches!(op, Operator::Divide | Operator::Modulo);
            let is_checked = can_wrap || kinds.iter().all(DataType::is_decimal);
            let whole = |operand: Box<Expr>, kind: &DataType| match (kind, kinds.iter().find_map(coarse_tick)) {
                (DataType::Interval(_), Some(tick)) => Box::new(Checked::WholeTicks.call(vec![*operand, lit(tick)])),
                _ => operand,
            };
            match Checked::ALL.into_iter().find(|checked| is_checked && checked.operator() == Some(op)) {
                Some(checked) => Transformed::yes(checked.call(vec![*left, *right])),
                None => Transformed::yes(Expr::BinaryExpr(BinaryExpr::new(
                    whole(left, &kinds[0]),
                    op,
                    whole(right, &kinds[1]),
                ))),
            }
        }
        _ => Transformed::no(part),
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Checked {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Negate,
    /// An interval that is added to a date or a timestamp, and the nanoseconds in one step of that.
    WholeTicks,
}

impl Checked {
    pub const ALL: [Self; 7] =
        [Self::Add, Self::Subtract, Self::Multiply, Self::Divide, Self::Remainder, Self::Negate, Self::WholeTicks];

    fn operator(self) -> Option<Operator> {
        [Operator::Plus, Operator::Minus, Operator::Multiply, Operator::Divide, Operator::Modulo]
            .get(self as usize)
            .copied()
    }
}

impl Function for Checked {
    fn name(&self) -> &str {
        ["checked_add", "checked_sub", "checked_mul", "checked_div", "checked_rem", "checked_neg", "whole_ticks"]
            [*self as usize]
    }

    fn data_type(&self, arguments: &[FieldRef]) -> Result<DataType> {
        let first = arguments[0].data_type();
        match self.operator().filter(|_| first.is_decimal()) {
            Some(operator) => BinaryTypeCoercer::new(first, &operator, arguments[1].data_type()).get_result_type(),
            None => Ok(first.clone()),
        }
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn invoke(&self, arguments: &[ColumnarValue], result: &DataType) -> Result<ColumnarValue> {
        let kernel: fn(&dyn Datum, &dyn Datum) -> Result<ArrayRef, ArrowError> = match self {
            Self::Add => numeric::add,
            Self::Subtract => numeric::sub,
            Self::Multiply => numeric::mul,
            Self::Divide => numeric::div,
            Self::Remainder => numeric::rem,
            Self::Negate => return on_arrays(arguments, |numbers| Ok(numeric::neg(&numbers[0])?)),
            Self::WholeTicks => return on_arrays(arguments, |given| whole_ticks(&given[0], &given[1])),
        };
        let needs_check = Cell::new(true);
        let compute = |left: &dyn Datum, right: &dyn Datum| {
            let small = self.operator().and_then(|operator| small_decimals::compute(operator, left, right, result));
            needs_check.set(small.is_none());
            small.map_or_else(|| kernel(left, right), Ok)
        };
        let result = apply(&arguments[0], &arguments[1], compute)?;
        if needs_check.get() {
            check_precision(&*result.to_array(1)?)?;
        }
        Ok(result)
    }
}

fn coarse_tick(kind: &DataType) -> Option<i64> {
    match kind {
        DataType::Date32 => Some(DAY),
        DataType::Timestamp(unit, _) => Some(1000i64.pow(3 - *unit as u32)).filter(|tick| *tick > 1),
        _ => None,
    }
}

fn whole_ticks(intervals: &ArrayRef, ticks: &ArrayRef) -> Result<ArrayRef> {
    let given = intervals.as_primitive_opt::<IntervalMonthDayNanoType>().into_iter().flatten();
    let mut pairs = given.zip(ticks.as_primitive_opt::<Int64Type>().into_iter().flatten());
    match pairs.find_map(|(interval, tick)| tick.filter(|tick| interval.is_some_and(|own| own.nanoseconds % tick != 0)))
    {
        Some(DAY) => exec_err!("a DATE has no place for the hours of this interval: cast the date to TIMESTAMP"),
        Some(_) => exec_err!("this timestamp has no place for the interval's fraction: cast it to TIMESTAMP(9)"),
        None => Ok(intervals.clone()),
    }
}

/// A result's type has room for it, unless its precision was cut to the most that there is.
fn check_precision(numbers: &dyn Array) -> Result<()> {
    fn check<T: DecimalType>(numbers: &dyn Array) -> Result<()> {
        let numbers = numbers.as_primitive::<T>();
        let fits = |value: &T::Native| T::is_valid_decimal_precision(*value, T::MAX_PRECISION);
        if numbers.precision() < T::MAX_PRECISION || numbers.values().iter().all(fits) {
            return Ok(());
        }
        let checked = numbers.validate_decimal_precision(T::MAX_PRECISION);
        checked.map_err(|_| exec_datafusion_err!("Arithmetic overflow: a result does not fit {}", numbers.data_type()))
    }
    match numbers.data_type() {
        DataType::Decimal32(..) => check::<Decimal32Type>(numbers),
        DataType::Decimal64(..) => check::<Decimal64Type>(numbers),
        DataType::Decimal128(..) => check::<Decimal128Type>(numbers),
        DataType::Decimal256(..) => check::<Decimal256Type>(numbers),
        _ => Ok(()),
    }
}
