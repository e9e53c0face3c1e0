//! PostgreSQL's type for each of Arrow's, and the few Arrow types in which values are sent.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use merged_index_dialect::Declared;
use merged_index_pg_catalog::oids;
use merged_index_storage::cast_or_fail;

use super::failure::Result;

/// With its modifier.
pub fn type_of(field: &Field) -> (u32, i32) {
    let sized = |oid, size: u64| (oid, i32::try_from(size.saturating_add(4)).unwrap_or(-1));
    match (Declared::of(field), field.data_type()) {
        (_, own) if !own.is_string() && !own.is_decimal() => (oid_of(own), -1),
        (_, &(DataType::Decimal128(precision, scale @ 0..) | DataType::Decimal256(precision, scale @ 0..))) => {
            sized(oids::NUMERIC, u64::from(precision) << 16 | scale as u64)
        }
        (Some(Declared::Varying(length)), _) => sized(oids::VARCHAR, length),
        (Some(Declared::Padded(length)), _) => sized(oids::BPCHAR, length),
        (Some(Declared::Uuid), _) => (oids::UUID, -1),
        (Some(Declared::Json), _) => (oids::JSON, -1),
        (Some(Declared::Jsonb), _) => (oids::JSONB, -1),
        (_, own) => (oid_of(own), -1),
    }
}

pub fn oid_of(data_type: &DataType) -> u32 {
    use DataType::*;
    match data_type {
        Boolean => oids::BOOL,
        Int8 | UInt8 | Int16 => oids::INT2,
        UInt16 | Int32 => oids::INT4,
        UInt32 | Int64 | UInt64 => oids::INT8,
        Float16 | Float32 => oids::FLOAT4,
        Float64 => oids::FLOAT8,
        Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => oids::NUMERIC,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => oids::BYTEA,
        Date32 | Date64 => oids::DATE,
        Time32(_) | Time64(_) => oids::TIME,
        Timestamp(_, None) => oids::TIMESTAMP,
        Timestamp(_, Some(_)) => oids::TIMESTAMPTZ,
        Interval(_) | Duration(_) => oids::INTERVAL,
        Dictionary(_, values) => oid_of(values),
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            let item = oid_of(item.data_type());
            oids::built_in(item).map_or(item, |own| own.array)
        }
        _ => oids::TEXT,
    }
}

/// `None` for the types whose values are text or decimals, and for arrays.
pub fn data_type_of(oid: u32) -> Option<DataType> {
    use DataType::*;
    Some(match oid {
        oids::BOOL => Boolean,
        oids::INT2 => Int16,
        oids::INT4 => Int32,
        oids::INT8 | oids::OID => Int64,
        oids::FLOAT4 => Float32,
        oids::FLOAT8 => Float64,
        oids::BYTEA => Binary,
        oids::DATE => Date32,
        oids::TIME => Time64(TimeUnit::Microsecond),
        oids::TIMESTAMP => Timestamp(TimeUnit::Microsecond, None),
        oids::TIMESTAMPTZ => Timestamp(TimeUnit::Microsecond, Some("+00:00".into())),
        oids::INTERVAL => Interval(IntervalUnit::MonthDayNano),
        _ => return None,
    })
}

/// The values in the Arrow type that stands for `oid`. A statement may have been described before its parameters were known.
pub fn as_sent(values: &ArrayRef, oid: u32) -> Result<ArrayRef> {
    use DataType::*;
    let cast = |to: &DataType| Ok(cast_or_fail(values, to)?);
    match (values.data_type(), data_type_of(oid), oids::item_of(oid)) {
        (Dictionary(_, own), ..) => as_sent(&cast_or_fail(values, own)?, oid),
        (List(item) | LargeList(item) | FixedSizeList(item, _), _, item_oid) => {
            let lists = cast_or_fail(values, &List(item.clone()))?;
            let (_, offsets, items, nulls) = lists.as_list::<i32>().clone().into_parts();
            let is_nested = oids::item_of(oid_of(items.data_type())).is_some();
            let items = as_sent(&items, item_oid.filter(|_| !is_nested).unwrap_or(oid_of(items.data_type())))?;
            Ok(Arc::new(ListArray::try_new(
                Arc::new(Field::new_list_field(items.data_type().clone(), true)),
                offsets,
                items,
                nulls,
            )?))
        }
        // Those beyond a BIGINT still have a text.
        (UInt64, Some(Int64), _) => Ok(values.clone()),
        (_, Some(to), _) => cast(&to),
        (Decimal128(_, 0..) | Decimal256(_, 0..) | Utf8 | Utf8View, ..) => Ok(values.clone()),
        (Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale), ..) => {
            cast(&Decimal256(76, 0.max(*scale)))
        }
        (own, ..) if oid_of(own) != oids::TEXT => as_sent(values, oid_of(own)),
        _ => {
            let (formatter, nulls) =
                (ArrayFormatter::try_new(values, &FormatOptions::default())?, values.logical_nulls());
            let text = |row| {
                nulls
                    .as_ref()
                    .is_none_or(|own| own.is_valid(row))
                    .then(|| formatter.value(row).try_to_string())
                    .transpose()
            };
            Ok(Arc::new((0..values.len()).map(text).collect::<Result<StringArray, _>>()?))
        }
    }
}
