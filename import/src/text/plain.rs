//! Numbers and dates in their plainest spelling, which most values have, and which is quick to read.

use std::sync::Arc;

use chrono::{NaiveDate, NaiveTime};
use datafusion::arrow::array::{ArrayRef, NullBufferBuilder, PrimitiveArray};
use datafusion::arrow::datatypes::*;

use crate::cell::Cell;

/// An `i64` holds any number of this many digits.
const MAX_DIGITS: usize = 18;

/// Digits, perhaps with a minus sign, and perhaps with a point between them.
pub struct PlainNumber {
    is_negative: bool,
    digits: i64,
    pub before_point: usize,
    pub after_point: usize,
}

impl PlainNumber {
    #[inline]
    pub fn parse(text: &str) -> Option<Self> {
        let is_negative = text.starts_with('-');
        let unsigned =
            Some(&text.as_bytes()[usize::from(is_negative)..]).filter(|own| (1..=MAX_DIGITS).contains(&own.len()))?;
        let (mut digits, mut point) = (0, None);
        for (place, byte) in unsigned.iter().enumerate() {
            match byte.wrapping_sub(b'0') {
                digit @ 0..10 => digits = digits * 10 + i64::from(digit),
                _ if *byte == b'.' && point.is_none() && (1..unsigned.len() - 1).contains(&place) => {
                    point = Some(place)
                }
                _ => return None,
            }
        }
        let (before_point, after_point) =
            point.map_or((unsigned.len(), 0), |point| (point, unsigned.len() - point - 1));
        Some(Self { is_negative, digits, before_point, after_point })
    }

    /// Times ten to the power of `scale`, if that is whole.
    fn scaled(&self, scale: usize) -> Option<i64> {
        let power = 10i64.checked_pow(scale.checked_sub(self.after_point)? as u32)?;
        (if self.is_negative { -self.digits } else { self.digits }).checked_mul(power)
    }

    /// Both operands are exact, so their quotient is the nearest float.
    fn float(&self) -> Option<f64> {
        let size = self.digits as f64 / 10i64.pow(self.after_point as u32) as f64;
        (self.digits < 1 << f64::MANTISSA_DIGITS).then_some(if self.is_negative { -size } else { size })
    }
}

#[inline]
fn number<const DIGITS: usize>(digits: [u8; DIGITS]) -> Option<u32> {
    digits.iter().try_fold(0, |sum, digit| digit.is_ascii_digit().then(|| sum * 10 + u32::from(digit - b'0')))
}

/// Such as `2025-03-04`.
#[inline]
pub fn plain_date(text: &[u8]) -> Option<NaiveDate> {
    let &[a, b, c, d, b'-', e, f, b'-', g, h] = text else { return None };
    NaiveDate::from_ymd_opt(number([a, b, c, d])? as i32, number([e, f])?, number([g, h])?)
}

/// Such as `13:05:09`, with up to nine decimals.
pub fn plain_time(text: &[u8]) -> Option<NaiveTime> {
    let (&[a, b, b':', c, d, b':', e, f], rest) = text.split_first_chunk()? else { return None };
    let mut fraction = [b'0'; 9];
    match rest {
        [] => {}
        [b'.', digits @ ..] if !digits.is_empty() => fraction.get_mut(..digits.len())?.copy_from_slice(digits),
        _ => return None,
    }
    NaiveTime::from_hms_nano_opt(number([a, b])?, number([c, d])?, number([e, f])?, number(fraction)?)
}

/// `None` unless each cell is NULL, or is plain and fits.
pub fn convert_plain(cells: &[Cell], to: &DataType) -> Option<ArrayRef> {
    let whole = |text: &str| PlainNumber::parse(text)?.scaled(0);
    match *to {
        DataType::Int32 => all::<Int32Type>(cells, to, |text| whole(text)?.try_into().ok()),
        DataType::Int64 => all::<Int64Type>(cells, to, whole),
        DataType::Float64 => all::<Float64Type>(cells, to, |text| PlainNumber::parse(text)?.float()),
        DataType::Date32 => {
            all::<Date32Type>(cells, to, |text| plain_date(text.as_bytes()).map(|date| date.to_epoch_days()))
        }
        DataType::Decimal128(precision, scale @ 0..) => all::<Decimal128Type>(cells, to, |text| {
            let scaled = PlainNumber::parse(text)?.scaled(scale as usize)?.into();
            Decimal128Type::is_valid_decimal_precision(scaled, precision).then_some(scaled)
        }),
        _ => None,
    }
}

fn all<T: ArrowPrimitiveType>(
    cells: &[Cell],
    to: &DataType,
    parse: impl Fn(&str) -> Option<T::Native>,
) -> Option<ArrayRef> {
    let (mut values, mut nulls) = (Vec::with_capacity(cells.len()), NullBufferBuilder::new(cells.len()));
    for cell in cells {
        values.push(match cell {
            Cell::Field(text) | Cell::Literal(text) => parse(text)?,
            Cell::Null => T::Native::default(),
            _ => return None,
        });
        nulls.append(!matches!(cell, Cell::Null));
    }
    Some(Arc::new(PrimitiveArray::<T>::new(values.into(), nulls.finish()).with_data_type(to.clone())))
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::StringArray;
    use datafusion::arrow::compute::cast;

    use super::*;

    #[test]
    fn what_is_read_as_plain_is_what_arrow_reads() {
        let numbers =
            ["0", "7", "09", "2147483648", "123456789.125", "0.1", "9007199254740993", "4.35", "999.99", "1000"];
        let texts = numbers.into_iter().flat_map(|number| [number.into(), format!("-{number}")]);
        let others = ["2024-02-29", "2025-02-29", "0001-01-01", "1.", ".5", "1.2.3", "-", "1e3"].map(String::from);
        let types = [DataType::Int32, DataType::Int64, DataType::Float64, DataType::Date32, DataType::Decimal128(5, 2)];
        let mut read = 0;
        for (text, to) in texts.chain(others).flat_map(|text| types.iter().map(move |to| (text.clone(), to))) {
            if let Some(plain) = convert_plain(&[Cell::Field(&text), Cell::Null], to) {
                assert_eq!(&plain, &cast(&StringArray::from(vec![Some(&*text), None]), to).unwrap(), "{text} as {to}");
                read += 1;
            }
        }
        assert_eq!(read, 53);
    }
}
