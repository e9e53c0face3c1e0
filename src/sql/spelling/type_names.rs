//! The SQL for an object's name, and for a column's type.

use datafusion::arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use merged_index_dialect::{Declared, quoted, text_literal};
use merged_index_storage::Objects;

/// With its schema, unless that is the default one.
pub fn sql_name(name: &str, objects: &Objects) -> String {
    let (schema, own) = objects.split(name);
    schema.into_iter().chain([own]).map(quoted).collect::<Vec<_>>().join(".")
}

/// With `is_exact`, it gives the same Arrow type back, but for the layout of text.
pub fn column_type(field: &Field, objects: &Objects, is_exact: bool) -> String {
    match Declared::of(field) {
        Some(Declared::Enum { name, .. }) if objects.types.contains_key(&name) => sql_name(&name, objects),
        Some(Declared::Zoned) => sql_type(field.data_type()),
        Some(declared) => declared.to_string(),
        None if is_exact && !has_own_name(field.data_type()) => arrow_type(field.data_type()),
        None => sql_type(field.data_type()),
    }
}

fn has_own_name(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Boolean
        | Float32
        | Float64
        | Utf8View
        | Binary
        | Date32
        | Timestamp(_, None)
        | Time64(TimeUnit::Nanosecond) => true,
        Interval(unit) => *unit == IntervalUnit::MonthDayNano,
        Decimal128(_, scale) => *scale >= 0,
        List(item) => has_own_name(item.data_type()),
        other => other.is_integer(),
    }
}

fn arrow_type(data_type: &DataType) -> String {
    format!("ARROW({})", text_literal(&data_type.to_string()))
}

/// One that DuckDB has, into which it reads the column from Parquet.
pub fn portable_type(data_type: &DataType) -> String {
    use DataType::*;
    match data_type {
        UInt8 | UInt16 | UInt32 | UInt64 => format!(
            "U{}",
            sql_type(data_type)
                .trim_end_matches(" UNSIGNED")
                .replace("INT", if *data_type == UInt32 { "INTEGER" } else { "INT" })
        ),
        Decimal256(39.., _) => "DOUBLE".into(),
        Timestamp(_, Some(_)) => "TIMESTAMPTZ".into(),
        Timestamp(TimeUnit::Nanosecond, None) => "TIMESTAMP_NS".into(),
        Timestamp(..) => "TIMESTAMP".into(),
        Duration(_) => "BIGINT".into(),
        Null => "INTEGER".into(),
        List(item) | LargeList(item) | FixedSizeList(item, _) => format!("{}[]", portable_type(item.data_type())),
        Struct(fields) => {
            let fields =
                fields.iter().map(|own| format!("{} {}", always_quoted(own.name()), portable_type(own.data_type())));
            format!("STRUCT({})", fields.collect::<Vec<_>>().join(", "))
        }
        Map(entries, _) if let Struct(pair) = entries.data_type() => {
            format!("MAP({})", pair.iter().map(|own| portable_type(own.data_type())).collect::<Vec<_>>().join(", "))
        }
        other => sql_type(other),
    }
}

pub fn always_quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The nearest SQL type, or else Arrow's.
fn sql_type(data_type: &DataType) -> String {
    use DataType::*;
    match data_type {
        Boolean => "BOOLEAN".into(),
        Int8 => "TINYINT".into(),
        Int16 => "SMALLINT".into(),
        Int32 => "INT".into(),
        Int64 => "BIGINT".into(),
        UInt8 => "TINYINT UNSIGNED".into(),
        UInt16 => "SMALLINT UNSIGNED".into(),
        UInt32 => "INT UNSIGNED".into(),
        UInt64 => "BIGINT UNSIGNED".into(),
        Float16 | Float32 => "REAL".into(),
        Float64 => "DOUBLE".into(),
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => format!("DECIMAL({precision}, {scale})"),
        Utf8 | LargeUtf8 | Utf8View => "TEXT".into(),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "BYTEA".into(),
        Date32 | Date64 => "DATE".into(),
        Time32(_) | Time64(_) => "TIME".into(),
        Timestamp(unit, zone) => {
            let digits = [(TimeUnit::Second, "(0)"), (TimeUnit::Millisecond, "(3)"), (TimeUnit::Microsecond, "(6)")]
                .into_iter()
                .find(|(known, _)| known == unit);
            format!(
                "TIMESTAMP{}{}",
                digits.map_or("", |(_, digits)| digits),
                if zone.is_some() { " WITH TIME ZONE" } else { "" }
            )
        }
        Interval(IntervalUnit::MonthDayNano | IntervalUnit::DayTime | IntervalUnit::YearMonth) => "INTERVAL".into(),
        List(item) | LargeList(item) => format!("{}[]", sql_type(item.data_type())),
        FixedSizeList(item, size) => format!("{}[{size}]", sql_type(item.data_type())),
        Struct(fields) => format!(
            "STRUCT<{}>",
            fields
                .iter()
                .map(|field| format!("{} {}", quoted(field.name()), sql_type(field.data_type())))
                .collect::<Vec<_>>()
                .join(", ")
        ),
        other => arrow_type(other),
    }
}
