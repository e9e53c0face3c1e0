//! Which types can be keys, and which can be joined with each other.

use arrow::array::ArrayRef;
use arrow::compute::kernels::cmp::distinct;
use arrow::compute::{cast, nullif};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION};

use crate::arrays::is_bytes;
use crate::error::Result;

pub fn is_key_type(data_type: &DataType) -> bool {
    match data_type {
        Interval(_) => false,
        Boolean => true,
        other => other.is_primitive() || is_bytes(other),
    }
}

/// The type in which an index compares keys of types `a` and `b`, if one holds both exactly.
pub fn common_key_type(a: &DataType, b: &DataType) -> Option<DataType> {
    let mut candidates = vec![a.clone(), b.clone(), Int16, Int32, Int64];
    if let (Some((a_whole, a_scale)), Some((b_whole, b_scale))) = (digits(a), digits(b)) {
        let scale = a_scale.max(b_scale);
        let precision = u8::try_from(a_whole.max(b_whole) + scale).ok()?;
        let scale = i8::try_from(scale).ok()?;
        if precision <= DECIMAL128_MAX_PRECISION {
            candidates.push(Decimal128(precision, scale));
        } else if precision <= DECIMAL256_MAX_PRECISION {
            candidates.push(Decimal256(precision, scale));
        }
    }
    candidates.into_iter().find(|common| widens_losslessly(a, common) && widens_losslessly(b, common))
}

/// Whether a cast never fails, and keeps both the order of values and their differences.
pub fn widens_losslessly(from: &DataType, to: &DataType) -> bool {
    let (from_width, to_width) = (from.primitive_width(), to.primitive_width());
    match (from, to) {
        _ if from == to => true,
        (Utf8 | LargeUtf8 | Utf8View, Utf8 | LargeUtf8 | Utf8View) => true,
        (Binary | LargeBinary | BinaryView | FixedSizeBinary(_), Binary | LargeBinary | BinaryView) => true,
        (Date32, Date64) => true,
        (Timestamp(from_unit, Some(_)), Timestamp(to_unit, Some(_))) => from_unit == to_unit,
        _ if from.is_floating() => to.is_floating() && from_width < to_width,
        _ if to.is_integer() => {
            from.is_integer() && from_width < to_width && (to.is_signed_integer() || from.is_unsigned_integer())
        }
        _ => match (digits(from), digits(to)) {
            (Some(from), Some(to)) => from.0 <= to.0 && from.1 <= to.1,
            _ => false,
        },
    }
}

/// `values` in a type that may be narrower. One that it cannot hold exactly becomes NULL.
pub fn narrowed(values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if values.data_type() == to {
        return Ok(values.clone());
    }
    // Arrow casts a view to a fixed size only by way of plain bytes.
    let plain = if matches!(to, FixedSizeBinary(_)) { cast(values, &LargeBinary)? } else { values.clone() };
    let narrow = cast(&plain, to)?;
    Ok(nullif(&narrow, &distinct(&cast(&narrow, values.data_type())?, values)?)?)
}

/// The decimal digits of an exact number, before and after the point.
fn digits(data_type: &DataType) -> Option<(i32, i32)> {
    Some(match data_type {
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        UInt64 => (20, 0),
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => (i32::from(*precision) - i32::from(*scale), i32::from(*scale)),
        _ => return None,
    })
}
