//! Reads values from the text in which PostgreSQL writes them. It never rounds one to make it fit.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, Decimal128Array, IntervalMonthDayNanoArray, ListArray, StringArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::DataType;
use merged_index_storage::{Error, Result, cast_or_fail};

use crate::intervals::parse_interval;

pub fn from_text(texts: &StringArray, to: &DataType) -> Result<ArrayRef> {
    let unfit = |text: &str| {
        Error::invalid(format!("'{}' is not a value of the type {to}", text.chars().take(100).collect::<String>()))
    };
    let require = |fits: &dyn Fn(&str) -> bool| {
        texts.iter().flatten().find(|text| !fits(text)).map_or(Ok(()), |text| Err(unfit(text)))
    };
    let values: ArrayRef = match to {
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => {
            let bytes = |text: &str| match text.strip_prefix("\\x") {
                Some(digits) => hex::decode(digits).map_err(|_| unfit(text)),
                None => unescaped_bytes(text).ok_or_else(|| unfit(text)),
            };
            Arc::new(texts.iter().map(|text| text.map(bytes).transpose()).collect::<Result<BinaryArray>>()?)
        }
        DataType::Interval(_) => {
            let interval = |text| parse_interval(text).ok_or_else(|| unfit(text));
            Arc::new(
                texts
                    .iter()
                    .map(|text| text.map(interval).transpose())
                    .collect::<Result<IntervalMonthDayNanoArray>>()?,
            )
        }
        DataType::List(item) => {
            require(&|text| !text.starts_with("{{") || item.data_type().is_nested())?;
            let (mut items, mut lengths) = (Vec::new(), Vec::with_capacity(texts.len()));
            for text in texts {
                let own =
                    text.map(|text| array_items(text).ok_or_else(|| unfit(text))).transpose()?.unwrap_or_default();
                lengths.push(own.len());
                items.extend(own);
            }
            let items = from_text(&StringArray::from(items), item.data_type())?;
            Arc::new(ListArray::try_new(
                item.clone(),
                OffsetBuffer::from_lengths(lengths),
                items,
                texts.nulls().cloned(),
            )?)
        }
        DataType::Decimal128(precision, scale) if let Some(values) = plain_decimals(texts, *precision, *scale) => {
            return Ok(Arc::new(values));
        }
        DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale) => {
            let fraction =
                |text: &str| text.split_once('.').map_or(0, |(_, digits)| digits.trim_end_matches('0').len());
            let is_number =
                |text: &str| text.ends_with(|last: char| last.is_ascii_digit()) && !text.contains(['e', 'E']);
            require(&|text| is_number(text) && fraction(text) <= usize::try_from(*scale).unwrap_or_default())?;
            Arc::new(texts.clone())
        }
        DataType::Date32 => {
            require(&|text| !text.contains([':', ' ']) && text.contains('-'))?;
            Arc::new(texts.clone())
        }
        _ => Arc::new(texts.clone()),
    };
    cast_or_fail(&values, to)
}

/// Arrow's cast takes twenty times as long. `None` unless each is at most 18 digits, with a sign and a point, and fits.
fn plain_decimals(texts: &StringArray, precision: u8, scale: i8) -> Option<Decimal128Array> {
    let (limit, places) = (10i128.checked_pow(precision.into())?, u32::try_from(scale).ok()?);
    let value = |text: &str| {
        let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
        let (mut number, mut point) = (0i64, None);
        (digits.len() <= 18 && digits.last()?.is_ascii_digit()).then_some(())?;
        for (place, digit) in digits.iter().enumerate() {
            match digit {
                b'0'..=b'9' => number = number * 10 + i64::from(digit - b'0'),
                b'.' if point.is_none() => point = Some(place + 1),
                _ => return None,
            }
        }
        let missing = places.checked_sub(point.map_or(0, |point| digits.len() - point) as u32)?;
        let number = i128::from(number).checked_mul(10i128.checked_pow(missing)?).filter(|own| *own < limit)?;
        Some(if digits.len() < text.len() { -number } else { number })
    };
    let values = texts.iter().map(|text| text.map_or(Some(0), value)).collect::<Option<Vec<_>>>()?;
    Decimal128Array::new(values.into(), texts.nulls().cloned()).with_precision_and_scale(precision, scale).ok()
}

/// Where `\\` is a backslash, and `\ooo` any byte.
fn unescaped_bytes(text: &str) -> Option<Vec<u8>> {
    let (mut bytes, mut rest) = (Vec::new(), text);
    while let Some((before, after)) = rest.split_once('\\') {
        bytes.extend(before.bytes());
        let length = if after.starts_with('\\') { 1 } else { 3 };
        bytes.push(if length == 1 { b'\\' } else { u8::from_str_radix(after.get(..3)?, 8).ok()? });
        rest = &after[length..];
    }
    bytes.extend(rest.bytes());
    Some(bytes)
}

/// Of `{a,"b c",NULL,{d}}`. An inner array stays in its braces.
pub(crate) fn array_items(text: &str) -> Option<Vec<Option<String>>> {
    let inside = text.trim().strip_prefix('{')?.strip_suffix('}')?.trim();
    let (mut items, mut start, mut depth, mut is_quoted, mut is_escaped) = (Vec::new(), 0, 0usize, false, false);
    for (place, character) in inside.char_indices() {
        match character {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = true,
            '"' => is_quoted = !is_quoted,
            '{' if !is_quoted => depth += 1,
            '}' if !is_quoted => depth = depth.checked_sub(1)?,
            ',' if !is_quoted && depth == 0 => items.push(&inside[std::mem::replace(&mut start, place + 1)..place]),
            _ => {}
        }
    }
    items.extend((!inside.is_empty()).then(|| &inside[start..]));
    let value = |item: &str| match item.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(quoted) => Some(quoted.split("\\\\").map(|part| part.replace('\\', "")).collect::<Vec<_>>().join("\\")),
        None => (!item.eq_ignore_ascii_case("null")).then(|| item.to_owned()),
    };
    (depth == 0 && !is_quoted).then(|| items.into_iter().map(str::trim).map(value).collect())
}

pub(crate) fn texts_of(values: &ArrayRef) -> Result<StringArray> {
    Ok(cast_or_fail(values, &DataType::Utf8)?.as_string().clone())
}

/// A value as the text format of `COPY` has it.
pub fn unescaped(text: &str) -> Result<Cow<'_, str>> {
    if !text.contains('\\') {
        return Ok(text.into());
    }
    let (mut bytes, mut rest) = (Vec::with_capacity(text.len()), text.as_bytes());
    while let [first, after @ ..] = rest {
        let number = |digits: &[u8], radix: u32, most: usize| {
            let digits = digits.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix));
            digits.fold((0, 0), |(value, count), digit| (value * radix + digit, count + 1))
        };
        let (byte, length) = match (first, after) {
            (b'\\', [b'0'..=b'7', ..]) => number(after, 8, 3),
            (b'\\', [b'x', digit, ..]) if digit.is_ascii_hexdigit() => {
                let (value, count) = number(&after[1..], 16, 2);
                (value, count + 1)
            }
            (b'\\', [escaped, ..]) => {
                let control = b"btnvfr".iter().position(|own| own == escaped).map(|place| 8 + place as u32);
                (control.unwrap_or(u32::from(*escaped)), 1)
            }
            _ => (u32::from(*first), 0),
        };
        bytes.push(byte as u8);
        rest = &after[length..];
    }
    String::from_utf8(bytes)
        .map(Cow::Owned)
        .map_err(|cause| Error::invalid(format!("a value's escapes do not spell UTF-8: {cause}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_decimals_are_those_of_the_cast() {
        for text in ["0", "-0.5", ".25", "999.99", "-999.99", "007.1", "12"] {
            let texts = StringArray::from(vec![Some(text), None]);
            let cast = cast_or_fail(&(Arc::new(texts.clone()) as ArrayRef), &DataType::Decimal128(5, 2)).unwrap();
            assert_eq!(&plain_decimals(&texts, 5, 2).unwrap(), cast.as_primitive(), "{text}");
        }
        for text in ["1000", "1.234", "", "-", "1.", "1.2.3", "--1", "NaN", "1e2"] {
            assert_eq!(plain_decimals(&StringArray::from(vec![text]), 5, 2), None, "{text}");
        }
    }
}
