//! Finds each probing row's partners among the rows that a hash join holds.

mod probe;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::kernels::cmp::eq;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{Result, exec_err, resources_err};
use merged_index_columns::arrays::{Lane, Lanes, holds_integers, is_bytes, mapped};
use merged_index_columns::{in_vectors, with_lanes};

pub use probe::{Matches, Probe};

use crate::integers::{Integers, gathered};
use crate::masks::{mask_of, set_rows};
use crate::number_map::NumberMap;
use crate::vector::{Form, RowNumbers, Vector, numbers};

/// An array may have this many slots, or this many for each row.
const DENSE_SLOTS: (u64, u64) = (1 << 18, 16);
/// No held row has this packed key.
const ABSENT: i64 = -1;

/// Rows are numbered from one here, and zero is none.
#[derive(Debug)]
pub struct JoinTable {
    coding: Coding,
    /// The first row of each key.
    firsts: NumberMap,
    /// For each row the next of its key. It is empty if no key has two.
    next: Vec<u32>,
}

#[derive(Debug)]
enum Coding {
    /// The keys are the digits of one number. For each, its least value and how many values it spans.
    Packed(Vec<(i64, u64)>),
    /// No two of the held keys have the same hash.
    Hashed { state: RandomState, keys: Vec<Vector> },
}

impl JoinTable {
    /// Whether keys of this type are equal just where their bytes are.
    pub fn takes(kind: &DataType) -> bool {
        holds_integers(kind) || is_bytes(kind) || matches!(kind, DataType::Boolean | DataType::Decimal256(..))
    }

    /// `reserve` is asked for the bytes first. There must be a key.
    pub fn new(keys: &[Vector], mut reserve: impl FnMut(usize) -> Result<()>) -> Result<Self> {
        let count = keys[0].len();
        if count >= i32::MAX as usize {
            return resources_err!("the smaller input of a join has {count} rows, and may have {}", i32::MAX - 1);
        }
        let nulls = nulls_of(keys);
        let hashed_bytes = count * (4 + 4 * size_of::<(u64, u32)>());
        if let Some(integers) = keys.iter().map(Vector::integers).collect::<Option<Vec<_>>>()
            && let Some((digits, span)) = digits_of(&integers)
        {
            let is_dense = span <= DENSE_SLOTS.0.max(DENSE_SLOTS.1 * count as u64);
            reserve(if is_dense { 4 * (span as usize + count) } else { hashed_bytes })?;
            let firsts = if is_dense { NumberMap::dense(span as usize) } else { NumberMap::hashed(count) };
            return Ok(Self::of_codes(&packed(&digits, &integers), nulls.as_ref(), firsts, Coding::Packed(digits)));
        }
        reserve(hashed_bytes)?;
        for seed in 0..8 {
            let state = RandomState::with_seed(seed);
            let codes = hashes(keys, &state)?;
            let coding = Coding::Hashed { state, keys: keys.to_vec() };
            let table = Self::of_codes(&codes, nulls.as_ref(), NumberMap::hashed(count), coding);
            let unfound = || table.firsts_of(keys).map(|firsts| firsts.iter().filter(|&&first| first == 0).count());
            if table.next.is_empty() || unfound()? == nulls.as_ref().map_or(0, NullBuffer::null_count) {
                return Ok(table);
            }
        }
        exec_err!("the keys of a join have the same hashes, whatever the seed")
    }

    fn of_codes(codes: &[i64], nulls: Option<&NullBuffer>, mut firsts: NumberMap, coding: Coding) -> Self {
        let mut next = Vec::new();
        for (row, &code) in codes.iter().enumerate().rev() {
            if nulls.is_some_and(|nulls| nulls.is_null(row)) {
                continue;
            }
            let later = std::mem::replace(firsts.slot(code as u64), row as u32 + 1);
            if later != 0 {
                next.resize(codes.len(), 0);
                next[row] = later;
            }
        }
        Self { coding, firsts, next }
    }

    /// Whether it is an array, in which a key is the place of its row.
    pub fn is_dense(&self) -> bool {
        matches!(self.firsts, NumberMap::Dense(_))
    }

    pub fn probe(&self, keys: &[Vector]) -> Result<Probe<'_>> {
        if let [key] = keys
            && let Form::Coded(codes, entries) = key.form()
            && entries.len() < codes.len()
        {
            return Ok(Probe::new(&self.next, gathered(&self.firsts_of(&[entries.clone().into()])?, &numbers(codes))));
        }
        Ok(Probe::new(&self.next, self.firsts_of(keys)?))
    }

    /// Adds the later rows of each key whose first is marked.
    pub fn mark_whole_keys(&self, marks: &mut [bool]) {
        for (row, &later) in self.next.iter().enumerate().filter(|(_, later)| **later != 0) {
            marks[later as usize - 1] |= marks[row];
        }
    }

    fn firsts_of(&self, keys: &[Vector]) -> Result<Vec<u32>> {
        let mut nulls = nulls_of(keys);
        let mut firsts = match &self.coding {
            Coding::Packed(digits) => {
                let integers = keys.iter().map(fitting).collect::<Result<Vec<_>>>()?;
                nulls = integers.iter().fold(nulls, |all, own| NullBuffer::union(all.as_ref(), own.nulls.as_ref()));
                match (&self.firsts, &digits[..], &integers[..]) {
                    (NumberMap::Dense(firsts), &[(least, _)], [key]) => {
                        let (firsts, last) = (&firsts[..], firsts.len() - 1);
                        with_lanes!(&key.lanes, key => {
                            mapped(key, |key| firsts[(key.get().wrapping_sub(least) as usize).min(last)])
                        })
                    }
                    _ => self.firsts.get_all(&packed(digits, &integers)),
                }
            }
            Coding::Hashed { state, keys: held } => {
                let mut firsts = self.firsts.get_all(&hashes(keys, state)?);
                let found: RowNumbers = set_rows(&mask_of(&firsts, |first| first != 0)).into();
                let partners: RowNumbers = mapped(&found, |row| firsts[row as usize] - 1).into();
                for (key, held) in keys.iter().zip(held) {
                    let are_equal = eq(&key.pick(&found).to_array()?, &held.pick(&partners).to_array()?)?;
                    (!are_equal.values()).set_indices().for_each(|pair| firsts[found[pair] as usize] = 0);
                }
                firsts
            }
        };
        nulls.iter().for_each(|nulls| (!nulls.inner()).set_indices().for_each(|row| firsts[row] = 0));
        Ok(firsts)
    }
}

fn nulls_of(keys: &[Vector]) -> Option<NullBuffer> {
    keys.iter().fold(None, |nulls, key| NullBuffer::union(nulls.as_ref(), key.nulls().as_ref()))
}

/// With NULL for a value that does not fit 64 bits, as no packed key has it.
fn fitting(key: &Vector) -> Result<Integers> {
    if let Some(integers) = key.integers() {
        return Ok(integers);
    }
    let array = key.to_array()?;
    let values: Vec<_> = (0..array.len()).map(|row| Lanes::of(&array.slice(row, 1)).map(|own| own.get(0))).collect();
    let fits: BooleanBuffer = values.iter().map(Option::is_some).collect();
    Ok(Integers::new(mapped(&values, Option::unwrap_or_default).into(), Some(fits.into())))
}

/// And the span of their number. `None` if that does not fit.
fn digits_of(keys: &[Integers]) -> Option<(Vec<(i64, u64)>, u64)> {
    let digit = |key: &Integers| {
        let (least, greatest) = key.lanes.bounds();
        Some((least, greatest.abs_diff(least).checked_add(1)?))
    };
    let digits = keys.iter().map(digit).collect::<Option<Vec<_>>>()?;
    let span = digits.iter().try_fold(1u64, |span, digit| span.checked_mul(digit.1))?;
    (span <= i64::MAX as u64).then_some((digits, span))
}

fn packed(digits: &[(i64, u64)], keys: &[Integers]) -> Vec<i64> {
    fn append<T: Lane>(codes: &mut [i64], values: &[T], (least, span): (i64, u64)) {
        in_vectors!({
            for (code, value) in codes.iter_mut().zip(values) {
                let digit = value.get().wrapping_sub(least);
                let is_held = ((digit as u64) < span) & (*code != ABSENT);
                *code = if is_held { code.wrapping_mul(span as i64).wrapping_add(digit) } else { ABSENT };
            }
        });
    }
    let mut codes = vec![0; keys[0].len()];
    digits
        .iter()
        .zip(keys)
        .for_each(|(&digit, key)| with_lanes!(&key.lanes, values => append(&mut codes, values, digit)));
    codes
}

fn hashes(keys: &[Vector], state: &RandomState) -> Result<Vec<i64>> {
    let (arrays, mut hashes) =
        (keys.iter().map(Vector::to_array).collect::<Result<Vec<ArrayRef>>>()?, vec![0; keys[0].len()]);
    create_hashes(&arrays, state, &mut hashes)?;
    Ok(hashes.into_iter().map(|hash| hash as i64).collect())
}
