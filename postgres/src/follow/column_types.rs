//! The type here of a column of the source. Where its type there does not settle that, its values do.

use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use merged_index_dialect::Declared;
use merged_index_pg_catalog::oids;
use merged_index_storage::{self as storage, Snapshot, SourceColumn};

use super::published::SourceTypes;
use crate::cells::values_of;

/// The name here of a table or type of the source.
pub fn local_name(schema: &str, name: &str) -> String {
    if schema == "public" { name.into() } else { format!("{schema}.{name}") }
}

/// The narrowest comes first. The last is text, which holds any value.
pub fn candidates(column: &SourceColumn, types: &SourceTypes) -> Vec<Field> {
    let (mut choices, declared) = choices(column.type_oid, column.modifier, types);
    if choices.last() != Some(&DataType::Utf8View) {
        choices.push(DataType::Utf8View);
    }
    let field = |(place, own)| {
        Declared::set(declared.as_ref().filter(|_| place == 0), Field::new(&column.name, own, !column.not_null))
    };
    choices.into_iter().enumerate().map(field).collect()
}

fn choices(oid: u32, modifier: i32, types: &SourceTypes) -> (Vec<DataType>, Option<Declared>) {
    use DataType::*;
    let (text, length) = (|declared| (vec![Utf8View], declared), u64::try_from(modifier.saturating_sub(4)).ok());
    let plain = match (oid, types.get(&oid)) {
        (_, Some(own)) if let Some((base, modifier)) = own.base => return choices(base, modifier, types),
        (_, Some(own)) if let Some(labels) = own.labels.clone() => {
            return text(Some(Declared::Enum { name: local_name(&own.schema, &own.name), labels }));
        }
        (_, Some(own)) if let Some(item) = own.item => {
            // PostgreSQL's types do not say how many dimensions an array has.
            let nested =
                |depth, item: &DataType| (0..depth).fold(item.clone(), |inner, _| DataType::new_list(inner, true));
            let items = choices(item, modifier, types).0;
            return ((1..=3).flat_map(|depth| items.iter().map(move |item| nested(depth, item))).collect(), None);
        }
        (oids::NUMERIC, _) => return (decimals(length), None),
        (oids::TIMESTAMPTZ, _) => {
            return (vec![Timestamp(TimeUnit::Microsecond, Some("+00:00".into()))], Some(Declared::Zoned));
        }
        (oids::VARCHAR, _) => return text(length.map(Declared::Varying)),
        (oids::BPCHAR, _) => return text(length.map(Declared::Padded)),
        (oids::UUID, _) => return text(Some(Declared::Uuid)),
        (oids::JSON, _) => return text(Some(Declared::Json)),
        (oids::JSONB, _) => return text(Some(Declared::Jsonb)),
        (oids::BOOL, _) => Boolean,
        (oids::INT2, _) => Int16,
        (oids::INT4, _) => Int32,
        (oids::INT8 | oids::OID, _) => Int64,
        (oids::FLOAT4, _) => Float32,
        (oids::FLOAT8, _) => Float64,
        (oids::MONEY, _) => Decimal128(19, 2),
        (oids::BYTEA, _) => Binary,
        (oids::DATE, _) => Date32,
        (oids::TIME, _) => Time64(TimeUnit::Nanosecond),
        (oids::TIMESTAMP, _) => Timestamp(TimeUnit::Microsecond, None),
        (oids::INTERVAL, _) => Interval(IntervalUnit::MonthDayNano),
        _ => Utf8View,
    };
    (vec![plain], None)
}

/// `digits` has the precision in its upper half, and the scale in the lower.
fn decimals(digits: Option<u64>) -> Vec<DataType> {
    use DataType::{Decimal128, Decimal256};
    match digits.map(|own| (own >> 16, own & 0xffff)).filter(|(precision, scale)| scale <= precision) {
        Some((precision @ ..=38, scale)) => vec![Decimal128(precision as u8, scale as i8)],
        Some((precision @ ..=76, scale)) => vec![Decimal256(precision as u8, scale as i8)],
        _ => vec![Decimal128(38, 10), Decimal128(38, 20), Decimal256(76, 38), Decimal256(76, 20), Decimal256(76, 56)],
    }
}

/// The values as a column of this field stores them.
pub fn stored(texts: &StringArray, field: &Field, snapshot: &Snapshot) -> storage::Result<ArrayRef> {
    let values = values_of(texts, field.data_type())?;
    if Declared::of(field).is_some() { snapshot.interpreter()?.conform(field, &values) } else { Ok(values) }
}
