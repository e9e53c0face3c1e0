//! Turns the rows of some columns into keys.

use arrow::array::{Array, ArrayRef, AsArray, LargeBinaryArray};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};

use super::order::normalize;
use super::value::{Coding, END, LITERAL_ZERO, NULL, Number, PRESENT, invert};
use crate::arrays::{ByteValues, number_bytes};
use crate::encoding::ipc;
use crate::error::Result;

enum Values {
    Number(Number, usize, Buffer),
    Boolean(BooleanBuffer),
    Bytes(ByteValues),
}

/// Encodes rows of a list of columns.
pub struct RowEncoder {
    columns: Vec<(Values, Option<NullBuffer>)>,
}

impl RowEncoder {
    /// An encoder under which equal keys have equal bytes.
    pub fn for_keys(columns: &[ArrayRef]) -> Result<Self> {
        Self::exact(&columns.iter().map(normalize).collect::<Vec<_>>())
    }

    /// An encoder that keeps every bit, the sign of a zero too.
    pub fn exact(columns: &[ArrayRef]) -> Result<Self> {
        let columns = columns.iter().map(|column| Ok((Self::values(column)?, column.logical_nulls())));
        Ok(Self { columns: columns.collect::<Result<_>>()? })
    }

    fn values(column: &ArrayRef) -> Result<Values> {
        Ok(match (Coding::of(column.data_type()), ByteValues::new(column)) {
            (_, Some(bytes)) => Values::Bytes(bytes),
            (Coding::Number(number, width), _) => Values::Number(number, width, number_bytes(column).clone()),
            (Coding::Boolean, _) => Values::Boolean(column.as_boolean().values().clone()),
            _ => {
                let nulls = column.logical_nulls();
                let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
                let values =
                    (0..column.len()).map(|row| is_valid(row).then(|| ipc::write(&column.slice(row, 1))).transpose());
                Values::Bytes(ByteValues::Large(values.collect::<Result<_>>()?))
            }
        })
    }

    pub fn append(&self, row: usize, out: &mut Vec<u8>) {
        for (values, nulls) in &self.columns {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                out.push(NULL);
                continue;
            }
            out.push(PRESENT);
            match values {
                // The usual keys, at a fixed width, because a lookup encodes one at each step of its search.
                Values::Number(Number::Signed, 4, buffer) => {
                    out.extend_from_slice(&(i32::from_le_bytes(buffer.as_chunks().0[row]) ^ i32::MIN).to_be_bytes());
                }
                Values::Number(Number::Signed, 8, buffer) => {
                    out.extend_from_slice(&(i64::from_le_bytes(buffer.as_chunks().0[row]) ^ i64::MIN).to_be_bytes());
                }
                Values::Number(number, width, buffer) => {
                    let start = out.len();
                    out.extend(buffer[row * width..(row + 1) * width].iter().rev());
                    let value = &mut out[start..];
                    match number {
                        Number::Unsigned => {}
                        Number::Float if value[0] >= 0x80 => invert(value),
                        Number::Signed | Number::Float => value[0] ^= 0x80,
                    }
                }
                Values::Boolean(bits) => out.push(bits.value(row).into()),
                Values::Bytes(bytes) => {
                    let mut rest = bytes.get(row);
                    while let Some(zero) = memchr::memchr(0, rest) {
                        out.extend_from_slice(&rest[..=zero]);
                        out.push(LITERAL_ZERO);
                        rest = &rest[zero + 1..];
                    }
                    out.extend_from_slice(rest);
                    out.extend_from_slice(&[0, END]);
                }
            }
        }
    }

    /// Each row's key, `member` and identity, a column at a time. `None` unless all are integers of 4 or
    /// 8 bytes with no NULL, as the usual keys are.
    pub fn of_one_width(key: &Self, member: u8, identity: &Self, rows: usize) -> Option<LargeBinaryArray> {
        const MAX_COLUMNS: usize = 16;
        let width_of = |(values, nulls): &(Values, Option<NullBuffer>)| match values {
            Values::Number(Number::Signed | Number::Unsigned, width @ (4 | 8), _)
                if nulls.iter().all(|nulls| nulls.null_count() == 0) =>
            {
                Some(1 + width)
            }
            _ => None,
        };
        let columns = || key.columns.iter().chain(&identity.columns);
        let stride = 1 + columns().map(width_of).sum::<Option<usize>>().filter(|_| columns().count() <= MAX_COLUMNS)?;
        let (mut bytes, mut start) = (vec![member; rows * stride], 0);
        for (place, (values, _)) in columns().enumerate() {
            let Values::Number(number, width, buffer) = values else { return None };
            start += usize::from(place == key.columns.len());
            let sign = if let Number::Signed = number { 0x80 } else { 0 };
            match width {
                4 => put_big_endian::<4>(buffer, sign, bytes.chunks_exact_mut(stride), start),
                _ => put_big_endian::<8>(buffer, sign, bytes.chunks_exact_mut(stride), start),
            }
            start += 1 + width;
        }
        Some(LargeBinaryArray::new(OffsetBuffer::from_repeated_length(stride, rows), bytes.into(), None))
    }

    #[inline]
    pub fn encode_in<'a>(&self, row: usize, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        scratch.clear();
        self.append(row, scratch);
        scratch
    }

    pub fn encode(&self, row: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(32);
        self.append(row, &mut bytes);
        bytes
    }
}

fn put_big_endian<'a, const WIDTH: usize>(
    values: &[u8],
    sign: u8,
    rows: impl Iterator<Item = &'a mut [u8]>,
    start: usize,
) {
    for (row, mut value) in rows.zip(values.as_chunks::<WIDTH>().0.iter().copied()) {
        value.reverse();
        value[0] ^= sign;
        row[start] = PRESENT;
        row[start + 1..][..WIDTH].copy_from_slice(&value);
    }
}

/// The bytes of the key, or key prefix, in row `row` of `columns`.
pub fn encode_key(columns: &[ArrayRef], row: usize) -> Result<Vec<u8>> {
    let values: Vec<_> = columns.iter().map(|column| column.slice(row, 1)).collect();
    Ok(RowEncoder::for_keys(&values)?.encode(0))
}

/// The bytes of the key, or key prefix, in each row of `columns`.
pub fn encode_keys(columns: &[ArrayRef]) -> Result<LargeBinaryArray> {
    let (encoder, rows) = (RowEncoder::for_keys(columns)?, columns[0].len());
    let (mut bytes, mut offsets) = (Vec::with_capacity(rows * 10 * columns.len()), Vec::with_capacity(rows + 1));
    offsets.push(0);
    for row in 0..rows {
        encoder.append(row, &mut bytes);
        offsets.push(bytes.len() as i64);
    }
    Ok(LargeBinaryArray::new(OffsetBuffer::new(offsets.into()), bytes.into(), None))
}
