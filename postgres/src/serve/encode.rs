//! One value as PostgreSQL sends it, in text or in binary. Its array has a type that `as_sent` gives.

use std::io::Write;

use chrono::{DateTime, Datelike, Offset, TimeZone};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::*;
use merged_index_pg_catalog::oids;

use super::failure::{Failure, Result};
use crate::wire::{EPOCH_DAYS, EPOCH_MICROS, put_sized};

const DAY_MICROS: i64 = 86_400_000_000;

fn put_integer(output: &mut Vec<u8>, value: impl itoa::Integer) {
    output.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// The value is not NULL.
pub fn put_text_value(output: &mut Vec<u8>, values: &dyn Array, row: usize, zone: Option<Tz>) -> Result<()> {
    match values.data_type() {
        DataType::Utf8View => output.extend_from_slice(values.as_string_view().value(row).as_bytes()),
        DataType::Utf8 => output.extend_from_slice(values.as_string::<i32>().value(row).as_bytes()),
        DataType::Boolean => output.push(if values.as_boolean().value(row) { b't' } else { b'f' }),
        DataType::Int16 => put_integer(output, values.as_primitive::<Int16Type>().value(row)),
        DataType::Int32 => put_integer(output, values.as_primitive::<Int32Type>().value(row)),
        DataType::Int64 => put_integer(output, values.as_primitive::<Int64Type>().value(row)),
        DataType::UInt64 => put_integer(output, values.as_primitive::<UInt64Type>().value(row)),
        DataType::Float32 => output.extend(float_text(values.as_primitive::<Float32Type>().value(row), 6).bytes()),
        DataType::Float64 => output.extend(float_text(values.as_primitive::<Float64Type>().value(row), 15).bytes()),
        DataType::Decimal128(_, scale) => put_decimal(
            output,
            itoa::Buffer::new().format(values.as_primitive::<Decimal128Type>().value(row)),
            *scale as usize,
        ),
        DataType::Decimal256(_, scale) => {
            put_decimal(output, &values.as_primitive::<Decimal256Type>().value(row).to_string(), *scale as usize)
        }
        DataType::Binary => write!(output, "\\x{}", hex::encode(values.as_binary::<i32>().value(row)))?,
        DataType::Date32 => {
            let days = values.as_primitive::<Date32Type>().value(row);
            put_moment(output, i64::from(days).saturating_mul(DAY_MICROS), false, None)?
        }
        DataType::Time64(_) => {
            put_clock(output, values.as_primitive::<Time64MicrosecondType>().value(row).unsigned_abs())?
        }
        DataType::Timestamp(_, own) => {
            let micros = values.as_primitive::<TimestampMicrosecondType>().value(row);
            let offset = || {
                Some(
                    zone?
                        .offset_from_utc_datetime(&DateTime::from_timestamp_micros(micros)?.naive_utc())
                        .fix()
                        .local_minus_utc(),
                )
            };
            put_moment(output, micros, true, own.as_ref().map(|_| offset().unwrap_or_default()))?
        }
        DataType::Interval(_) => {
            let own = values.as_primitive::<IntervalMonthDayNanoType>().value(row);
            put_interval(output, own.months, own.days, own.nanoseconds / 1000)?
        }
        _ => put_array(output, &values.as_list::<i32>().value(row), zone)?,
    }
    Ok(())
}

/// The shortest that reads back equal. It has an exponent outside `1e-4..1e<digits>`.
pub fn float_text<T: std::fmt::Display + std::fmt::LowerExp>(value: T, digits: i32) -> String {
    let text = format!("{value:e}");
    match text.split_once('e').map(|(mantissa, exponent)| (mantissa, exponent.parse::<i32>().unwrap_or_default())) {
        Some((_, exponent)) if (-4..digits).contains(&exponent) => value.to_string(),
        Some((mantissa, exponent)) => format!("{mantissa}e{exponent:+03}"),
        None => text.replace("inf", "Infinity"),
    }
}

fn put_decimal(output: &mut Vec<u8>, unscaled: &str, scale: usize) {
    let digits = unscaled.trim_start_matches('-');
    output.extend_from_slice(&unscaled.as_bytes()[..unscaled.len() - digits.len()]);
    output.resize(output.len() + (scale + 1).saturating_sub(digits.len()), b'0');
    output.extend_from_slice(digits.as_bytes());
    if scale > 0 {
        output.insert(output.len() - scale, b'.');
    }
}

/// `offset` is in seconds.
pub fn put_moment(output: &mut Vec<u8>, micros: i64, has_time: bool, offset: Option<i32>) -> Result<()> {
    let local = micros.saturating_add(i64::from(offset.unwrap_or_default()) * 1_000_000);
    let date = DateTime::from_timestamp_micros(local).ok_or_else(|| Failure::new("22008", "a date is out of range"))?;
    let (is_common_era, year) = date.year_ce();
    write!(output, "{year:04}-{:02}-{:02}", date.month(), date.day())?;
    if has_time {
        output.push(b' ');
        put_clock(output, local.rem_euclid(DAY_MICROS) as u64)?;
    }
    if let Some(offset) = offset {
        let (sign, seconds) = (if offset < 0 { '-' } else { '+' }, offset.abs());
        let whole = format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        output.extend(whole.trim_end_matches(":00").bytes());
    }
    Ok(output.write_all(if is_common_era { b"" } else { b" BC" })?)
}

pub fn put_clock(output: &mut Vec<u8>, micros: u64) -> Result<()> {
    let seconds = micros / 1_000_000;
    write!(output, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    if !micros.is_multiple_of(1_000_000) {
        output.extend(format!(".{:06}", micros % 1_000_000).trim_end_matches('0').bytes());
    }
    Ok(())
}

pub fn put_interval(output: &mut Vec<u8>, months: i32, days: i32, micros: i64) -> Result<()> {
    let (start, mut follows_negative) = (output.len(), false);
    for (count, unit) in
        [(months / 12, "year"), (months % 12, "mon"), (days, "day")].into_iter().filter(|own| own.0 != 0)
    {
        let sign = if follows_negative && count > 0 { "+" } else { "" };
        write!(output, "{sign}{count} {unit}{} ", if count == 1 { "" } else { "s" })?;
        follows_negative = count < 0;
    }
    if micros == 0 && output.len() > start {
        output.pop();
        return Ok(());
    }
    output.extend(if micros < 0 { Some(b'-') } else { follows_negative.then_some(b'+') });
    put_clock(output, micros.unsigned_abs())
}

fn put_array(output: &mut Vec<u8>, items: &ArrayRef, zone: Option<Tz>) -> Result<()> {
    output.push(b'{');
    for place in 0..items.len() {
        output.extend((place > 0).then_some(b','));
        let mut text = Vec::new();
        match items.is_valid(place).then(|| put_text_value(&mut text, items, place, zone)).transpose()? {
            None => output.extend(b"NULL"),
            Some(()) if items.data_type().is_nested() => output.extend(text),
            Some(()) => put_item(output, &text),
        }
    }
    output.push(b'}');
    Ok(())
}

/// Of an array, in quotes if it needs them.
pub fn put_item(output: &mut Vec<u8>, text: &[u8]) {
    let is_plain = |own: &u8| !b"{},\"\\\x0b".contains(own) && !own.is_ascii_whitespace();
    if !text.is_empty() && text.iter().all(is_plain) && !text.eq_ignore_ascii_case(b"null") {
        return output.extend(text);
    }
    output.push(b'"');
    text.iter().for_each(|&own| output.extend(b"\"\\".contains(&own).then_some(b'\\').into_iter().chain([own])));
    output.push(b'"');
}

/// The value is not NULL.
pub fn put_binary_value(
    output: &mut Vec<u8>,
    values: &dyn Array,
    row: usize,
    oid: u32,
    zone: Option<Tz>,
) -> Result<()> {
    let text = || {
        let mut text = Vec::new();
        put_text_value(&mut text, values, row, zone).map(|()| String::from_utf8_lossy(&text).into_owned())
    };
    let unfit = || Failure::new("22003", "a value does not fit the type with which its column was described");
    match (oid, values.data_type()) {
        (oids::TEXT | oids::VARCHAR | oids::BPCHAR | oids::JSON, _) => put_text_value(output, values, row, zone)?,
        (oids::JSONB, _) => output.extend([1].into_iter().chain(text()?.bytes())),
        (oids::UUID, _) => output.extend(hex::decode(text()?.replace('-', "")).map_err(|_| unfit())?),
        (oids::NUMERIC, _) => put_numeric(output, &text()?).ok_or_else(unfit)?,
        (_, DataType::Boolean) => output.push(values.as_boolean().value(row).into()),
        (_, DataType::Int16) => output.extend(values.as_primitive::<Int16Type>().value(row).to_be_bytes()),
        (_, DataType::Int32) => output.extend(values.as_primitive::<Int32Type>().value(row).to_be_bytes()),
        (_, DataType::Int64) => output.extend(values.as_primitive::<Int64Type>().value(row).to_be_bytes()),
        (_, DataType::UInt64) => output
            .extend(i64::try_from(values.as_primitive::<UInt64Type>().value(row)).map_err(|_| unfit())?.to_be_bytes()),
        (_, DataType::Float32) => output.extend(values.as_primitive::<Float32Type>().value(row).to_be_bytes()),
        (_, DataType::Float64) => output.extend(values.as_primitive::<Float64Type>().value(row).to_be_bytes()),
        (_, DataType::Binary) => output.extend(values.as_binary::<i32>().value(row)),
        (_, DataType::Date32) => {
            output.extend(values.as_primitive::<Date32Type>().value(row).saturating_sub(EPOCH_DAYS).to_be_bytes())
        }
        (_, DataType::Time64(_)) => {
            output.extend(values.as_primitive::<Time64MicrosecondType>().value(row).to_be_bytes())
        }
        (_, DataType::Timestamp(..)) => output.extend(
            values.as_primitive::<TimestampMicrosecondType>().value(row).saturating_sub(EPOCH_MICROS).to_be_bytes(),
        ),
        (_, DataType::Interval(_)) => {
            let own = values.as_primitive::<IntervalMonthDayNanoType>().value(row);
            output.extend(
                (own.nanoseconds / 1000)
                    .to_be_bytes()
                    .into_iter()
                    .chain([own.days, own.months].map(i32::to_be_bytes).concat()),
            )
        }
        (_, DataType::List(_)) => {
            put_binary_array(output, values.as_list::<i32>().value(row), oids::item_of(oid).ok_or_else(unfit)?)?
        }
        _ => return Err(unfit()),
    }
    Ok(())
}

/// In digits of base 10,000.
fn put_numeric(output: &mut Vec<u8>, text: &str) -> Option<()> {
    let unsigned = text.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let (before, after) = (whole.len().div_ceil(4), fraction.len().div_ceil(4));
    let padded = format!("{whole:0>0$}{fraction:0<1$}", 4 * before, 4 * after);
    let digits = (0..before + after)
        .map(|place| padded.get(4 * place..4 * place + 4)?.parse().ok())
        .collect::<Option<Vec<u16>>>()?;
    let first = digits.iter().position(|own| *own != 0).unwrap_or_default();
    let digits = &digits[first..digits.iter().rposition(|own| *own != 0).map_or(0, |last| last + 1)];
    let weight = if digits.is_empty() { 0 } else { before as i16 - 1 - first as i16 };
    let header = [
        digits.len() as u16,
        weight as u16,
        if unsigned.len() < text.len() { 0x4000 } else { 0 },
        fraction.len() as u16,
    ];
    output.extend(header.iter().chain(digits).flat_map(|own| own.to_be_bytes()));
    Some(())
}

fn put_binary_array(output: &mut Vec<u8>, mut items: ArrayRef, oid: u32) -> Result<()> {
    let mut lengths = vec![items.len()];
    while let Some(lists) = items.as_list_opt::<i32>() {
        let (offsets, length) = (lists.offsets(), lists.offsets().lengths().next().unwrap_or_default());
        if lists.null_count() > 0 || offsets.lengths().any(|own| own != length) {
            return Err(Failure::new(
                "2202E",
                "the lists in a list differ in length, and so are no array of PostgreSQL",
            ));
        }
        lengths.push(length);
        items = lists.values().slice(offsets[0] as usize, length * lists.len());
    }
    lengths.retain(|_| !items.is_empty());
    let bounds = lengths.iter().flat_map(|&length| [length as u32, 1]);
    output.extend(
        [lengths.len() as u32, (items.null_count() > 0).into(), oid]
            .into_iter()
            .chain(bounds)
            .flat_map(u32::to_be_bytes),
    );
    (0..items.len()).try_for_each(|place| {
        put_field(output, &items, place, |output| put_binary_value(output, &items, place, oid, None))
    })
}

/// With its length, or as NULL.
pub fn put_field(
    output: &mut Vec<u8>,
    values: &dyn Array,
    row: usize,
    put: impl FnOnce(&mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    if values.is_valid(row) {
        return put_sized(output, 0, put);
    }
    output.extend(u32::MAX.to_be_bytes());
    Ok(())
}
