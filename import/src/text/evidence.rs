//! What all the values of a column say of its type, and of how it spells numbers and dates.

use std::ops::BitOrAssign;

use Trait::*;
use chrono::Timelike;
use datafusion::arrow::datatypes::{DataType, TimeUnit};

use super::dates::{has_short_year, may_be_code, parse_moment};
use super::numbers::{is_code, is_not_finite, may_be_list, respell};
use super::plain::{PlainNumber, plain_date};
use super::readings::{Readings, Verdict, Witness};
use super::scalars::{Spelling, from_hex};
use crate::cell::{Cell, is_null_word};
use crate::options::DateOrder;
use crate::{Options, Result};

/// A DOUBLE tells apart no more digits than this.
const DOUBLE_DIGITS: usize = 17;

/// Where the cells are from.
pub struct Context<'a> {
    pub file: &'a str,
    pub delimiter: Option<u8>,
    pub null: Option<&'a str>,
}

#[derive(Clone, Copy)]
enum Trait {
    Values,
    Strings,
    NotBooleans,
    NotHex,
    Digits,
    Codes,
    Exponents,
    LongNumbers,
    /// A fraction, if points are decimal. The next is for commas.
    Fractions,
    FractionsAfterCommas,
    /// A value such as `1,2`, between commas.
    PossibleLists,
    SureDecimalCommas,
    AmongSemicolons,
    NotAmongSemicolons,
    Times,
    Nanoseconds,
    Offsets,
    NoOffsets,
    ShortYears,
    PossibleCodes,
}

#[derive(Clone, Copy, Default)]
struct Traits(u32);

impl BitOrAssign<(Trait, bool)> for Traits {
    fn bitor_assign(&mut self, (which, holds): (Trait, bool)) {
        self.0 |= u32::from(holds) << which as u32;
    }
}

#[derive(Clone, Default)]
pub struct Evidence {
    traits: Traits,
    numbers: Readings<2>,
    /// The most digits before and after the point, in any reading.
    digits: (usize, usize),
    dates: Readings<3>,
    scratch: [String; 2],
}

impl Evidence {
    fn has(&self, which: Trait) -> bool {
        self.traits.0 & 1 << which as u32 != 0
    }

    pub fn has_values(&self) -> bool {
        self.has(Values)
    }

    /// Notes a field that tells nothing new, and returns false for any other.
    #[inline]
    pub fn note_if_usual(&mut self, text: &str) -> bool {
        if !(self.has(NotHex) && self.has(NotBooleans)) {
            return false;
        }
        match (self.numbers.is_possible(), self.dates.is_possible()) {
            (false, false) => true,
            (true, false) => {
                let is_usual = |number: PlainNumber| {
                    let is_known_kind = number.after_point == 0 || self.has(Fractions) && !self.numbers.allows(1);
                    let is_no_longer = text.len() - number.after_point
                        <= self.digits.0 + usize::from(number.after_point > 0)
                        && number.after_point <= self.digits.1;
                    let is_no_code = number.before_point == 1 || !text.trim_start_matches('-').starts_with('0');
                    is_known_kind && is_no_longer && is_no_code && text.len() <= DOUBLE_DIGITS
                };
                let is_usual = self.has(Digits) && PlainNumber::parse(text).is_some_and(is_usual);
                is_usual.then(|| self.numbers.note_plain()).is_some()
            }
            (false, true) => (self.has(NoOffsets) && plain_date(text.as_bytes()).is_some())
                .then(|| self.dates.note_plain())
                .is_some(),
            (true, true) => false,
        }
    }

    pub fn note(&mut self, cell: &Cell, line: u64, context: &Context) {
        let Some(whole) = cell.text() else { return };
        let text = whole.trim();
        self.traits |= (Strings, matches!(cell, Cell::Quoted(_)) && !text.is_empty());
        self.traits |= (NotHex, !self.has(NotHex) && !is_null_word(text) && from_hex(whole).is_none());
        if is_null_word(text) {
            return;
        }
        self.traits |= (Values, true);
        self.traits |= (NotBooleans, !(text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false")));
        let witness = || Witness::new(context.file, line, text);
        if self.numbers.is_possible() {
            self.note_number(text, matches!(cell, Cell::Literal(_)), context, witness);
        }
        if self.dates.is_possible() {
            self.note_date(text, witness);
        }
    }

    fn note_number(&mut self, text: &str, is_literal: bool, context: &Context, witness: impl Fn() -> Witness) {
        if is_not_finite(text) {
            self.traits |= (Fractions, true);
            self.traits |= (FractionsAfterCommas, true);
            return;
        }
        let [first, second] = &mut self.scratch;
        let readings =
            [respell(text, false, first).then_some(&*first), respell(text, !is_literal, second).then_some(&*second)];
        for (fractions, plain) in [Fractions, FractionsAfterCommas].into_iter().zip(readings) {
            let Some(plain) = plain else { continue };
            let is_whole = plain.parse::<i64>().is_ok();
            let (before, after) = plain.trim_start_matches('-').split_once('.').unwrap_or((plain, ""));
            self.digits = (self.digits.0.max(before.len()), self.digits.1.max(after.len()));
            self.traits |= (fractions, !is_whole);
            self.traits |= (Exponents, !is_whole && plain.contains(['e', 'E']));
            let digits =
                || plain.split(['e', 'E']).next().unwrap_or(plain).trim_matches(['-', '0', '.']).replace('.', "").len();
            self.traits |= (LongNumbers, plain.len() > DOUBLE_DIGITS && digits() > DOUBLE_DIGITS);
        }
        self.numbers.note(&readings, witness);
        self.traits |= (Digits, true);
        self.traits |= (Codes, is_code(text));
        self.traits |= (if context.delimiter == Some(b';') { AmongSemicolons } else { NotAmongSemicolons }, true);
        if text.contains(',') {
            let is_list = context.delimiter == Some(b',') && may_be_list(text);
            self.traits |= (if is_list { PossibleLists } else { SureDecimalCommas }, true);
        }
    }

    fn note_date(&mut self, text: &str, witness: impl Fn() -> Witness) {
        let is_iso = text.as_bytes().get(4) == Some(&b'-') && text.as_bytes()[..4].iter().all(u8::is_ascii_digit);
        let moments = match is_iso {
            true => [parse_moment(text, DateOrder::YearFirst); 3],
            false => DateOrder::ALL.map(|order| parse_moment(text, order)),
        };
        if let Some(moment) = moments.iter().flatten().next() {
            self.traits |= (Times, moment.time.is_some());
            self.traits |= (Nanoseconds, moment.time.is_some_and(|time| time.nanosecond() % 1000 != 0));
            self.traits |= (if moment.offset.is_some() { Offsets } else { NoOffsets }, true);
            self.traits |= (ShortYears, !is_iso && has_short_year(text, moment));
            self.traits |= (PossibleCodes, !is_iso && may_be_code(text));
        }
        self.dates.note(&moments, witness);
    }

    pub fn merge(&mut self, later: Self) {
        self.traits.0 |= later.traits.0;
        self.numbers.merge(later.numbers);
        self.dates.merge(later.dates);
        self.digits = (self.digits.0.max(later.digits.0), self.digits.1.max(later.digits.1));
    }

    /// What is not plain about the choice is added to `notes`.
    pub fn inferred_type(&self, options: &Options, notes: &mut Vec<String>) -> Result<DataType> {
        if !self.has(Values) {
            return Ok(if self.has(Strings) { DataType::Utf8View } else { DataType::Null });
        }
        if !self.has(NotBooleans) && !self.has(Strings) {
            return Ok(DataType::Boolean);
        }
        if self.has(Digits) && !self.has(Codes) && !self.has(Strings) && self.numbers.is_possible() {
            let has_comma = self.has_decimal_comma(false, options)?;
            if has_comma && options.decimal_comma.is_none() && self.has(PossibleLists) && !self.has(SureDecimalCommas) {
                notes
                    .push("its commas may part lists, so it is text: for numbers, use the option (decimal ',')".into());
            } else if self.numbers.allows(has_comma.into()) {
                let has_fractions = self.has(if has_comma { FractionsAfterCommas } else { Fractions });
                if has_fractions && self.has(LongNumbers) {
                    notes
                        .push("a DOUBLE rounds its longest numbers: to keep every digit, declare it as DECIMAL".into());
                }
                return Ok(if has_fractions { DataType::Float64 } else { DataType::Int64 });
            }
        }
        if !self.dates.is_possible() || self.has(PossibleCodes) && options.date_order.is_none() {
            return Ok(DataType::Utf8View);
        }
        self.date_order(options)?;
        if self.has(Offsets) && self.has(NoOffsets) {
            notes.push("its times that have no offset are read as UTC".into());
        }
        let unit = if self.has(Nanoseconds) { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
        let zone = self.has(Offsets).then(|| "+00:00".into());
        Ok(if self.has(Times) { DataType::Timestamp(unit, zone) } else { DataType::Date32 })
    }

    /// A decimal type that holds each of its numbers as it is written.
    pub fn exact_type(&self) -> Option<DataType> {
        let (before, after) = self.digits;
        let fits = self.numbers.is_possible() && !self.has(Exponents) && before + after <= 38;
        fits.then(|| DataType::Decimal128((before + after).max(1) as u8, after as i8))
    }

    pub fn spelling(&self, to: &DataType, options: &Options, notes: &mut Vec<String>) -> Result<Spelling> {
        let mut spelling = Spelling { is_hex: !self.has(NotHex), ..Spelling::plain(options) };
        let values = if let DataType::Dictionary(_, values) = to { values } else { to };
        if values.is_numeric() {
            spelling.decimal_comma = self.has_decimal_comma(values.is_integer(), options)?;
            let has_marks = self.has(SureDecimalCommas) || self.has(PossibleLists) || spelling.decimal_comma;
            if has_marks && options.decimal_comma.is_none() {
                let marks = if spelling.decimal_comma { "a decimal comma" } else { "commas between thousands" };
                notes.push(format!("it is read with {marks}"));
            }
        } else if matches!(values, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..)) {
            let order = self.date_order(options)?;
            spelling.date_order = Some(order);
            if options.date_order.is_none() && self.dates.is_possible() && !(0..3).all(|way| self.dates.allows(way)) {
                notes.push(format!("its dates are read with the {} first", order.first_part()));
            }
            notes.extend(self.has(ShortYears).then(|| "its years of two digits are read as 1969 to 2068".into()));
        }
        Ok(spelling)
    }

    fn has_decimal_comma(&self, is_integer: bool, options: &Options) -> Result<bool> {
        let witness = match (options.decimal_comma, self.numbers.verdict()) {
            (Some(given), _) => return Ok(given),
            (None, Verdict::Way(way)) => return Ok(way == 1),
            (None, Verdict::Doubt(_, witness)) => witness,
        };
        // 1.234 beside commas or tabs, and 1,234 beside semicolons, are the usual decimals.
        match witness.text.contains(',') {
            true if !self.has(NotAmongSemicolons) => Ok(true),
            false if !self.has(AmongSemicolons) => Ok(false),
            is_comma if is_integer => Ok(!is_comma),
            _ => Err(doubt(witness, "may have decimals or be in thousands", "(decimal '.') or (decimal ',')").into()),
        }
    }

    fn date_order(&self, options: &Options) -> Result<DateOrder> {
        match (options.date_order, self.dates.verdict()) {
            (Some(given), _) => Ok(given),
            (None, Verdict::Way(way)) => Ok(DateOrder::ALL[way]),
            (None, Verdict::Doubt(ways, witness)) => {
                let [one, other] = ways.map(|way| DateOrder::ALL[way]);
                let question = format!("may have the {} or the {} first", one.first_part(), other.first_part());
                let options = format!("(date_order '{}') or (date_order '{}')", one.name(), other.name());
                Err(doubt(witness, &question, &options).into())
            }
        }
    }
}

fn doubt(Witness { file, line, text }: &Witness, question: &str, options: &str) -> String {
    format!(
        "'{text}' on line {line} of {file} is ambiguous: it {question}, and no other value of the column tells. \
         Settle it with the option {options}"
    )
}
