//! Counts and sums of narrow integers. A sum is kept in 64 bits, and its rare carries apart.

use std::cell::OnceCell;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Decimal128Array, Decimal256Array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema, i256};
use datafusion::common::Result;
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::sum::Sum;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use merged_index_columns::arrays::{Lane, Lanes, holds_integers, mapped};
use merged_index_columns::{in_vectors, with_lanes};

use crate::exact::is_exact;
use crate::external;
use crate::integers::Integers;
use crate::masks::{count_set, mask_of};
use crate::vector::Vector;

/// Neighbouring rows add to different slots of a group, so that none waits for the one before.
const SLOTS_EACH: usize = 4;
const SLOTS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Total {
    Count,
    Sum,
    Mean,
}

impl Total {
    pub fn of(call: &AggregateFunctionExpr, state: &[FieldRef], input: &Schema) -> Option<Self> {
        use DataType::*;
        let ([argument], false) = (&call.expressions()[..], call.is_distinct()) else { return None };
        let (function, is_exact) = (call.fun().inner(), is_exact(call.fun().documentation()));
        let is_summable = |sum: &DataType| {
            matches!(sum, Int64 | UInt64 | Decimal128(..) | Decimal256(..))
                && argument.data_type(input).is_ok_and(|kind| holds_integers(&kind))
        };
        match (call.fun().name(), &state.iter().map(|field| field.data_type()).collect::<Vec<_>>()[..]) {
            ("count", [Int64]) if function.is::<Count>() => Some(Self::Count),
            ("sum", [sum]) if (is_exact || function.is::<Sum>()) && is_summable(sum) => Some(Self::Sum),
            ("avg", [UInt64, sum]) if (is_exact || function.is::<Avg>()) && is_summable(sum) => Some(Self::Mean),
            _ => None,
        }
    }

    /// As its accumulator has it, for each of some groups.
    pub fn state(self, counts: Vec<i64>, sums: Vec<i128>, fields: &[FieldRef]) -> Result<Vec<ArrayRef>> {
        let nulls = (self != Self::Count).then(|| NullBuffer::new(mask_of(&counts, |count| count > 0)));
        let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
        let of =
            |values: Vec<i64>, kind: &DataType| Lanes::from(values).to_array(kind, nulls.clone()).map_err(external);
        let mut state = Vec::new();
        if self != Self::Sum {
            state.push(of(counts, fields[0].data_type())?);
        }
        if self != Self::Count {
            state.push(match fields[fields.len() - 1].data_type().clone() {
                kind @ DataType::Decimal128(..) => {
                    Arc::new(Decimal128Array::new(sums.into(), nulls).with_data_type(kind))
                }
                kind @ DataType::Decimal256(..) => {
                    Arc::new(Decimal256Array::new(mapped(&sums, i256::from_i128).into(), nulls).with_data_type(kind))
                }
                // Such a state wraps around too.
                kind => of(mapped(&sums, |sum| sum as i64), &kind)?,
            });
        }
        Ok(state)
    }
}

/// The group of each row of a batch.
pub(super) struct Groups {
    /// `None` if there is no `GROUP BY`.
    numbers: Option<Vec<u32>>,
    /// In their place, if the groups are few.
    slots: Option<Vec<u8>>,
    indices: OnceCell<Vec<usize>>,
    pub count: usize,
    rows: usize,
}

impl Groups {
    pub fn new(numbers: Option<Vec<u32>>, count: usize, rows: usize) -> Self {
        let slots = numbers.as_ref().filter(|_| count * SLOTS_EACH <= SLOTS && rows > SLOTS).map(|numbers| {
            in_vectors!({
                let mut slots = mapped(numbers, |group| group as u8 * SLOTS_EACH as u8);
                // As words, since a loop over bytes is vectorized only under some compiler settings.
                for slots in slots.as_chunks_mut::<SLOTS_EACH>().0 {
                    *slots = (u32::from_ne_bytes(*slots) | u32::from_ne_bytes([0, 1, 2, 3])).to_ne_bytes();
                }
                slots
            })
        });
        Self { numbers, slots, indices: OnceCell::new(), count, rows }
    }

    pub fn as_indices(&self) -> &[usize] {
        self.indices.get_or_init(|| mapped(self.numbers.as_deref().unwrap_or_default(), |group| group as usize))
    }

    pub fn count_into(&self, counts: &mut Vec<i64>) {
        counts.resize(self.count, 0);
        match (&self.slots, &self.numbers) {
            (Some(slots), _) => {
                let mut own = [0; SLOTS];
                slots.iter().for_each(|&slot| own[usize::from(slot)] += 1);
                counts
                    .iter_mut()
                    .zip(own.chunks(SLOTS_EACH))
                    .for_each(|(count, own)| *count += own.iter().sum::<i64>());
            }
            (None, Some(numbers)) => numbers.iter().for_each(|&group| counts[group as usize] += 1),
            (None, None) => counts[0] += self.rows as i64,
        }
    }
}

#[derive(Default)]
pub(super) struct Tally {
    sums: Vec<i64>,
    /// How often each sum has wrapped around, upwards less downwards. It may be shorter.
    carries: Vec<i64>,
    /// The rows of each group that do not count here. It may be shorter.
    left_out: Vec<i64>,
}

impl Tally {
    pub fn memory_size(&self) -> usize {
        8 * (self.sums.capacity() + self.carries.capacity() + self.left_out.capacity())
    }

    /// Returns false, having counted no row, if the values are not narrow.
    pub fn add(
        &mut self,
        groups: &Groups,
        values: Option<&Vector>,
        filter: Option<BooleanBuffer>,
        is_summed: bool,
    ) -> bool {
        let integers = values.filter(|_| is_summed).map(Vector::integers);
        if matches!(integers, Some(None)) {
            groups.count_into(&mut self.left_out);
            return false;
        }
        let counted = NullBuffer::union(values.and_then(Vector::nulls).as_ref(), filter.map(NullBuffer::new).as_ref());
        let counted = counted.map(NullBuffer::into_inner);
        if let Some(counted) = &counted {
            self.left_out.resize(groups.count, 0);
            match &groups.numbers {
                Some(numbers) => (!counted).set_indices().for_each(|row| self.left_out[numbers[row] as usize] += 1),
                None => self.left_out[0] += (counted.len() - count_set(counted)) as i64,
            }
        }
        if let Some(integers) = integers.flatten() {
            let zeros = || Integers::repeated(Some(0), groups.rows);
            self.sum(groups, counted.map(|counted| integers.or_else(&counted, &zeros())).unwrap_or(integers));
        }
        true
    }

    fn sum(&mut self, groups: &Groups, values: Integers) {
        self.sums.resize(groups.count, 0);
        let fits = |(least, greatest): (i64, i64)| {
            [least, greatest].iter().all(|bound| bound.checked_mul(groups.rows as i64).is_some())
        };
        let cannot_wrap = || fits(values.bounds) || fits(values.lanes.bounds());
        match (&groups.slots, &groups.numbers) {
            (Some(slots), _) if cannot_wrap() => {
                let sums = with_lanes!(&values.lanes, values => sums_by_slot(slots, values));
                let sums = sums.chunks(SLOTS_EACH).take(groups.count).map(|own| own.iter().sum());
                self.add_each(sums.enumerate());
            }
            (_, Some(numbers)) => with_lanes!(&values.lanes, values => {
                self.add_each(numbers.iter().zip(values.iter()).map(|(&group, value)| (group as usize, value.get())));
            }),
            (_, None) if cannot_wrap() => {
                self.add_each([(0, with_lanes!(&values.lanes, own => sum_of(own)))].into_iter())
            }
            (_, None) => self.add_each(values.lanes.to_buffer::<i64>().iter().map(|&value| (0, value))),
        }
    }

    #[inline(always)]
    fn add_each(&mut self, values: impl Iterator<Item = (usize, i64)>) {
        #[cold]
        fn carry(carries: &mut Vec<i64>, group: usize, value: i64) {
            carries.resize(carries.len().max(group + 1), 0);
            carries[group] += value.signum();
        }
        let sums = &mut self.sums[..];
        for (group, value) in values {
            let wraps;
            (sums[group], wraps) = sums[group].overflowing_add(value);
            if wraps {
                carry(&mut self.carries, group, value);
            }
        }
    }

    pub fn state(&self, total: Total, row_counts: &[i64], fields: &[FieldRef]) -> Result<Vec<ArrayRef>> {
        let mut counts = row_counts.to_vec();
        counts.iter_mut().zip(&self.left_out).for_each(|(count, left_out)| *count -= left_out);
        let mut sums = mapped(&self.sums, i128::from);
        sums.resize(if total == Total::Count { 0 } else { row_counts.len() }, 0);
        sums.iter_mut().zip(&self.carries).for_each(|(sum, &carries)| *sum += i128::from(carries) << 64);
        total.state(counts, sums, fields)
    }
}

fn sums_by_slot<T: Lane>(slots: &[u8], values: &[T]) -> [i64; SLOTS] {
    let mut sums = [0; SLOTS];
    slots.iter().zip(values).for_each(|(&slot, value)| sums[usize::from(slot)] += value.get());
    sums
}

fn sum_of<T: Lane>(values: &[T]) -> i64 {
    in_vectors!({
        let mut sum = 0;
        for value in values {
            sum += value.get();
        }
        sum
    })
}
