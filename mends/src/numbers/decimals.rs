//! The digits that a type holds, and the decimal type that holds given digits.

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType};

/// The digits that a type has before and after the point.
pub(super) fn digits(kind: &DataType) -> Option<(i32, i32)> {
    use DataType::*;
    Some(match kind {
        Null => (0, 0),
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        UInt64 => (20, 0),
        Decimal32(all, after) | Decimal64(all, after) | Decimal128(all, after) | Decimal256(all, after) => {
            (i32::from(*all) - i32::from(*after), i32::from(*after))
        }
        _ => return None,
    })
}

pub(super) fn decimal_with(before: i32, after: i32) -> DataType {
    let all = (before + after).clamp(1, DECIMAL256_MAX_PRECISION.into()) as u8;
    if all <= DECIMAL128_MAX_PRECISION {
        DataType::Decimal128(all, after as i8)
    } else {
        DataType::Decimal256(all, after as i8)
    }
}

/// A type that holds the values of all these.
pub(super) fn common_decimal(kinds: &[DataType]) -> Option<DataType> {
    let widest = |(before, after): (i32, i32), kind| digits(kind).map(|own| (before.max(own.0), after.max(own.1)));
    kinds.iter().try_fold((0, 0), widest).map(|(before, after)| decimal_with(before, after))
}
