//! Turns a file's column into a table's, or finds the value that does not fit.

use std::sync::Arc;

use chrono::NaiveTime;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray, StringBuilder};
use datafusion::arrow::compute::{cast, kernels::cmp::distinct};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::arrow::util::display::array_value_to_string;

use crate::dates::{Moment, parse_moment, parse_time};
use crate::numbers::{expand_exponent, is_not_finite, respell};
use crate::{Result, json};

/// How a text column writes its values.
#[derive(Clone, Default)]
pub(crate) struct Spelling {
    pub decimal_comma: bool,
    pub month_first: bool,
    pub null: Option<String>,
}

/// A row of the batch, and what is wrong with its value.
pub(crate) struct Misfit(pub usize, pub String);

/// In a column that is not text.
pub(crate) fn is_null_word(text: &str) -> bool {
    matches!(text, "" | "NULL" | "null" | "\\N")
}

/// `spelling` is given for a text file.
pub(crate) fn convert(given: &ArrayRef, field: &Field, spelling: Option<&Spelling>) -> Result<ArrayRef, Misfit> {
    let to = field.data_type();
    let misfit = |row: usize| {
        let value: String = array_value_to_string(given, row).unwrap_or_default().chars().take(60).collect();
        Misfit(row, format!("'{value}' is not a valid {to}"))
    };
    let plain = match given.as_string_opt().zip(spelling) {
        Some((text, spelling)) => respelled(text, to, spelling).map_err(misfit)?,
        None => given.clone(),
    };
    let values = match plain.as_string_opt() {
        Some(text) if to.is_nested() => from_json(text, to).map_err(misfit)?,
        _ => cast(&plain, to).map_err(|cause| Misfit(0, cause.to_string()))?,
    };
    let was_null = plain.logical_nulls();
    if let Some(nulls) = values.logical_nulls().filter(|nulls| nulls.null_count() > 0) {
        let mut null_rows = (0..values.len()).filter(|&row| nulls.is_null(row));
        if let Some(row) = null_rows.clone().find(|&row| was_null.as_ref().is_none_or(|nulls| nulls.is_valid(row))) {
            return Err(misfit(row));
        }
        if let Some(row) = null_rows.next().filter(|_| !field.is_nullable()) {
            return Err(Misfit(row, "there is no value, and the column is NOT NULL".into()));
        }
    }
    if to.is_integer() && plain.data_type().is_numeric() && !plain.data_type().is_integer() {
        let is_rounded = cast(&values, plain.data_type())
            .and_then(|back| distinct(&back, &plain))
            .map_err(|cause| Misfit(0, cause.to_string()))?;
        is_rounded.values().set_indices().next().map_or(Ok(()), |row| Err(misfit(row)))?;
    }
    Ok(values)
}

/// Each value as Arrow's casts read it. The error is a row.
fn respelled(column: &StringArray, to: &DataType, spelling: &Spelling) -> Result<ArrayRef, usize> {
    let is_text = to.is_string() || to.is_binary();
    if is_text && spelling.null.is_none() {
        return Ok(Arc::new(column.clone()));
    }
    let (mut values, mut plain) = (StringBuilder::with_capacity(column.len(), column.values().len()), String::new());
    for (row, text) in column.iter().enumerate() {
        match text.filter(|&text| spelling.null.as_deref() != Some(text.trim())) {
            Some(text) if is_text => values.append_value(text),
            Some(text) if !is_null_word(text.trim()) => {
                values.append_value(respell_value(text.trim(), to, spelling, &mut plain).ok_or(row)?)
            }
            _ => values.append_null(),
        }
    }
    Ok(Arc::new(values.finish()))
}

fn respell_value<'a>(text: &'a str, to: &DataType, spelling: &Spelling, plain: &'a mut String) -> Option<&'a str> {
    let is_compact_date = text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit());
    let moment = || {
        if is_compact_date {
            parse_moment(&format!("{}-{}-{}", &text[..4], &text[4..6], &text[6..]), false)
        } else {
            parse_moment(text, spelling.month_first)
        }
    };
    *plain = match to {
        _ if to.is_floating() && is_not_finite(text) => return Some(text),
        _ if to.is_numeric() => {
            respell(text, spelling.decimal_comma, plain).then_some(())?;
            if !to.is_floating() {
                expand_exponent(plain)?;
            }
            let whole = plain
                .split_once('.')
                .filter(|(_, fraction)| to.is_integer() && fraction.bytes().all(|digit| digit == b'0'));
            return Some(whole.map_or(plain.as_str(), |(whole, _)| whole));
        }
        DataType::Date32 | DataType::Date64 => {
            moment().filter(|moment| moment.time.is_none_or(|time| time == NaiveTime::MIN))?.date.to_string()
        }
        DataType::Timestamp(..) => {
            let Moment { date, time, offset } = moment()?;
            format!(
                "{date}T{}{}",
                time.unwrap_or(NaiveTime::MIN),
                offset.map(|offset| offset.to_string()).unwrap_or_default()
            )
        }
        DataType::Time32(_) | DataType::Time64(_) => parse_time(text)?.to_string(),
        _ => return Some(text),
    };
    Some(plain)
}

/// A list or a struct in a text field is JSON.
fn from_json(column: &StringArray, to: &DataType) -> Result<ArrayRef, usize> {
    let schema = Arc::new(Schema::new(vec![Field::new("v", to.clone(), true)]));
    let lines: Vec<_> =
        column.iter().map(|text| (0, format!("{{\"v\":{}}}", text.unwrap_or("null")).into_bytes())).collect();
    let decode =
        |lines: &[_]| json::decode(lines, &schema).ok().flatten().filter(|rows| rows.num_rows() == lines.len());
    decode(&lines)
        .map(|rows| rows.column(0).clone())
        .ok_or_else(|| lines.chunks(1).position(|line| decode(line).is_none()).unwrap_or_default())
}
