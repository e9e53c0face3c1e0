//! Integers as `base + step * n`, with the `n` bit-packed, or their differences if they ascend.

use arrow::array::{Array, ArrayData, ArrayRef};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::datatypes::{ArrowNativeType, DataType};
use bitpacking::{BitPacker, BitPacker4x};

use super::wire::Reader;
use crate::arrays::{Lanes, narrowed, number_array};
use crate::error::{Error, Result};
use crate::with_width;

const GROUP: usize = BitPacker4x::BLOCK_LEN;
const DIFFERENCES: u8 = 1;
/// Each group has a second plane, for the upper 32 bits.
const WIDE: u8 = 2;

pub(super) trait Integer: ArrowNativeType + Ord + Into<i128> {
    /// `base + distance`, which the encoder made sure fits.
    fn at(base: i128, distance: u64) -> Self;
}

macro_rules! integers {
    ($($native:ty),*) => {$(
        impl Integer for $native {
            #[inline]
            fn at(base: i128, distance: u64) -> Self {
                (base as Self).wrapping_add(distance as Self)
            }
        }
    )*};
}
integers!(i8, i16, i32, i64, i128, u8, u16, u32, u64);

/// Calls `$function::<T>` with the integer type that `$data_type` is stored as.
macro_rules! with_native {
    ($data_type:expr, $function:ident $arguments:tt, $otherwise:expr) => {
        match ($data_type.primitive_width(), $data_type.is_unsigned_integer()) {
            _ if $data_type.is_floating() || matches!($data_type, DataType::Interval(_)) => $otherwise,
            (Some(1), false) => $function::<i8> $arguments,
            (Some(2), false) => $function::<i16> $arguments,
            (Some(4), false) => $function::<i32> $arguments,
            (Some(8), false) => $function::<i64> $arguments,
            (Some(16), false) => $function::<i128> $arguments,
            (Some(1), true) => $function::<u8> $arguments,
            (Some(2), true) => $function::<u16> $arguments,
            (Some(4), true) => $function::<u32> $arguments,
            (Some(8), true) => $function::<u64> $arguments,
            _ => $otherwise,
        }
    };
}

/// Returns false, having written nothing, unless the column is of integers within 2^64 of each other.
pub(super) fn encode_array(column: &ArrayRef, out: &mut Vec<u8>) -> bool {
    fn encode_as<T: Integer>(data: &ArrayData, out: &mut Vec<u8>) -> bool {
        let values = &data.buffer::<T>(0)[..data.len()];
        let Some(nulls) = data.nulls() else { return encode(values, out) };
        // A NULL repeats its neighbour, which keeps the values close together and in order.
        let mut last = nulls.valid_indices().next().map_or_else(T::default, |row| values[row]);
        let filled = values.iter().zip(nulls).map(|(value, valid)| {
            last = if valid { *value } else { last };
            last
        });
        encode(&filled.collect::<Vec<_>>(), out)
    }
    with_native!(column.data_type(), encode_as(&column.to_data(), out), false)
}

pub(super) fn decode_array(
    input: &mut Reader,
    data_type: &DataType,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    fn decode_as<T: Integer>(input: &mut Reader, rows: usize) -> Result<Buffer> {
        Ok(Buffer::from_vec(decode::<T>(input, rows)?))
    }
    let values = with_native!(data_type, decode_as(input, rows), Err(Error::malformed("integer column")))?;
    number_array(data_type, values, nulls)
}

pub(super) fn decode_narrow(
    input: &mut Reader,
    data_type: &DataType,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    match width_of(Reader(input.0), rows) {
        Some(width) => Ok(with_width!(width, T => Lanes::from(decode::<T>(input, rows)?)).into_array(nulls)),
        None => decode_array(input, data_type, rows, nulls).map(narrowed),
    }
}

/// The bytes that each value needs, if the widths of the groups tell.
fn width_of(mut input: Reader, rows: usize) -> Option<usize> {
    let (flags, base) = (input.byte().ok()?, i64::try_from(i128::from_le_bytes(input.array().ok()?)).ok()?);
    let (step, mut bits) = (i64::from_le_bytes(input.array().ok()?), 0);
    (flags == 0 && step > 0).then_some(())?;
    for _ in 0..rows.div_ceil(GROUP) {
        let width = input.byte().ok().filter(|&width| width <= 32)?;
        input.bytes(usize::from(width) * GROUP / 8).ok()?;
        bits = bits.max(width);
    }
    Some(Lanes::width_for((base, step.checked_mul((1 << bits) - 1)?.checked_add(base)?)))
}

pub(super) fn encode<T: Integer>(values: &[T], out: &mut Vec<u8>) -> bool {
    let (base, top) = least_and_greatest(values);
    let (base, top): (i128, i128) = (base.into(), top.into());
    if top.checked_sub(base).is_none_or(|span| span > u64::MAX.into()) {
        return false;
    }
    let distance = |from: i128, to: T| (to.into() as u64).wrapping_sub(from as u64);
    let mut flags = if values.is_sorted() { DIFFERENCES } else { 0 };
    let mut numbers = Vec::with_capacity(values.len());
    if flags == DIFFERENCES {
        numbers.extend(values.first().map(|_| 0));
        numbers
            .extend(values.iter().zip(values.iter().skip(1)).map(|(&before, &value)| distance(before.into(), value)));
    } else {
        numbers.extend(values.iter().map(|&value| distance(base, value)));
    }
    let step = common_divisor(&numbers);
    if step > 1 {
        let step = Divisor::new(step);
        numbers.iter_mut().for_each(|number| *number = step.quotient(*number));
    }
    if numbers.iter().fold(0, |bits, number| bits | number) > u32::MAX.into() {
        flags |= WIDE;
    }
    out.push(flags);
    out.extend(base.to_le_bytes());
    out.extend(step.to_le_bytes());

    let packer = BitPacker4x::new();
    let shifts: &[u32] = if flags & WIDE == 0 { &[0] } else { &[0, 32] };
    for group in numbers.chunks(GROUP) {
        for shift in shifts {
            let mut plane = [0; GROUP];
            plane.iter_mut().zip(group).for_each(|(slot, number)| *slot = (number >> shift) as u32);
            let width = packer.num_bits(&plane);
            let mut packed = [0; 4 * GROUP];
            let length = packer.compress(&plane, &mut packed, width);
            out.push(width);
            out.extend_from_slice(&packed[..length]);
        }
    }
    true
}

pub(super) fn decode<T: Integer>(input: &mut Reader, rows: usize) -> Result<Vec<T>> {
    let flags = input.byte()?;
    let base = i128::from_le_bytes(input.array()?);
    let step = u64::from_le_bytes(input.array()?);
    if rows.div_ceil(GROUP) > input.0.len() {
        return Err(Error::malformed("row count"));
    }
    let packer = BitPacker4x::new();
    let mut unpack = |plane: &mut [u32; GROUP]| {
        let width = input.byte()?;
        if width > 32 {
            return Err(Error::malformed("bit width"));
        }
        packer.decompress(input.bytes(usize::from(width) * GROUP / 8)?, plane, width);
        Ok(())
    };
    let mut values = Vec::with_capacity(rows);
    let (mut low, mut high, mut sum) = ([0; GROUP], [0; GROUP], 0u64);
    while values.len() < rows {
        let count = GROUP.min(rows - values.len());
        unpack(&mut low)?;
        if flags & WIDE != 0 {
            unpack(&mut high)?;
        }
        let numbers = low[..count].iter().zip(&high).map(|(&low, &high)| u64::from(low) | u64::from(high) << 32);
        if flags == 0 && step == 1 {
            values.extend(low[..count].iter().map(|&number| T::at(base, number.into())));
        } else if flags == 0 && size_of::<T>() <= 4 {
            // Only the low bits count, and 32 of them are multiplied in vectors.
            values.extend(low[..count].iter().map(|&number| T::at(base, number.wrapping_mul(step as u32).into())));
        } else if flags & DIFFERENCES == 0 {
            values.extend(numbers.map(|number| T::at(base, number.wrapping_mul(step))));
        } else {
            values.extend(numbers.map(|number| {
                sum = sum.wrapping_add(number.wrapping_mul(step));
                T::at(base, sum)
            }));
        }
    }
    Ok(values)
}

/// Integers as they are stored, of which any one can be read alone.
pub struct PackedIntegers {
    base: i128,
    step: u64,
    /// Where each group starts, at the byte that has its width.
    groups: Box<[u32]>,
    /// If all groups have one width, which spares a read two waits for memory.
    width: Option<u8>,
    /// With room for a read to go past the last group.
    bytes: Box<[u8]>,
}

impl PackedIntegers {
    /// The bytes from one word of a lane to its next.
    const LANES_BYTES: usize = 16;

    /// `None` for differences, and for numbers of over 32 bits.
    pub(super) fn read(input: &mut Reader, rows: usize) -> Result<Option<Self>> {
        let (flags, base, step) =
            (input.byte()?, i128::from_le_bytes(input.array()?), u64::from_le_bytes(input.array()?));
        let (all, mut groups) = (input.0, Vec::with_capacity(rows.div_ceil(GROUP).min(input.0.len())));
        if flags != 0 || u32::try_from(all.len()).is_err() {
            return Ok(None);
        }
        for _ in 0..rows.div_ceil(GROUP) {
            groups.push((all.len() - input.0.len()) as u32);
            let width =
                Some(input.byte()?).filter(|&width| width <= 32).ok_or_else(|| Error::malformed("bit width"))?;
            input.bytes(usize::from(width) * GROUP / 8)?;
        }
        let bytes = [&all[..all.len() - input.0.len()], &[0; 2 * Self::LANES_BYTES]].concat();
        let width = Some(bytes[0]).filter(|&first| groups.iter().all(|&group| bytes[group as usize] == first));
        Ok(Some(Self { base, step, width, groups: groups.into(), bytes: bytes.into() }))
    }

    /// Its low bytes are those of the column's own type.
    #[inline]
    pub fn get(&self, row: usize) -> i128 {
        let (start, width) = match self.width.map(usize::from) {
            Some(width) => (row / GROUP * (1 + width * GROUP / 8), width),
            None => {
                let start = self.groups[row / GROUP] as usize;
                (start, usize::from(self.bytes[start]))
            }
        };
        let (group, lane) = (&self.bytes[start..], row % 4);
        let bit = row % GROUP / 4 * width;
        let word = |number: usize| {
            let start = 1 + number * Self::LANES_BYTES + 4 * lane;
            u64::from(u32::from_le_bytes(group[start..start + 4].as_chunks().0[0]))
        };
        let number = (word(bit / 32) | word(bit / 32 + 1) << 32) >> (bit % 32) & ((1 << width) - 1);
        i128::at(self.base, number.wrapping_mul(self.step))
    }

    pub(super) fn memory_size(&self) -> usize {
        size_of_val(&*self.groups) + self.bytes.len()
    }
}

fn least_and_greatest<T: Integer>(values: &[T]) -> (T, T) {
    let first = values.first().copied().unwrap_or_default();
    values.iter().fold((first, first), |(least, greatest), &value| (least.min(value), greatest.max(value)))
}

/// Divides its multiples by multiplying, which is many times quicker.
struct Divisor {
    /// Of its odd part, modulo 2^64.
    inverse: u64,
    twos: u32,
    greatest_quotient: u64,
}

impl Divisor {
    fn new(divisor: u64) -> Self {
        let twos = divisor.trailing_zeros();
        let odd = divisor >> twos;
        // Each of Newton's steps doubles the bits that are right, and an odd number starts with three.
        let inverse = (0..5).fold(odd, |inverse, _| inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse))));
        Self { inverse, twos, greatest_quotient: u64::MAX / divisor }
    }

    /// It is above the greatest for a number that is no multiple.
    fn quotient(&self, number: u64) -> u64 {
        number.wrapping_mul(self.inverse).rotate_right(self.twos)
    }
}

fn common_divisor(mut numbers: &[u64]) -> u64 {
    let (mut common, mut odd_one) = (0, numbers.iter().position(|&number| number != 0));
    while let Some(place) = odd_one {
        let mut other = numbers[place];
        while other != 0 {
            (common, other) = (other, common % other);
        }
        numbers = if common == 1 { &[] } else { &numbers[place..] };
        let divisor = Divisor::new(common);
        odd_one = numbers.iter().position(|&number| divisor.quotient(number) > divisor.greatest_quotient);
    }
    common.max(1)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn multiples_of_any_step_come_back_and_the_step_is_found() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..500 {
            let step =
                random.random_range(1..u64::MAX >> 8) >> random.random_range(0..56) | 1 << random.random_range(0..9);
            let mut values: Vec<u64> = (0..300).map(|_| step * random.random_range(0..200)).chain([0, step]).collect();
            assert_eq!(common_divisor(&values), step);
            if random.random() {
                values[random.random_range(0..300)] += 1;
            }
            if random.random() {
                values.sort_unstable();
            }
            let mut bytes = Vec::new();
            assert!(encode(&values, &mut bytes));
            assert_eq!(decode::<u64>(&mut Reader(&bytes), values.len()).unwrap(), values);
        }
    }

    #[test]
    fn single_values_of_every_width_are_read_without_decoding() {
        let mut random = StdRng::seed_from_u64(2);
        for width in 0..=32 {
            let drawn = (0..300).map(|_| 3 * random.random_range(0..1i64 << width) - 7);
            let (values, mut bytes): (Vec<_>, _) = ([-4, -7].into_iter().chain(drawn).collect(), Vec::new());
            assert!(encode(&values, &mut bytes));
            let packed = PackedIntegers::read(&mut Reader(&bytes), values.len()).unwrap().unwrap();
            assert_eq!((0..values.len()).map(|row| packed.get(row) as i64).collect::<Vec<_>>(), values);
        }
    }
}
