//! Integers in the fewest bytes that hold them, whatever type they stand for.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, PrimitiveArray};
use arrow::buffer::{Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, ArrowPrimitiveType, DataType, Int8Type, Int16Type, Int32Type, Int64Type};

use super::{number_array, number_bytes};
use crate::error::Result;
use crate::in_vectors;

#[derive(Clone, Debug)]
pub enum Lanes {
    I8(ScalarBuffer<i8>),
    I16(ScalarBuffer<i16>),
    I32(ScalarBuffer<i32>),
    I64(ScalarBuffer<i64>),
}

/// Binds `$values` to the buffer, whichever its width.
#[macro_export]
macro_rules! with_lanes {
    ($lanes:expr, $values:ident => $work:expr) => {
        match $lanes {
            $crate::arrays::Lanes::I8($values) => $work,
            $crate::arrays::Lanes::I16($values) => $work,
            $crate::arrays::Lanes::I32($values) => $work,
            $crate::arrays::Lanes::I64($values) => $work,
        }
    };
}

/// Names as `$lane` the type of a [`Lanes::width`].
#[macro_export]
macro_rules! with_width {
    ($width:expr, $lane:ident => $work:expr) => {
        match $width {
            1 => $crate::with_width!(i8, $lane, $work),
            2 => $crate::with_width!(i16, $lane, $work),
            4 => $crate::with_width!(i32, $lane, $work),
            _ => $crate::with_width!(i64, $lane, $work),
        }
    };
    ($native:ty, $lane:ident, $work:expr) => {{
        type $lane = $native;
        $work
    }};
}

pub trait Lane: ArrowNativeType + Ord {
    type Arrow: ArrowPrimitiveType<Native = Self>;
    const RANGE: (i64, i64);

    /// The low bits of `value`.
    fn of(value: i64) -> Self;
    fn get(self) -> i64;
    fn lanes(values: ScalarBuffer<Self>) -> Lanes;
}

macro_rules! lanes {
    ($($native:ty, $arrow:ty, $variant:ident;)*) => {$(
        impl Lane for $native {
            type Arrow = $arrow;
            const RANGE: (i64, i64) = (<$native>::MIN as i64, <$native>::MAX as i64);

            #[inline(always)]
            fn of(value: i64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn get(self) -> i64 {
                self as i64
            }

            fn lanes(values: ScalarBuffer<Self>) -> Lanes {
                Lanes::$variant(values)
            }
        }
    )*};
}
lanes!(i8, Int8Type, I8; i16, Int16Type, I16; i32, Int32Type, I32; i64, Int64Type, I64;);

impl<T: Lane> From<Vec<T>> for Lanes {
    fn from(values: Vec<T>) -> Self {
        T::lanes(values.into())
    }
}

/// Whether values of this type are integers underneath, and compare as those do.
pub fn holds_integers(kind: &DataType) -> bool {
    use DataType::*;
    kind.is_integer()
        || matches!(kind, Date32 | Date64 | Timestamp(..) | Time32(_) | Time64(_) | Duration(_))
        || matches!(kind, Decimal32(..) | Decimal64(..) | Decimal128(..))
}

/// `change` of each value. Unlike `collect`, it is compiled with its caller's instructions.
#[inline(always)]
pub fn mapped<A: Copy, B>(values: &[A], mut change: impl FnMut(A) -> B) -> Vec<B> {
    let mut changed = Vec::with_capacity(values.len());
    for (slot, &value) in changed.spare_capacity_mut().iter_mut().zip(values) {
        slot.write(change(value));
    }
    // SAFETY: there is room for each value, so each has been written.
    unsafe { changed.set_len(values.len()) };
    changed
}

impl Lanes {
    /// `None` unless the array holds integers, all of which fit 64 bits.
    pub fn of(array: &dyn Array) -> Option<Self> {
        let kind = array.data_type();
        let bytes = holds_integers(kind).then(|| number_bytes(array).clone())?;
        Some(match (kind.primitive_width()?, kind.is_unsigned_integer()) {
            (1, false) => Self::I8(bytes.into()),
            (2, false) => Self::I16(bytes.into()),
            (4, false) => Self::I32(bytes.into()),
            (8, false) => Self::I64(bytes.into()),
            (1, true) => mapped(bytes.typed_data::<u8>(), i16::from).into(),
            (2, true) => mapped(bytes.typed_data::<u16>(), i32::from).into(),
            (4, true) => mapped(bytes.typed_data::<u32>(), i64::from).into(),
            (8, true) => Some(Self::I64(bytes.into())).filter(|lanes| lanes.bounds().0 >= 0)?,
            _ => {
                let mut all_fit = true;
                let low = mapped(bytes.typed_data::<i128>(), |value| {
                    all_fit &= i128::from(value as i64) == value;
                    value as i64
                });
                all_fit.then(|| low.into())?
            }
        })
    }

    pub fn len(&self) -> usize {
        with_lanes!(self, values => values.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// In bytes.
    pub fn width(&self) -> usize {
        match self {
            Self::I8(_) => 1,
            Self::I16(_) => 2,
            Self::I32(_) => 4,
            Self::I64(_) => 8,
        }
    }

    pub fn width_for((least, greatest): (i64, i64)) -> usize {
        let holds = |&width: &usize| with_width!(width, T => T::RANGE.0 <= least && greatest <= T::RANGE.1);
        [1, 2, 4].into_iter().find(holds).unwrap_or(8)
    }

    pub fn bytes(&self) -> &Buffer {
        with_lanes!(self, values => values.inner())
    }

    pub fn get(&self, row: usize) -> i64 {
        with_lanes!(self, values => values[row].get())
    }

    pub fn slice(&self, start: usize, count: usize) -> Self {
        with_lanes!(self, values => Lane::lanes(values.slice(start, count)))
    }

    /// The least and the greatest, or zeros.
    pub fn bounds(&self) -> (i64, i64) {
        fn bounds<T: Lane>(values: &[T]) -> (i64, i64) {
            in_vectors!({
                let mut least = values.first().copied().unwrap_or_default();
                let mut greatest = least;
                for &value in values {
                    (least, greatest) = (least.min(value), greatest.max(value));
                }
                (least.get(), greatest.get())
            })
        }
        with_lanes!(self, values => bounds(values))
    }

    /// The values must fit.
    pub fn to_buffer<T: Lane>(&self) -> ScalarBuffer<T> {
        fn converted<A: Lane, B: Lane>(values: &[A]) -> ScalarBuffer<B> {
            in_vectors!(mapped(values, |value| B::of(value.get()))).into()
        }
        if self.width() == size_of::<T>() {
            return self.bytes().clone().into();
        }
        with_lanes!(self, values => converted(values))
    }

    /// The values must fit.
    pub fn with_width(&self, width: usize) -> Self {
        with_width!(width, T => T::lanes(self.to_buffer()))
    }

    pub fn tightened(&self) -> Self {
        self.with_width(Self::width_for(self.bounds()))
    }

    /// As signed integers of its own width.
    pub fn into_array(self, nulls: Option<NullBuffer>) -> ArrayRef {
        fn array<T: Lane>(values: ScalarBuffer<T>, nulls: Option<NullBuffer>) -> ArrayRef {
            Arc::new(PrimitiveArray::<T::Arrow>::new(values, nulls))
        }
        with_lanes!(self, values => array(values, nulls))
    }

    /// As the type that the integers stand for.
    pub fn to_array(&self, kind: &DataType, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
        let bytes = match kind.primitive_width() {
            Some(16) => Buffer::from_vec(with_lanes!(self, values => mapped(values, |value| i128::from(value.get())))),
            width => self.with_width(width.unwrap_or_default()).bytes().clone(),
        };
        number_array(kind, bytes, nulls)
    }
}
