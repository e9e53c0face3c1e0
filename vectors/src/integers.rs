//! Arithmetic and comparisons on narrow integers. Each result is as narrow as its operands' bounds allow, and
//! there is none unless they prove that nothing overflows.

use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::logical_expr::Operator;
use merged_index_columns::arrays::{Lane, Lanes, mapped};
use merged_index_columns::{in_vectors, with_lanes, with_width};

use crate::masks::{bits_at, mask_of, mask_of_pairs};

/// The least and the greatest.
pub(crate) type Bounds = (i64, i64);

#[derive(Clone, Debug)]
pub struct Integers {
    pub lanes: Lanes,
    /// `None` if none is NULL.
    pub nulls: Option<NullBuffer>,
    /// No value lies outside, not even under a NULL.
    pub(crate) bounds: Bounds,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operation {
    Add,
    Subtract,
    Multiply,
}

/// The values at `rows`, which must be there.
pub fn gathered<T: Copy>(values: &[T], rows: &[u32]) -> Vec<T> {
    let Some(last) = values.len().checked_sub(1) else { return Vec::new() };
    // The clamp changes no row's number, and spares each a branch.
    mapped(rows, |row| values[(row as usize).min(last)])
}

impl Integers {
    pub(crate) fn new(lanes: Lanes, nulls: Option<NullBuffer>) -> Self {
        let bounds = with_width!(lanes.width(), T => T::RANGE);
        Self { lanes, nulls: nulls.filter(|nulls| nulls.null_count() > 0), bounds }
    }

    pub(crate) fn repeated(value: Option<i64>, count: usize) -> Self {
        let bounds = (value.unwrap_or_default(), value.unwrap_or_default());
        let lanes = with_width!(Lanes::width_for(bounds), T => vec![T::of(bounds.0); count].into());
        Self { bounds, ..Self::new(lanes, value.is_none().then(|| NullBuffer::new_null(count))) }
    }

    pub(crate) fn len(&self) -> usize {
        self.lanes.len()
    }

    /// With the bounds that the values really have.
    pub(crate) fn measured(&self) -> Self {
        Self { bounds: self.lanes.bounds(), ..self.clone() }
    }

    pub(crate) fn at(&self, rows: &[u32]) -> Self {
        let nulls = self.nulls.as_ref().map(|nulls| NullBuffer::new(bits_at(nulls.inner(), rows)));
        let lanes = with_lanes!(&self.lanes, values => gathered(values, rows).into());
        Self { bounds: self.bounds, ..Self::new(lanes, nulls) }
    }

    pub(crate) fn slice(&self, start: usize, count: usize) -> Self {
        let nulls = self.nulls.as_ref().map(|nulls| nulls.slice(start, count));
        Self { bounds: self.bounds, ..Self::new(self.lanes.slice(start, count), nulls) }
    }

    /// `value * factor + offset`, if no result can lie outside `limits`.
    pub(crate) fn scaled(&self, factor: i64, offset: i64, limits: Bounds) -> Option<Self> {
        fn scale<A: Lane, B: Lane>(values: &[A], factor: i64, offset: i64) -> Lanes {
            let (factor, offset) = (B::of(factor), B::of(offset));
            let scale = |value: A| B::of(value.get().wrapping_mul(factor.get()).wrapping_add(offset.get()));
            in_vectors!(mapped(values, scale)).into()
        }
        let of = |given: Bounds| {
            let products = Operation::Multiply.bounds(given, (factor, factor), i64::RANGE)?;
            Operation::Add.bounds(products, (offset, offset), limits)
        };
        let bounds = of(self.bounds).or_else(|| of(self.lanes.bounds()))?;
        let lanes = match Lanes::width_for(bounds) {
            _ if (factor, offset) == (1, 0) => self.lanes.clone(),
            8 => with_lanes!(&self.lanes, values => scale::<_, i64>(values, factor, offset)),
            _ => with_lanes!(&self.lanes, values => scale::<_, i32>(values, factor, offset)),
        };
        Some(Self { lanes, nulls: self.nulls.clone(), bounds })
    }

    pub(crate) fn with(&self, operation: Operation, other: &Self, limits: Bounds) -> Option<Self> {
        let measured = || operation.bounds(self.lanes.bounds(), other.lanes.bounds(), limits);
        let bounds = operation.bounds(self.bounds, other.bounds, limits).or_else(measured)?;
        let lanes = match (self.lanes.width().max(other.lanes.width()), Lanes::width_for(bounds)) {
            (8, _) => operation.on::<i64, i64>(&self.lanes, &other.lanes),
            (_, 8) => operation.on::<i32, i64>(&self.lanes, &other.lanes),
            _ => operation.on::<i32, i32>(&self.lanes, &other.lanes),
        };
        Some(Self { lanes, nulls: NullBuffer::union(self.nulls.as_ref(), other.nulls.as_ref()), bounds })
    }

    /// Its bit for a NULL means nothing.
    pub(crate) fn between(&self, (low, high): Bounds) -> BooleanBuffer {
        fn between<T: Lane>(values: &[T], (low, high): Bounds) -> BooleanBuffer {
            let (low, high) = (T::of(low), T::of(high));
            mask_of(values, |value| (low <= value) & (value <= high))
        }
        let range = with_width!(self.lanes.width(), T => (low.max(T::RANGE.0), high.min(T::RANGE.1)));
        if range.0 > range.1 {
            return BooleanBuffer::new_unset(self.len());
        }
        with_lanes!(&self.lanes, values => between(values, range))
    }

    /// `None` for an operator that is no plain comparison.
    pub(crate) fn compared(&self, operator: Operator, other: &Self) -> Option<BooleanBuffer> {
        with_width!(self.lanes.width().max(other.lanes.width()), T => {
            let (left, right) = (self.lanes.to_buffer::<T>(), other.lanes.to_buffer::<T>());
            let equal = || mask_of_pairs(&left, &right, |left, right| left == right);
            let less = |left: &[T], right: &[T]| mask_of_pairs(left, right, |left, right| left < right);
            Some(match operator {
                Operator::Eq => equal(),
                Operator::NotEq => !&equal(),
                Operator::Lt => less(&left, &right),
                Operator::Gt => less(&right, &left),
                Operator::GtEq => !&less(&left, &right),
                Operator::LtEq => !&less(&right, &left),
                _ => return None,
            })
        })
    }

    /// Its own values where `mask` is set, and else the other's.
    pub(crate) fn or_else(&self, mask: &BooleanBuffer, other: &Self) -> Self {
        fn choose<T: Lane>(mask: &BooleanBuffer, own: &[T], other: &[T]) -> Lanes {
            let mut chosen = other.to_vec();
            in_vectors!({
                for ((chosen, own), word) in
                    chosen.chunks_mut(64).zip(own.chunks(64)).zip(mask.bit_chunks().iter_padded())
                {
                    for (bit, (chosen, &own)) in chosen.iter_mut().zip(own).enumerate() {
                        let is_own = (word >> (bit % 64) & 1).wrapping_neg() as i64;
                        *chosen = T::of(own.get() & is_own | chosen.get() & !is_own);
                    }
                }
            });
            chosen.into()
        }
        let width = self.lanes.width().max(other.lanes.width());
        let lanes = with_width!(width, T => choose::<T>(mask, &self.lanes.to_buffer(), &other.lanes.to_buffer()));
        let valid = |of: &Self, rows: BooleanBuffer| of.nulls.as_ref().map_or(rows.clone(), |own| own.inner() & &rows);
        let nulls = (self.nulls.is_some() || other.nulls.is_some())
            .then(|| NullBuffer::new(&valid(self, mask.clone()) | &valid(other, !mask)));
        let bounds = (self.bounds.0.min(other.bounds.0), self.bounds.1.max(other.bounds.1));
        Self { bounds, ..Self::new(lanes, nulls) }
    }
}

impl Operation {
    /// Of the results, if they are within `limits`.
    fn bounds(self, left: Bounds, right: Bounds, limits: Bounds) -> Option<Bounds> {
        let result = |(left, right): Bounds| match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
        };
        let mut corners = [(left.0, right.0), (left.0, right.1), (left.1, right.0), (left.1, right.1)].into_iter();
        let widen = |(least, greatest): Bounds, corner| result(corner).map(|own| (least.min(own), greatest.max(own)));
        corners.try_fold((i64::MAX, i64::MIN), widen).filter(|own| limits.0 <= own.0 && own.1 <= limits.1)
    }

    fn on<A: Lane, B: Lane>(self, left: &Lanes, right: &Lanes) -> Lanes {
        #[inline(always)]
        fn each<A: Lane, B: Lane>(left: &[A], right: &[A], compute: impl Fn(i64, i64) -> i64) -> Lanes {
            let mut results = Vec::<B>::with_capacity(left.len());
            in_vectors!({
                for (slot, (left, right)) in
                    results.spare_capacity_mut().iter_mut().zip(left.iter().zip(&right[..left.len()]))
                {
                    slot.write(B::of(compute(left.get(), right.get())));
                }
            });
            // SAFETY: there is room for each result, so each has been written.
            unsafe { results.set_len(left.len()) };
            results.into()
        }
        let (left, right) = (left.to_buffer::<A>(), right.to_buffer::<A>());
        match self {
            Self::Add => each::<A, B>(&left, &right, i64::wrapping_add),
            Self::Subtract => each::<A, B>(&left, &right, i64::wrapping_sub),
            Self::Multiply => each::<A, B>(&left, &right, i64::wrapping_mul),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    const ROWS: usize = 70;

    fn draw(random: &mut StdRng) -> (Integers, Vec<i128>) {
        let shift = *[0, 20, 32, 48, 56, 62].choose(random).unwrap();
        let values: Vec<i64> = (0..ROWS).map(|_| random.random::<i64>() >> shift).collect();
        (Integers::new(Lanes::from(values.clone()).tightened(), None), values.into_iter().map(i128::from).collect())
    }

    fn listed(integers: &Integers) -> Vec<i128> {
        let values: Vec<_> = (0..ROWS).map(|row| integers.lanes.get(row)).collect();
        assert!(values.iter().all(|value| (integers.bounds.0..=integers.bounds.1).contains(value)));
        values.into_iter().map(i128::from).collect()
    }

    #[test]
    fn a_result_is_exact_and_within_its_limits_or_there_is_none() {
        let (mut random, mut outcomes) = (StdRng::seed_from_u64(1), [0; 2]);
        type Exact = fn(i128, i128) -> i128;
        let operations: [(_, Exact); 3] =
            [(Operation::Add, |a, b| a + b), (Operation::Subtract, |a, b| a - b), (Operation::Multiply, |a, b| a * b)];
        for (operation, exact) in operations.repeat(300) {
            let ((left, lefts), (right, rights)) = (draw(&mut random), draw(&mut random));
            let limits = *[i16::RANGE, i32::RANGE, i64::RANGE].choose(&mut random).unwrap();
            let combined: Vec<_> = lefts.iter().zip(&rights).map(|(&a, &b)| exact(a, b)).collect();
            let scaled: Vec<_> = lefts.iter().map(|value| value * rights[0] + rights[1]).collect();
            let results =
                [left.with(operation, &right, limits), left.scaled(rights[0] as i64, rights[1] as i64, limits)];
            for (result, expected) in results.into_iter().zip([combined, scaled]) {
                outcomes[usize::from(result.is_some())] += 1;
                let Some(result) = result else { continue };
                assert!(limits.0 <= result.bounds.0 && result.bounds.1 <= limits.1);
                assert_eq!(listed(&result), expected);
            }
        }
        assert!(outcomes.iter().all(|&count| count > 300), "{outcomes:?}");
    }

    #[test]
    fn lanes_of_different_widths_compare_and_mix_as_numbers() {
        let mut random = StdRng::seed_from_u64(2);
        for _ in 0..300 {
            let ((left, lefts), (right, rights)) = (draw(&mut random), draw(&mut random));
            let is_less: BooleanBuffer = lefts.iter().zip(&rights).map(|(a, b)| a < b).collect();
            assert_eq!(left.compared(Operator::Lt, &right).unwrap(), is_less);
            assert_eq!(left.compared(Operator::GtEq, &right).unwrap(), !&is_less);
            let is_between: BooleanBuffer = lefts.iter().map(|value| (rights[0]..=rights[1]).contains(value)).collect();
            assert_eq!(left.between((rights[0] as i64, rights[1] as i64)), is_between);
            let least: Vec<_> = lefts.iter().zip(&rights).map(|(a, b)| *a.min(b)).collect();
            assert_eq!(listed(&left.or_else(&is_less, &right)), least);
        }
    }
}
