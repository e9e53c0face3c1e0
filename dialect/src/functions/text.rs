//! `format`, `width_bucket`, and `to_char` of a number.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int32Array, StringArray};
use datafusion::arrow::datatypes::{DataType, Decimal256Type, Float64Type, i256};
use datafusion::common::{Result, exec_err};
use merged_index_operators::external;
use merged_index_storage::cast_or_fail;

use super::function::{Arguments, Function, Returns, function};
use crate::{quoted, text_literal};

pub(super) fn functions() -> Vec<Function> {
    vec![
        function("format", 1..=usize::MAX, Returns::Plain(DataType::Utf8), format),
        function("width_bucket", 4..=4, Returns::Plain(DataType::Int32), width_bucket),
    ]
}

fn format(call: Arguments) -> Result<ArrayRef> {
    let texts = (0..call.values.len()).map(|place| call.texts(place)).collect::<Result<Vec<_>>>()?;
    let row = |row| {
        let mut values = texts.iter().map(|own| own.is_valid(row).then(|| own.value(row)));
        let Some(pattern) = values.next().flatten() else { return Ok(None) };
        let (mut text, mut characters) = (String::new(), pattern.chars());
        while let Some(character) = characters.next() {
            let kind = if character == '%' { characters.next() } else { Some('%') };
            match (kind, (kind != Some('%')).then(|| values.next()).flatten()) {
                (Some('%'), _) => text.push(character),
                (Some('s'), Some(value)) => text.push_str(value.unwrap_or_default()),
                (Some('L'), Some(value)) => text.push_str(&value.map_or("NULL".into(), text_literal)),
                (Some('I'), Some(Some(value))) => text.push_str(&quoted(value)),
                _ => return exec_err!("format takes %s, %L and %I, each with a value, and cannot use '{pattern}'"),
            }
        }
        Ok(Some(text))
    };
    Ok(Arc::new((0..call.rows).map(row).collect::<Result<StringArray>>()?))
}

fn width_bucket(call: Arguments) -> Result<ArrayRef> {
    let numbers = (0..4).map(|place| call.numbers::<Float64Type>(place)).collect::<Result<Vec<_>>>()?;
    let row = |row| {
        if numbers.iter().any(|own| own.is_null(row)) {
            return Ok(None);
        }
        let [value, start, end, count] = [0, 1, 2, 3].map(|place| numbers[place].value(row));
        let bucket = ((value - start) * count / (end - start)).floor() + 1.0;
        if count < 1.0 || start == end || bucket.is_nan() {
            return exec_err!("width_bucket needs numbers, two different bounds and at least one bucket");
        }
        Ok(Some(bucket.clamp(0.0, count + 1.0) as i32))
    };
    Ok(Arc::new((0..call.rows).map(row).collect::<Result<Int32Array>>()?))
}

/// By a pattern of `9`, `0`, `,` and `.`, which `FM` may start.
pub(super) fn format_numbers(call: &Arguments) -> Result<ArrayRef> {
    let (numbers, patterns) =
        (cast_or_fail(&call.values[0], &DataType::Decimal256(76, 12)).map_err(external)?, call.texts(1)?);
    let numbers = numbers.as_primitive::<Decimal256Type>();
    let row = |row| {
        (numbers.is_valid(row) && patterns.is_valid(row))
            .then(|| format_number(numbers.value(row), patterns.value(row)))
            .transpose()
    };
    Ok(Arc::new((0..call.rows).map(row).collect::<Result<StringArray>>()?))
}

/// `number` has 12 digits after its point.
fn format_number(number: i256, pattern: &str) -> Result<String> {
    let bare = pattern.strip_prefix("FM").unwrap_or(pattern).replace('G', ",").replace('D', ".");
    let (whole, fraction) = bare.split_once('.').unwrap_or((&bare, ""));
    if !whole.chars().all(|own| "90,".contains(own))
        || !fraction.chars().all(|own| "90".contains(own))
        || fraction.len() > 12
    {
        return exec_err!("to_char formats a number by 9, 0, a comma and a point, and cannot use '{pattern}'");
    }
    let unit = i256::from_i128(10i128.pow(12 - fraction.len() as u32));
    let rounded = (number.wrapping_abs() + unit / i256::from_i128(2)) / unit;
    let digits = format!("{:0>1$}", rounded.to_string(), fraction.len() + usize::from(fraction.is_empty()));
    let (before, mut after) = digits.split_at(digits.len() - fraction.len());
    let (mut rest, mut shown) = (before.chars().rev().peekable(), Vec::new());
    for (place, own) in whole.char_indices().rev() {
        match own {
            _ if rest.peek().is_none() && !whole[..=place].contains('0') => break,
            ',' => shown.push(own),
            _ => shown.push(rest.next().unwrap_or('0')),
        }
    }
    let (is_padded, sign) =
        (!pattern.starts_with("FM"), if number.is_negative() && rounded != i256::ZERO { "-" } else { "" });
    if rest.next().is_some() {
        return Ok(format!("{sign:>0$}{1}", usize::from(is_padded), bare.replace(['9', '0'], "#")));
    }
    if !is_padded {
        after = &after[..after.trim_end_matches('0').len().max(fraction.trim_end_matches('9').len())];
    }
    let before = format!("{sign}{}", shown.iter().rev().collect::<String>());
    Ok(format!(
        "{before:>0$}{1}{after}",
        if is_padded { whole.len() + 1 } else { 0 },
        if bare.contains('.') { "." } else { "" }
    ))
}
