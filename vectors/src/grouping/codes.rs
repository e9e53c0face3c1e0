//! One number for a row's keys, made of their dictionary codes, small integers, and the numbers of the rows that a
//! join took them from. Rows with equal numbers have equal keys. It holds for as long as those sources stay.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::NullBuffer;
use merged_index_columns::arrays::{Lane, Lanes};
use merged_index_columns::{in_vectors, with_lanes};

use crate::vector::{Form, Vector};

/// Of one key, or of several that were picked from the same rows.
pub(super) struct Digit {
    lanes: Lanes,
    nulls: Option<NullBuffer>,
    pub meaning: Meaning,
}

#[derive(Clone)]
pub(super) struct Meaning {
    keys: Vec<usize>,
    source: Basis,
    least: i64,
    /// NULL comes after the greatest.
    greatest: i64,
    has_nulls: bool,
}

#[derive(Clone)]
enum Basis {
    Values,
    Entries(ArrayRef),
    Rows(Vec<Vector>),
}

/// `None` if a key has no codes.
pub(super) fn digits_of(keys: &[Vector]) -> Option<Vec<Digit>> {
    let (mut digits, mut rest) = (Vec::new(), (0..keys.len()).collect::<Vec<_>>());
    while let Some(&first) = rest.first() {
        let Some(rows) = keys[first].source().1 else {
            digits.push(digit_of(&keys[first], rest.remove(0))?);
            continue;
        };
        let together: Vec<_> =
            rest.extract_if(.., |key| keys[*key].source().1.is_some_and(|own| own.ptr_eq(rows))).collect();
        let sources: Vec<_> = together.iter().map(|&key| keys[key].source().0.clone()).collect();
        let is_plain = sources.iter().any(|source| matches!(source.form(), Form::Plain(_)));
        let own = together.iter().map(|&key| digit_of(&keys[key], key));
        let are_fewer = |own: &Vec<Digit>| {
            own.len() == 1
                || span_of(own.iter().map(|own| &own.meaning)).is_some_and(|span| span <= sources[0].len() as u64)
        };
        match (!is_plain).then(|| own.collect::<Option<Vec<_>>>()).flatten().filter(are_fewer) {
            Some(own) => digits.extend(own),
            None => {
                let (greatest, source) = (sources[0].len() as i64 - 1, Basis::Rows(sources));
                let meaning = Meaning { keys: together, source, least: 0, greatest, has_nulls: false };
                digits.push(Digit { lanes: Lanes::I32(rows.inner().clone().into()), nulls: None, meaning });
            }
        }
    }
    Some(digits)
}

fn digit_of(key: &Vector, place: usize) -> Option<Digit> {
    let (lanes, nulls, source, (least, greatest)) = match key.form() {
        Form::Coded(codes, entries) => {
            (codes.clone(), None, Basis::Entries(entries.clone()), (0, entries.len() as i64 - 1))
        }
        _ => {
            let integers = key.integers()?.measured();
            (integers.lanes, integers.nulls, Basis::Values, integers.bounds)
        }
    };
    let meaning = Meaning { keys: vec![place], source, least, greatest, has_nulls: nulls.is_some() };
    Some(Digit { lanes, nulls, meaning })
}

impl Meaning {
    fn span(&self) -> Option<u64> {
        self.greatest.abs_diff(self.least).checked_add(1 + u64::from(self.has_nulls))
    }

    pub fn has_source_of(&self, other: &Self) -> bool {
        self.keys == other.keys
            && match (&self.source, &other.source) {
                (Basis::Values, Basis::Values) => true,
                (Basis::Entries(own), Basis::Entries(other)) => Arc::ptr_eq(own, other),
                (Basis::Rows(own), Basis::Rows(other)) => own.iter().zip(other).all(|(own, other)| own.is(other)),
                _ => false,
            }
    }

    /// Of the same source.
    pub fn covers(&self, other: &Self) -> bool {
        self.least <= other.least && other.greatest <= self.greatest && self.has_nulls >= other.has_nulls
    }

    /// It grows by half at least, so that keys that creep upwards change it seldom.
    pub fn widened(&self, other: &Self) -> Self {
        let room = (self.greatest.abs_diff(self.least) / 2) as i64;
        let least =
            if other.least < self.least { other.least.min(self.least.saturating_sub(room)) } else { self.least };
        let greatest = match other.greatest > self.greatest {
            true => other.greatest.max(self.greatest.saturating_add(room)),
            false => self.greatest,
        };
        Self { least, greatest, has_nulls: self.has_nulls | other.has_nulls, ..self.clone() }
    }
}

/// How many numbers the digits can make. `None` if too many for 64 bits.
pub(super) fn span_of<'a>(mut meanings: impl Iterator<Item = &'a Meaning>) -> Option<u64> {
    meanings.try_fold(1u64, |span, own| span.checked_mul(own.span()?)).filter(|&span| span <= i64::MAX as u64)
}

/// `meanings` must cover the digits, and their span must fit.
pub(super) fn numbers_of<N: Lane>(digits: &[Digit], meanings: &[Meaning]) -> Vec<N> {
    fn append<N: Lane, T: Lane>(numbers: &mut [N], values: &[T], least: i64, span: i64) {
        in_vectors!({
            for (number, value) in numbers.iter_mut().zip(values) {
                *number = N::of(number.get().wrapping_mul(span).wrapping_add(value.get().wrapping_sub(least)));
            }
        });
    }
    let mut numbers = vec![N::of(0); digits[0].lanes.len()];
    for (digit, meaning) in digits.iter().zip(meanings) {
        let span = meaning.span().unwrap_or_default() as i64;
        with_lanes!(&digit.lanes, values => append(&mut numbers, values, meaning.least, span));
        for row in digit.nulls.iter().flat_map(|nulls| crate::masks::set_rows(&!nulls.inner())) {
            let (row, null) = (row as usize, span - 1);
            numbers[row] = N::of(numbers[row].get() + null - (digit.lanes.get(row) - meaning.least));
        }
    }
    numbers
}
