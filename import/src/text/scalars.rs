//! Reads single values from their text, as a file spells them.

use std::sync::Arc;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{Array, ArrayRef, BinaryArray, Int64Array, StringBuilder};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, TimeUnit};

use super::dates::{Moment, parse_moment, parse_time};
use super::numbers::{expand_exponent, is_not_finite, respell};
use super::ticks;
use crate::cell::{Cell, is_null_word};
use crate::json::value::compact;
use crate::options::{DateOrder, Options};
use crate::{Misfit, excerpt};

/// How a column writes its values.
#[derive(Clone, Default)]
pub struct Spelling {
    pub decimal_comma: bool,
    /// With none, a date is read only if it has one reading.
    pub date_order: Option<DateOrder>,
    /// Whether bytes are written in hexadecimal, and not as themselves.
    pub is_hex: bool,
    pub null: Option<String>,
    pub ignores_extra_fields: bool,
}

impl Spelling {
    /// For values that no survey has seen.
    pub fn plain(options: &Options) -> Self {
        Self {
            decimal_comma: options.decimal_comma == Some(true),
            date_order: options.date_order,
            is_hex: false,
            null: options.null.clone(),
            ignores_extra_fields: options.ignores_extra_columns,
        }
    }

    /// Whether the two read the same values of the type `to`.
    pub fn reads_like(&self, other: &Self, to: &DataType) -> bool {
        let has_no_bytes = to.is_string() || to.is_primitive() || *to == DataType::Boolean;
        (self.decimal_comma, self.date_order) == (other.decimal_comma, other.date_order)
            && (has_no_bytes || self.is_hex == other.is_hex)
    }

    pub(super) fn for_parts(&self) -> Self {
        Self { is_hex: true, ..self.clone() }
    }

    pub(super) fn moment(&self, text: &str) -> Option<Moment> {
        if text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit()) {
            return parse_moment(&format!("{}-{}-{}", &text[..4], &text[4..6], &text[6..]), DateOrder::YearFirst);
        }
        let Some(order) = self.date_order else {
            let mut readings = DateOrder::ALL.into_iter().filter_map(|order| parse_moment(text, order));
            return readings.next().filter(|first| readings.all(|other| other == *first));
        };
        parse_moment(text, order)
    }
}

pub(super) fn not_a(row: usize, text: &str, to: &DataType) -> Misfit {
    Misfit(row, format!("'{}' is not a valid {to}", excerpt(text)))
}

pub(super) fn from_hex(text: &str) -> Option<Vec<u8>> {
    hex::decode(text.strip_prefix("\\x").unwrap_or(text)).ok()
}

pub(super) struct Values<'a> {
    pub cells: &'a [Cell<'a>],
    pub to: &'a DataType,
    pub spelling: &'a Spelling,
}

impl<'a> Values<'a> {
    fn given(&self) -> impl Iterator<Item = Option<&'a str>> {
        self.cells.iter().map(|cell| cell.text().filter(|_| !cell.is_null(self.spelling.null.as_deref())))
    }

    fn trimmed(&self) -> impl Iterator<Item = Option<&'a str>> {
        self.given().map(|text| text.map(str::trim).filter(|text| !is_null_word(text)))
    }

    fn misfit(&self, row: usize) -> Misfit {
        not_a(row, self.cells[row].text().unwrap_or_default(), self.to)
    }

    pub(super) fn parsed<T>(&self, parse: impl Fn(&str) -> Option<T>) -> Result<Vec<Option<T>>, Misfit> {
        let one = |(row, text): (usize, Option<&str>)| {
            text.map(|text| parse(text).ok_or_else(|| self.misfit(row))).transpose()
        };
        self.trimmed().enumerate().map(one).collect()
    }

    pub(super) fn texts(&self) -> ArrayRef {
        let mut texts = StringBuilder::with_capacity(self.cells.len(), self.given().flatten().map(str::len).sum());
        for (cell, text) in self.cells.iter().zip(self.given()) {
            match cell {
                Cell::Nested(json) => texts.append_value(compact(json)),
                _ => texts.append_option(text),
            }
        }
        Arc::new(texts.finish())
    }

    pub(super) fn bytes(&self) -> Result<ArrayRef, Misfit> {
        let one = |(row, text): (usize, Option<&str>)| match text {
            Some(text) if !self.spelling.is_hex => Ok(Some(text.into())),
            Some(text) if text.is_empty() || !is_null_word(text.trim()) => {
                from_hex(text).map(Some).ok_or_else(|| self.misfit(row))
            }
            _ => Ok(None),
        };
        Ok(Arc::new(self.given().enumerate().map(one).collect::<Result<BinaryArray, _>>()?))
    }

    pub(super) fn moments(&self, unit: TimeUnit, zone: Option<&str>) -> Result<ArrayRef, Misfit> {
        let zone: Option<Tz> = zone.map(str::parse).transpose()?;
        let in_unit = |text: &str, unit| ticks::of_moment(self.spelling.moment(text)?, unit, zone.as_ref());
        match self.parsed(|text| in_unit(text, unit)) {
            Ok(ticks) => Ok(Arc::new(Int64Array::from(ticks))),
            Err(Misfit(row, cause))
                if self.cells[row].text().and_then(|text| in_unit(text.trim(), TimeUnit::Microsecond)).is_some() =>
            {
                Err(Misfit(row, format!("{cause}, which ends in 1677 and 2262: declare the column as TIMESTAMP(6)")))
            }
            Err(misfit) => Err(misfit),
        }
    }

    /// Spells each value as Arrow's casts read it.
    pub(super) fn by_arrow(&self) -> Result<ArrayRef, Misfit> {
        let (mut texts, mut scratch) =
            (StringBuilder::with_capacity(self.cells.len(), 8 * self.cells.len()), String::new());
        for (row, (cell, text)) in self.cells.iter().zip(self.trimmed()).enumerate() {
            let has_comma = self.spelling.decimal_comma && !matches!(cell, Cell::Literal(_));
            let plain =
                text.map(|text| respelled(text, self.to, has_comma, &mut scratch).ok_or_else(|| self.misfit(row)));
            texts.append_option(plain.transpose()?);
        }
        let texts = texts.finish();
        let values = cast(&texts, self.to)?;
        let is_lost = |&row: &usize| texts.is_valid(row) && values.is_null(row);
        let lost = (values.null_count() > texts.null_count()).then(|| (0..texts.len()).find(is_lost)).flatten();
        lost.map_or(Ok(values), |row| Err(self.misfit(row)))
    }
}

fn respelled<'a>(text: &'a str, to: &DataType, has_comma: bool, plain: &'a mut String) -> Option<&'a str> {
    match to {
        _ if to.is_floating() && is_not_finite(text) => Some(text),
        _ if to.is_floating() => {
            respell(text, has_comma, plain).then_some(())?;
            let may_overflow = plain.len() > 38 || plain.contains(['e', 'E']);
            let is_finite = |plain: &str| match to {
                DataType::Float64 => plain.parse().is_ok_and(f64::is_finite),
                _ => plain.parse().is_ok_and(f32::is_finite),
            };
            (!may_overflow || is_finite(plain)).then_some(plain)
        }
        _ if to.is_numeric() => {
            respell(text, has_comma, plain).then_some(())?;
            expand_exponent(plain)?;
            let whole = plain
                .split_once('.')
                .filter(|(_, fraction)| to.is_integer() && fraction.bytes().all(|digit| digit == b'0'));
            Some(whole.map_or(plain.as_str(), |(whole, _)| whole))
        }
        DataType::Time32(_) | DataType::Time64(_) => {
            *plain = parse_time(text)?.to_string();
            Some(plain)
        }
        _ => Some(text),
    }
}
