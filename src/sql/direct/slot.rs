//! Turns a parameter's values into the type that its place in a statement needs.
//!
//! A plan reads a literal by rules that depend on its value. A slot takes only values for which it gives the same.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, new_null_array};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type, TimeUnit};
use datafusion::common::ScalarValue;
use merged_index_dialect::Declared;
use merged_index_mends::exact_decimal;
use merged_index_storage::cast_or_fail;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Slot {
    pub role: Role,
    pub data_type: DataType,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Role {
    /// It is cast or stored, and may be rounded.
    Cast,
    /// It is compared with a column of this declared type.
    Compared(Option<Declared>),
    /// Its own type decides that of the result. A DOUBLE beside a decimal has the type of its digits.
    Operand,
}

impl Slot {
    pub fn fill(&self, given: &ArrayRef) -> Option<ArrayRef> {
        let (from, to) = (given.data_type(), &self.data_type);
        if from.is_null() {
            return (self.role != Role::Operand).then(|| new_null_array(to, given.len()));
        }
        match &self.role {
            Role::Cast => converted(given, to, true),
            Role::Compared(None) => converted(given, to, false),
            Role::Compared(Some(declared)) => declared.as_compared(&converted(given, to, false)?).ok(),
            Role::Operand if from == to => Some(given.clone()),
            Role::Operand => {
                let floats = given.as_primitive_opt::<Float64Type>()?;
                let has_type = |value: f64| decimal_of(value).is_some_and(|own| own.data_type() == *to);
                floats.iter().flatten().all(has_type).then(|| converted(given, to, false))?
            }
        }
    }
}

pub(super) fn decimal_of(value: f64) -> Option<ScalarValue> {
    exact_decimal(&value.to_string())
}

fn converted(given: &ArrayRef, to: &DataType, may_round: bool) -> Option<ArrayRef> {
    use DataType::*;
    let from = given.data_type();
    if from == to {
        return (!to.is_nested()).then(|| given.clone());
    }
    let cast = || cast_or_fail(given, to).ok();
    let exactly = || cast().filter(|own| cast_or_fail(own, from).is_ok_and(|back| *back == **given));
    let texts_are = |is_plain: &dyn Fn(&[u8]) -> bool| {
        given.as_string::<i32>().iter().flatten().all(|text| is_plain(text.as_bytes())).then(cast)?
    };
    match (from, to) {
        _ if from.is_integer() && (to.is_integer() || to.is_decimal()) => cast(),
        _ if from.is_string() && to.is_string() => cast(),
        (Binary | LargeBinary | BinaryView, Binary | LargeBinary | BinaryView) => cast(),
        (Int64, Float64) => {
            let integers = given.as_primitive::<datafusion::arrow::datatypes::Int64Type>();
            (may_round || integers.iter().flatten().all(|own| own.unsigned_abs() < 1 << 53)).then(cast)?
        }
        (Int64, Float32) if may_round => cast(),
        (Float64, Float32) if may_round => {
            let is_safe = |own: f32| own.is_normal();
            let pairs = |own: &ArrayRef| {
                let mut pairs = own.as_primitive::<Float32Type>().iter().zip(given.as_primitive::<Float64Type>());
                pairs.all(|(narrow, wide)| narrow.is_none_or(is_safe) || wide == Some(0.0))
            };
            cast().filter(pairs)
        }
        (Float64, Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale)) if (0..=18).contains(scale) => {
            let scaled = |value: Option<f64>| value.map_or(Some(None), |own| scaled(own, *scale, may_round).map(Some));
            let digits: Decimal128Array =
                given.as_primitive::<Float64Type>().iter().map(scaled).collect::<Option<_>>()?;
            cast_or_fail(&(Arc::new(digits.with_precision_and_scale(38, *scale).ok()?) as ArrayRef), to).ok()
        }
        _ if from.is_decimal() && to.is_decimal() && may_round => cast(),
        _ if from.is_decimal() && to.is_decimal() => exactly(),
        (Timestamp(_, own), Timestamp(_, other)) if own.is_some() == other.is_some() => exactly(),
        (Time64(_), Time32(_) | Time64(_)) => exactly(),
        (Utf8, Date32) => texts_are(&|text| has_form(text, b"0000-00-00")),
        (Utf8, Timestamp(unit, None)) => texts_are(&|text| {
            let most = if *unit < TimeUnit::Microsecond { 19 } else { 26 };
            (text.len() == 19 || (21..=most).contains(&text.len()))
                && has_form(text, &b"0000-00-00 00:00:00.000000"[..text.len()])
        }),
        _ => None,
    }
}

/// Each zero of `form` stands for a digit.
fn has_form(text: &[u8], form: &[u8]) -> bool {
    let fits = |(own, wanted): (&u8, &u8)| if *wanted == b'0' { own.is_ascii_digit() } else { own == wanted };
    text.len() == form.len() && text.iter().zip(form).all(fits)
}

/// The digits of the shortest text of `value`, with `scale` of them after the point.
fn scaled(value: f64, scale: i8, may_round: bool) -> Option<i128> {
    let unit = 10f64.powi(scale.into());
    let whole = (value * unit).round();
    // No two numbers of 15 digits are one DOUBLE.
    if whole.abs() < 1e15 && whole / unit == value {
        return Some(whole as i128);
    }
    let rounded = converted(&decimal_of(value)?.to_array().ok()?, &DataType::Decimal128(38, scale), may_round)?;
    rounded.as_any().downcast_ref::<Decimal128Array>().map(|own| own.value(0))
}
