//! Python's values as a statement's parameters. The usual types do not pass through pyarrow, which is slow for one.

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, IntervalMonthDayNano};
use datafusion::common::ScalarValue;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyString, PyTuple};

use crate::arrow_input::Value;
use crate::classes::{DAY_MICROS, EPOCH_DAY, classes};

pub fn values_of(row: &Bound<PyAny>) -> PyResult<Vec<ScalarValue>> {
    let Ok(row) = row.cast::<PyTuple>() else { return row.try_iter()?.map(|value| value_of(&value?)).collect() };
    let mut values = Vec::with_capacity(row.len());
    for value in row.iter_borrowed() {
        values.push(value_of(&value)?);
    }
    Ok(values)
}

fn value_of(value: &Bound<PyAny>) -> PyResult<ScalarValue> {
    if let Some(own) = usual_value_of(value)? {
        return Ok(own);
    }
    let array = value.py().import("datafusion_merged_index._arrow")?.call_method1("value_of", (value,))?;
    let Value(own) = array.extract()?;
    Ok(if own.is_null() { ScalarValue::Null } else { own })
}

fn usual_value_of(value: &Bound<PyAny>) -> PyResult<Option<ScalarValue>> {
    if value.is_exact_instance_of::<PyInt>() {
        return Ok(value.extract::<i64>().map_or_else(|_| decimal_of(&value.to_string()), |own| Some(own.into())));
    }
    if let Ok(text) = value.cast_exact::<PyString>() {
        return Ok(Some(text.to_str()?.into()));
    }
    if let Ok(number) = value.cast_exact::<PyFloat>() {
        return Ok(Some(number.value().into()));
    }
    if value.is_none() {
        return Ok(Some(ScalarValue::Null));
    }
    if let Ok(truth) = value.cast_exact::<PyBool>() {
        return Ok(Some(truth.is_true().into()));
    }
    if let Ok(bytes) = value.cast::<PyBytes>() {
        return Ok(Some(ScalarValue::Binary(Some(bytes.as_bytes().to_vec()))));
    }
    let (py, class, known) = (value.py(), value.get_type(), classes(value.py())?);
    let days = || PyResult::Ok(value.call_method0(intern!(py, "toordinal"))?.extract::<i64>()? - EPOCH_DAY);
    Ok(if class.is(&known.decimal) {
        let text = value.str()?;
        decimal_of(text.to_str()?)
    } else if class.is(&known.date) {
        Some(ScalarValue::Date32(Some(days()? as i32)))
    } else if class.is(&known.datetime) {
        let offset = Some(value.call_method0(intern!(py, "utcoffset"))?).filter(|offset| !offset.is_none());
        let (days_off, micros_off) = offset.as_ref().map_or(Ok((0, 0)), span_of)?;
        let instant = (days()? - days_off) * DAY_MICROS + time_of(value)? - micros_off;
        Some(ScalarValue::TimestampMicrosecond(Some(instant), offset.map(|_| "+00:00".into())))
    } else if class.is(&known.time) && value.getattr(intern!(py, "tzinfo"))?.is_none() {
        Some(ScalarValue::Time64Microsecond(Some(time_of(value)?)))
    } else if class.is(&known.timedelta) {
        let (days, micros) = span_of(value)?;
        Some(ScalarValue::IntervalMonthDayNano(Some(IntervalMonthDayNano::new(0, days as i32, micros * 1000))))
    } else if class.is(&known.uuid) {
        Some(value.str()?.to_str()?.into())
    } else {
        None
    })
}

/// `None` for one with an exponent, or with too many digits, or that is no number.
fn decimal_of(text: &str) -> Option<ScalarValue> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits: i128 = [whole, fraction].concat().parse().ok()?;
    let precision = (digits.unsigned_abs().checked_ilog10().unwrap_or(0) as usize + 1).max(fraction.len());
    (precision <= DECIMAL128_MAX_PRECISION.into()).then_some(ScalarValue::Decimal128(
        Some(digits),
        precision as u8,
        fraction.len() as i8,
    ))
}

/// In microseconds since midnight.
fn time_of(value: &Bound<PyAny>) -> PyResult<i64> {
    let (py, part) = (value.py(), |name| value.getattr(name)?.extract::<i64>());
    let minutes = part(intern!(py, "hour"))? * 60 + part(intern!(py, "minute"))?;
    Ok((minutes * 60 + part(intern!(py, "second"))?) * 1_000_000 + part(intern!(py, "microsecond"))?)
}

/// In days and microseconds.
fn span_of(value: &Bound<PyAny>) -> PyResult<(i64, i64)> {
    let (py, part) = (value.py(), |name| value.getattr(name)?.extract::<i64>());
    Ok((part(intern!(py, "days"))?, part(intern!(py, "seconds"))? * 1_000_000 + part(intern!(py, "microseconds"))?))
}
