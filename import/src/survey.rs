//! What all the values of a text column say of its type, and of how it spells numbers and dates.

use datafusion::arrow::datatypes::{DataType, TimeUnit};

use crate::convert::{Spelling, is_null_word};
use crate::dates::parse_moment;
use crate::numbers::{is_code, is_not_finite, respell};
use crate::{Options, Result};

/// The evidence on a spelling that can be read two ways: point or comma, day or month first.
#[derive(Clone, Default)]
struct Readings {
    failures: [u64; 2],
    /// A value that both ways can read, with different results, and its line.
    doubt: Option<(u64, String)>,
}

impl Readings {
    fn note<T: PartialEq>(&mut self, readings: [Option<T>; 2], line: u64, text: &str) {
        self.failures
            .iter_mut()
            .zip(&readings)
            .for_each(|(failures, reading)| *failures += u64::from(reading.is_none()));
        if self.doubt.is_none() && matches!(&readings, [Some(first), Some(second)] if first != second) {
            self.doubt = Some((line, text.into()));
        }
    }

    fn is_possible(&self) -> bool {
        self.failures.contains(&0)
    }

    /// Whether it is the second way, if the values tell.
    fn verdict(&self) -> Option<bool> {
        (self.failures[0] != self.failures[1]).then(|| self.failures[1] < self.failures[0])
    }
}

#[derive(Clone, Default)]
pub(crate) struct Survey {
    /// The column's type, where a table or the format gives it.
    pub known: Option<DataType>,
    /// JSON tells numbers and booleans from strings, but not dates.
    pub is_quoted: bool,
    has_values: bool,
    has_digits: bool,
    has_other_than_booleans: bool,
    has_codes: bool,
    numbers: Readings,
    has_fractions: [bool; 2],
    dates: Readings,
    has_times: bool,
    has_nanoseconds: bool,
    has_offsets: bool,
    scratch: [String; 2],
}

impl Survey {
    pub fn note(&mut self, line: u64, text: &str) {
        let text = text.trim();
        if is_null_word(text) {
            return;
        }
        self.has_values = true;
        self.has_other_than_booleans |= !(text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false"));
        if self.known.as_ref().map_or(self.numbers.is_possible() && !self.has_codes, DataType::is_numeric) {
            self.note_number(line, text);
        }
        if self.known.as_ref().map_or(self.dates.is_possible(), DataType::is_temporal) {
            let moments = [parse_moment(text, false), parse_moment(text, true)];
            for moment in moments.iter().flatten() {
                self.has_times |= moment.time.is_some();
                self.has_nanoseconds |= moment.time.is_some_and(|time| chrono::Timelike::nanosecond(&time) % 1000 != 0);
                self.has_offsets |= moment.offset.is_some();
            }
            self.dates.note(moments, line, text);
        }
    }

    fn note_number(&mut self, line: u64, text: &str) {
        if is_not_finite(text) {
            self.has_fractions = [true; 2];
            return;
        }
        self.has_digits = true;
        self.has_codes |= is_code(text);
        let [first, second] = &mut self.scratch;
        let readings =
            [respell(text, false, first).then_some(&*first), respell(text, true, second).then_some(&*second)];
        self.has_fractions
            .iter_mut()
            .zip(readings)
            .for_each(|(has, plain)| *has |= plain.is_some_and(|plain| plain.parse::<i64>().is_err()));
        self.numbers.note(readings, line, text);
    }

    fn is_number(&self) -> bool {
        self.known.as_ref().map_or(
            !self.is_quoted && self.has_digits && !self.has_codes && self.numbers.is_possible(),
            DataType::is_numeric,
        )
    }

    fn is_date(&self) -> bool {
        self.known.as_ref().map_or(self.has_values && self.dates.is_possible(), DataType::is_temporal)
    }

    /// `file` has the surveys of all the file's columns, whose evidence counts where this has none.
    pub fn settle(&self, file: &[Survey], delimiter: u8, options: &Options) -> Result<(DataType, Spelling)> {
        let unanimous = |verdicts: Vec<bool>| {
            verdicts.first().copied().filter(|first| verdicts.iter().all(|verdict| verdict == first))
        };
        let others_use_commas = unanimous(
            file.iter().filter(|other| other.is_number()).filter_map(|other| other.numbers.verdict()).collect(),
        );
        let others_start_with_months =
            unanimous(file.iter().filter(|other| other.is_date()).filter_map(|other| other.dates.verdict()).collect());
        let mut spelling = Spelling { decimal_comma: false, month_first: false, null: options.null.clone() };

        if self.is_number() {
            // 1.234 beside commas or tabs, and 1,234 beside semicolons, are the usual decimals.
            let usual =
                self.numbers.doubt.as_ref().map_or(Some(false), |(_, text)| {
                    Some(delimiter == b';').filter(|comma| *comma == text.contains(','))
                });
            let evidence = options.decimal_comma.or(self.numbers.verdict()).or(others_use_commas).or(usual);
            spelling.decimal_comma = evidence.ok_or_else(|| {
                doubt(&self.numbers, "may have decimals or be in thousands", "(decimal '.') or (decimal ',')")
            })?;
            let way = usize::from(spelling.decimal_comma);
            // In a comma-separated file that has decimal points, "1,2" is a list.
            let has_points = file.iter().any(|other| other.is_number() && other.numbers.verdict() == Some(false));
            let is_list = spelling.decimal_comma && delimiter == b',' && has_points && options.decimal_comma.is_none();
            spelling.decimal_comma &= !is_list;
            if self.known.is_none() && self.numbers.failures[way] == 0 && !is_list {
                return Ok((if self.has_fractions[way] { DataType::Float64 } else { DataType::Int64 }, spelling));
            }
        } else if self.is_date() {
            let evidence = options.month_first.or(self.dates.verdict()).or(others_start_with_months).or(self
                .dates
                .doubt
                .is_none()
                .then_some(false));
            spelling.month_first = evidence.ok_or_else(|| {
                doubt(&self.dates, "may have the day or the month first", "(date_order 'dmy') or (date_order 'mdy')")
            })?;
            let unit = if self.has_nanoseconds { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
            let inferred = if self.has_times {
                DataType::Timestamp(unit, self.has_offsets.then(|| "+00:00".into()))
            } else {
                DataType::Date32
            };
            return Ok((self.known.clone().unwrap_or(inferred), spelling));
        }
        let inferred = match self.has_values {
            false => DataType::Null,
            true if self.has_other_than_booleans || self.is_quoted => DataType::Utf8View,
            true => DataType::Boolean,
        };
        Ok((self.known.clone().unwrap_or(inferred), spelling))
    }
}

fn doubt(readings: &Readings, question: &str, options: &str) -> String {
    let (line, text) = readings.doubt.clone().unwrap_or_default();
    format!(
        "'{text}' on line {line} is ambiguous: it {question}, and no other value tells. Settle it with the option {options}"
    )
}
