//! `age`, multiples of intervals, and PostgreSQL's patterns for dates.

use std::sync::Arc;

use chrono::{Datelike, NaiveDateTime};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, IntervalMonthDayNanoArray, StringArray};
use datafusion::arrow::datatypes::{
    DataType, Float64Type, IntervalMonthDayNanoType, IntervalUnit, TimeUnit, TimestampMicrosecondType,
};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use merged_index_operators::external;
use merged_index_storage::cast_or_fail;

use super::function::{Arguments, Function, Returns, function};
use crate::intervals::{age, scaled};

const INTERVAL: Returns = Returns::Plain(DataType::Interval(IntervalUnit::MonthDayNano));

/// Each with chrono's. Of two that start alike, the longer is first.
const FIELDS: [(&str, &str); 23] = [
    ("YYYY", "%Y"),
    ("IYYY", "%G"),
    ("HH24", "%H"),
    ("HH12", "%I"),
    ("MONTH", "%B"),
    ("MON", "%b"),
    ("DAY", "%A"),
    ("DDD", "%j"),
    ("YY", "%y"),
    ("MM", "%m"),
    ("DD", "%d"),
    ("DY", "%a"),
    ("HH", "%I"),
    ("MI", "%M"),
    ("SS", "%S"),
    ("MS", "%3f"),
    ("US", "%6f"),
    ("AM", "%p"),
    ("PM", "%p"),
    ("IW", "%V"),
    ("ID", "%u"),
    ("Q", "Q"),
    ("D", "D"),
];

pub(super) fn functions() -> Vec<Function> {
    vec![
        function("interval_times", 2..=2, INTERVAL, |call| scale(&call, |length, factor| length * factor)),
        function("interval_over", 2..=2, INTERVAL, |call| scale(&call, |length, divisor| length / divisor)),
        function("age", 2..=2, INTERVAL, |call| {
            let ages = clock_times(&call.values[0])?.into_iter().zip(clock_times(&call.values[1])?);
            Ok(Arc::new(ages.map(|(end, start)| age(end?, start?)).collect::<IntervalMonthDayNanoArray>()))
        }),
        function("to_text", 2..=2, Returns::Plain(DataType::Utf8), |call| {
            if call.values[0].data_type().is_numeric() {
                return super::text::format_numbers(&call);
            }
            let (times, patterns) = (clock_times(&call.values[0])?, call.texts(1)?);
            let texts = times.into_iter().zip(&patterns).map(|(time, pattern)| Some(formatted(time?, pattern?)));
            Ok(Arc::new(texts.collect::<StringArray>()))
        }),
    ]
}

fn scale(call: &Arguments, operation: fn(f64, f64) -> f64) -> Result<ArrayRef> {
    let (intervals, numbers) = (call.numbers::<IntervalMonthDayNanoType>(0)?, call.numbers::<Float64Type>(1)?);
    let row = |(interval, number): (Option<_>, Option<f64>)| {
        let Some((interval, number)) = interval.zip(number) else { return Ok(None) };
        let result = scaled(interval, |length| operation(length, number));
        result.map(Some).ok_or_else(|| exec_datafusion_err!("an interval is out of range when scaled by {number}"))
    };
    Ok(Arc::new(intervals.iter().zip(&numbers).map(row).collect::<Result<IntervalMonthDayNanoArray>>()?))
}

/// As a clock in their zone shows them.
fn clock_times(values: &ArrayRef) -> Result<Vec<Option<NaiveDateTime>>> {
    let zone = match values.data_type() {
        DataType::Timestamp(_, zone) => zone.clone(),
        own if own.is_string() || matches!(own, DataType::Date32 | DataType::Date64 | DataType::Null) => None,
        own => return exec_err!("a date or a timestamp is needed, and this is of the type {own}"),
    };
    let times = cast_or_fail(values, &DataType::Timestamp(TimeUnit::Microsecond, zone.clone())).map_err(external)?;
    let (times, zone) =
        (times.as_primitive::<TimestampMicrosecondType>(), zone.as_deref().unwrap_or("+00:00").parse::<Tz>()?);
    let time = |row| Some(times.is_valid(row).then(|| times.value_as_datetime_with_tz(row, zone))??.naive_local());
    Ok((0..times.len()).map(time).collect())
}

pub(crate) fn is_postgres_pattern(pattern: &str) -> bool {
    !pattern.contains('%') && !["pretty", "iso8601"].contains(&&*pattern.to_lowercase())
}

/// A stretch of a pattern. If it is a field, also chrono's pattern for it, and whether it is padded.
type Piece<'a> = (&'a str, Option<(&'static str, bool)>);

fn pieces(mut pattern: &str) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    while let Some(first) = pattern.chars().next() {
        let starts =
            |text: &str, start: &str| text.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start));
        let is_padded = !starts(pattern, "FM");
        let rest = if is_padded { pattern } else { &pattern[2..] };
        let (piece, after) = match FIELDS.iter().find(|(field, _)| starts(rest, field)) {
            Some((field, own)) => ((&rest[..field.len()], Some((*own, is_padded))), &rest[field.len()..]),
            None if first == '"' => {
                let (text, after) = pattern[1..].split_once('"').unwrap_or((&pattern[1..], ""));
                ((text, None), after)
            }
            None => ((&pattern[..first.len_utf8()], None), &pattern[first.len_utf8()..]),
        };
        pieces.push(piece);
        pattern = after;
    }
    pieces
}

pub(crate) fn chrono_pattern(pattern: &str) -> String {
    pieces(pattern).into_iter().map(|(text, field)| field.map_or(text, |(own, _)| own)).collect()
}

fn formatted(time: NaiveDateTime, pattern: &str) -> String {
    let piece = |(text, field): Piece| {
        let Some((own, is_padded)) = field else { return text.to_owned() };
        let value = match own {
            "Q" => time.quarter().to_string(),
            "D" => time.weekday().number_from_sunday().to_string(),
            "%B" | "%A" if is_padded => format!("{:9}", time.format(own).to_string()),
            _ => time.format(own).to_string(),
        };
        match value.parse::<u32>() {
            Ok(number) if !is_padded => number.to_string(),
            _ if text == text.to_uppercase() => value.to_uppercase(),
            _ if text == text.to_lowercase() => value.to_lowercase(),
            _ => value,
        }
    };
    pieces(pattern).into_iter().map(piece).collect()
}
