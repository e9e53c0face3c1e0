//! DataFusion drops casts from comparisons (apache/datafusion#23095, #25095), and takes them to keep
//! order (#25506, #3377). So a cast that can change a value becomes a function, which it cannot see
//! through. That function also converts between floats and decimals without losing digits.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Decimal256Array, Float64Array};
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options};
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Decimal256Type, FieldRef, Float32Type, Float64Type, i256,
};
use datafusion::common::format::DEFAULT_FORMAT_OPTIONS;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue, exec_err};
use datafusion::logical_expr::{Cast, ColumnarValue, Expr, ExprSchemable, TryCast};
use merged_index_storage::widens_losslessly;

use super::decimal_text::Exact;
use super::decimals::digits;
use crate::functions::{Function, on_arrays};
use crate::plans::Rewritten;

pub fn hide_lossy_cast(part: Expr, schema: &DFSchema) -> Rewritten<Expr> {
    let (Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field })) = &part else {
        return Ok(Transformed::no(part));
    };
    let (from, to) = (expr.get_type(schema)?, field.data_type());
    let is_folded = matches!(**expr, Expr::Literal(..)) && !(from.is_floating() || to.is_floating());
    if is_folded || !field.metadata().is_empty() || !can_change_value(&from, to) {
        return Ok(Transformed::no(part));
    }
    let convert = Convert::new(to.clone(), matches!(part, Expr::TryCast(_)));
    Ok(Transformed::yes(convert.call(vec![*expr.clone()])))
}

fn can_change_value(from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    match (from, to) {
        (Dictionary(_, values), _) => can_change_value(values, to),
        (_, Dictionary(_, values)) => can_change_value(from, values),
        (Int8 | Int16 | UInt8 | UInt16, Float32 | Float64)
        | (Int32 | UInt32, Float64)
        | (Date32, Timestamp(_, None)) => false,
        _ if from.is_string() => to.is_primitive() || *to == Boolean,
        _ => [from, to].iter().all(|kind| kind.is_primitive() || **kind == Boolean) && !widens_losslessly(from, to),
    }
}

/// A second argument moves the point of a decimal to the right before it becomes a float.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Convert {
    name: String,
    pub(super) to: DataType,
    /// Whether a value that does not fit gives NULL.
    is_try: bool,
}

impl Convert {
    pub fn new(to: DataType, is_try: bool) -> Self {
        Self { name: format!("{}cast_to[{to}]", if is_try { "try_" } else { "" }), to, is_try }
    }

    pub fn named(name: &str) -> Option<Self> {
        let (kind, to) = name.strip_suffix(']')?.split_once("cast_to[")?;
        Some(Self::new(to.parse().ok()?, kind == "try_"))
    }

    fn options(&self) -> CastOptions<'static> {
        CastOptions { safe: self.is_try, format_options: DEFAULT_FORMAT_OPTIONS }
    }

    /// A float stands for the shortest decimal number that reads back as it.
    fn floats_to_decimals(&self, floats: &ArrayRef, scale: i8) -> Result<ArrayRef> {
        let (is_real, factor) = (*floats.data_type() != DataType::Float64, 10f64.powi(scale.into()));
        let convert = |value: f64| {
            let scaled = value * factor;
            if !is_real && scaled.abs() < 1e12 && (scaled.abs().fract() - 0.5).abs() > 0.01 {
                return Ok(Some(i256::from(scaled.round() as i64)));
            }
            let text = if is_real { format!("{:e}", value as f32) } else { format!("{value:e}") };
            match Exact::parse(&text).and_then(|exact| exact.at_scale(scale)) {
                None if !self.is_try => exec_err!("Cannot cast {text} to {}", self.to),
                converted => Ok(converted),
            }
        };
        let doubles = cast(floats, &DataType::Float64)?;
        let decimals = doubles.as_primitive::<Float64Type>().iter().map(|value| value.map_or(Ok(None), convert));
        let decimals = decimals.collect::<Result<Decimal256Array>>()?.with_precision_and_scale(76, scale)?;
        let decimals = if self.is_try { decimals.null_if_overflow_precision(76) } else { decimals };
        decimals.validate_decimal_precision(76)?;
        Ok(cast_with_options(&decimals, &self.to, &self.options())?)
    }

    fn to_reals(&self, doubles: &ArrayRef) -> Result<ArrayRef> {
        let narrow = |value: f64| Some(value as f32).filter(|real| real.is_finite() == value.is_finite());
        let reals = doubles.as_primitive::<Float64Type>().unary_opt::<_, Float32Type>(narrow);
        if reals.null_count() > doubles.null_count() && !self.is_try {
            return exec_err!("Arithmetic overflow: a value does not fit {}", self.to);
        }
        Ok(Arc::new(reals))
    }
}

/// Each gives the nearest DOUBLE.
fn decimals_to_doubles(decimals: &ArrayRef, shift: i32) -> Result<ArrayRef> {
    let (before, after) = digits(decimals.data_type()).unwrap_or_default();
    let (exponent, precision) = (shift - after, (before + after).max(1) as u8);
    let power = (0..exponent.abs()).fold(1.0, |power, _| power * 10.0);
    let by_text = |digits: &dyn std::fmt::Display| format!("{digits}e{exponent}").parse().unwrap_or(f64::NAN);
    let convert = |value: i128| match value as i64 as f64 {
        _ if value.unsigned_abs() >= 1 << 53 || exponent.abs() > 22 => by_text(&value),
        exact if exponent < 0 => exact / power,
        exact => exact * power,
    };
    let doubles: Float64Array = match decimals.as_primitive_opt::<Decimal256Type>() {
        Some(wide) => wide.unary(|value| value.to_i128().map_or_else(|| by_text(&value), convert)),
        None => cast(decimals, &DataType::Decimal128(precision, after as i8))?
            .as_primitive::<Decimal128Type>()
            .unary(convert),
    };
    Ok(Arc::new(doubles))
}

impl Function for Convert {
    fn name(&self) -> &str {
        &self.name
    }

    fn data_type(&self, _: &[FieldRef]) -> Result<DataType> {
        Ok(self.to.clone())
    }

    fn is_strict(&self) -> bool {
        !self.is_try
    }

    fn invoke(&self, arguments: &[ColumnarValue], to: &DataType) -> Result<ColumnarValue> {
        let (value, from) = (&arguments[..1], arguments[0].data_type());
        match (arguments.get(1), digits(to)) {
            (Some(ColumnarValue::Scalar(ScalarValue::Int32(Some(shift)))), _) => {
                on_arrays(value, |numbers| decimals_to_doubles(&numbers[0], *shift))
            }
            (_, Some((_, after))) if from.is_floating() && to.is_decimal() => {
                on_arrays(value, |floats| self.floats_to_decimals(&floats[0], after as i8))
            }
            _ if from.is_decimal() && to.is_floating() => on_arrays(value, |decimals| {
                self.invoke(&[decimals_to_doubles(&decimals[0], 0)?.into()], to)?.into_array(0)
            }),
            _ if from == DataType::Float64 && *to == DataType::Float32 => {
                on_arrays(value, |doubles| self.to_reals(&doubles[0]))
            }
            _ => arguments[0].cast_to(to, Some(&self.options())),
        }
    }
}
