//! Rows as Python's tuples. The usual types do not pass through pyarrow, which is slow for a few rows.

use arrow_pyarrow::ToPyArrow;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::*;
use datafusion::arrow::temporal_conversions::date32_to_datetime;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyTuple};
use pyo3::{IntoPyObjectExt, intern};

use crate::classes::{DAY_MICROS, EPOCH_DAY, classes};
use crate::errors::raised;

type Values<'py> = Vec<Bound<'py, PyAny>>;

pub fn append_rows(batch: &RecordBatch, rows: &Bound<PyList>) -> PyResult<()> {
    let (py, count) = (rows.py(), batch.num_rows());
    let mut values = Vec::with_capacity(count * batch.num_columns());
    batch.columns().iter().try_for_each(|column| append_values(py, column, &mut values))?;
    (0..count).try_for_each(|row| rows.append(PyTuple::new(py, values[row..].iter().step_by(count))?))
}

fn each<'py, T, V: IntoPyObject<'py>>(
    py: Python<'py>,
    given: impl IntoIterator<Item = Option<T>>,
    values: &mut Values<'py>,
    convert: impl Fn(T) -> PyResult<V>,
) -> PyResult<()> {
    for value in given {
        values.push(value.map(&convert).transpose()?.into_bound_py_any(py)?);
    }
    Ok(())
}

fn append_values<'py>(py: Python<'py>, column: &ArrayRef, values: &mut Values<'py>) -> PyResult<()> {
    use DataType::*;
    use TimeUnit::Microsecond;
    let known = classes(py)?;
    // Python's times end at microseconds.
    let mut as_type = |to: DataType| append_values(py, &cast(column, &to).map_err(raised)?, values);
    match column.data_type() {
        Int8 | Int16 | UInt8 | UInt16 | UInt32 => as_type(Int64),
        Float32 => as_type(Float64),
        Timestamp(TimeUnit::Nanosecond, zone) => {
            let micros = column
                .as_primitive::<TimestampNanosecondType>()
                .unary::<_, TimestampMicrosecondType>(|own| own.div_euclid(1000));
            append_values(py, &(std::sync::Arc::new(micros.with_timezone_opt(zone.clone())) as ArrayRef), values)
        }
        Timestamp(unit, None) if *unit != Microsecond => as_type(Timestamp(Microsecond, None)),
        Time64(unit) if *unit != Microsecond => as_type(Time64(Microsecond)),
        Duration(unit) if *unit != Microsecond => as_type(Duration(Microsecond)),
        Decimal32(precision, scale) | Decimal64(precision, scale) => as_type(Decimal128(*precision, *scale)),
        Boolean => each(py, column.as_boolean(), values, Ok),
        Int32 => each(py, column.as_primitive::<Int32Type>(), values, Ok),
        Int64 => each(py, column.as_primitive::<Int64Type>(), values, Ok),
        UInt64 => each(py, column.as_primitive::<UInt64Type>(), values, Ok),
        Float64 => each(py, column.as_primitive::<Float64Type>(), values, Ok),
        Utf8 => each(py, column.as_string::<i32>(), values, Ok),
        Utf8View => each(py, column.as_string_view(), values, Ok),
        Binary => each(py, column.as_binary::<i32>(), values, |own| Ok(PyBytes::new(py, own))),
        BinaryView => each(py, column.as_binary_view(), values, |own| Ok(PyBytes::new(py, own))),
        Decimal128(_, scale) => each(py, column.as_primitive::<Decimal128Type>(), values, |own| {
            known.decimal.bind(py).call1((format!("{own}E{}", -i32::from(*scale)),))
        }),
        Date32 => {
            let from_ordinal = known.date.bind(py).getattr(intern!(py, "fromordinal"))?;
            each(py, column.as_primitive::<Date32Type>(), values, |own| {
                from_ordinal.call1((i64::from(own) + EPOCH_DAY,))
            })
        }
        Timestamp(Microsecond, None) => each(py, column.as_primitive::<TimestampMicrosecondType>(), values, |own| {
            use chrono::Datelike;
            let day =
                date32_to_datetime(own.div_euclid(DAY_MICROS) as i32).map(|day| (day.year(), day.month(), day.day()));
            // Python refuses the year zero, in words that name the cause.
            let ((year, month, day), micros) = (day.unwrap_or((0, 1, 1)), own.rem_euclid(DAY_MICROS));
            let seconds = micros / 1_000_000;
            known.datetime.bind(py).call1((
                year,
                month,
                day,
                seconds / 3600,
                seconds / 60 % 60,
                seconds % 60,
                micros % 1_000_000,
            ))
        }),
        // A timedelta has no months.
        Interval(IntervalUnit::MonthDayNano)
            if column.as_primitive::<IntervalMonthDayNanoType>().iter().flatten().all(|own| own.months == 0) =>
        {
            each(py, column.as_primitive::<IntervalMonthDayNanoType>(), values, |own| {
                known.timedelta.bind(py).call1((own.days, 0, own.nanoseconds / 1000))
            })
        }
        _ => {
            let list = column.to_data().to_pyarrow(py)?.call_method0(intern!(py, "to_pylist"))?;
            values.extend(list.cast_into::<PyList>()?);
            Ok(())
        }
    }
}
