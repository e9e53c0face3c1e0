//! The values that clients send. One in binary is first turned into its text.

use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use merged_index_mends::exact_decimal;
use merged_index_pg_catalog::oids;

use super::encode::{float_text, put_clock, put_interval, put_item, put_moment};
use super::failure::{Failure, Result};
use super::types::data_type_of;
use crate::cells::{utf8, values_of};
use crate::wire::{EPOCH_DAYS, EPOCH_MICROS, Fields};

const MAX_DIMENSIONS: u32 = 6;

pub fn text_of_binary(bytes: Bytes, oid: u32) -> Result<String> {
    let (mut fields, mut text) = (Fields(bytes), Vec::new());
    let read = put_as_text(&mut text, &mut fields, oid);
    read.ok()
        .filter(|()| fields.0.is_empty())
        .ok_or_else(|| Failure::new("22P03", format!("incorrect binary data for the type {oid}")))?;
    Ok(utf8(&text)?.into())
}

fn put_as_text(text: &mut Vec<u8>, fields: &mut Fields, oid: u32) -> Result<()> {
    let moment = |own: u64| (own as i64).saturating_add(EPOCH_MICROS);
    let own = match oid {
        oids::BOOL => (fields.u8()? != 0).to_string(),
        oids::INT2 => (fields.u16()? as i16).to_string(),
        oids::INT4 => (fields.u32()? as i32).to_string(),
        oids::INT8 => (fields.u64()? as i64).to_string(),
        oids::OID => fields.u32()?.to_string(),
        oids::FLOAT4 => float_text(f32::from_bits(fields.u32()?), 6),
        oids::FLOAT8 => float_text(f64::from_bits(fields.u64()?), 15),
        oids::NUMERIC => numeric_text(fields)?,
        oids::BYTEA => format!("\\x{}", hex::encode(std::mem::take(&mut fields.0))),
        oids::UUID => {
            let digits = hex::encode(fields.array::<16>()?);
            [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-")
        }
        oids::DATE => {
            let days = i64::from(fields.u32()? as i32) + i64::from(EPOCH_DAYS);
            return put_moment(text, days.saturating_mul(86_400_000_000), false, None);
        }
        oids::TIME => return put_clock(text, fields.u64()?),
        oids::TIMESTAMP | oids::TIMESTAMPTZ => {
            return put_moment(text, moment(fields.u64()?), true, (oid == oids::TIMESTAMPTZ).then_some(0));
        }
        oids::INTERVAL => {
            let (micros, days, months) = (fields.u64()? as i64, fields.u32()? as i32, fields.u32()? as i32);
            return put_interval(text, months, days, micros);
        }
        _ if oids::item_of(oid).is_some() => {
            let (count, _has_nulls, item) = (fields.u32()?.min(MAX_DIMENSIONS), fields.u32()?, fields.u32()?);
            let lengths = (0..count).map(|_| Ok((fields.u64()? >> 32).max(1))).collect::<Result<Vec<_>>>()?;
            return put_items(
                text,
                fields,
                if count == 0 { &[0] } else { &lengths },
                oids::item_of(oid).unwrap_or(item),
            );
        }
        _ if oid == oids::UNKNOWN || oids::built_in(oid).is_some() => {
            let _version = fields.bytes((oid == oids::JSONB).into())?;
            text.extend(std::mem::take(&mut fields.0));
            return Ok(());
        }
        _ => return Err(Failure::new("42883", "the type has no binary form here")),
    };
    text.extend(own.bytes());
    Ok(())
}

fn put_items(text: &mut Vec<u8>, fields: &mut Fields, lengths: &[u64], oid: u32) -> Result<()> {
    let [length, inner @ ..] = lengths else {
        match fields.value()? {
            Some(bytes) => put_item(text, text_of_binary(bytes, oid)?.as_bytes()),
            None => text.extend(b"NULL"),
        }
        return Ok(());
    };
    text.push(b'{');
    for place in 0..*length {
        text.extend((place > 0).then_some(b','));
        put_items(text, fields, inner, oid)?;
    }
    text.push(b'}');
    Ok(())
}

fn numeric_text(fields: &mut Fields) -> Result<String> {
    let (count, weight, sign, scale) = (fields.u16()?, i32::from(fields.u16()? as i16), fields.u16()?, fields.u16()?);
    let digits = (0..count).map(|_| fields.u16()).collect::<Result<Vec<_>, _>>()?;
    let sign = match sign {
        0 => "",
        0x4000 => "-",
        0xd000 => return Ok("Infinity".into()),
        0xf000 => return Ok("-Infinity".into()),
        _ => return Ok("NaN".into()),
    };
    if weight > 250 || scale > 1000 {
        return Err(Failure::new("22003", "a number is too long"));
    }
    let group =
        |place: i32| format!("{:04}", usize::try_from(place).ok().and_then(|own| digits.get(own)).unwrap_or(&0));
    let (whole, fraction): (String, String) =
        ((0..=weight).map(group).collect(), (1..=i32::from(scale) / 4 + 1).map(|own| group(weight + own)).collect());
    let text = format!("{sign}{:0>1}.{}", whole.trim_start_matches('0'), &fraction[..scale.into()]);
    Ok(text.trim_end_matches('.').into())
}

/// Text as PostgreSQL reads it for a value of `to`. An instant with no offset is in `zone`.
pub fn read_as(texts: &StringArray, to: &DataType, zone: Option<Tz>) -> Result<ArrayRef> {
    // JDBC adds its own offset to every time, and a type with no zone ignores that.
    fn without_offset(text: &str) -> &str {
        let clock = text.find([':', ' ']).unwrap_or(text.len());
        text[..text[clock..].find(['+', '-', 'Z']).map_or(text.len(), |place| clock + place)].trim()
    }
    let cut = |cut: fn(&str) -> &str| texts.iter().map(|text| text.map(cut)).collect::<StringArray>();
    let read = match (to, zone) {
        (DataType::Date32, _) => values_of(&cut(|text| text.trim().split([' ', 'T']).next().unwrap_or(text)), to),
        (DataType::Time64(_) | DataType::Timestamp(_, None), _) => values_of(&cut(without_offset), to),
        (DataType::Timestamp(unit, Some(_)), Some(zone)) => {
            values_of(texts, &DataType::Timestamp(*unit, Some(Arc::from(zone.to_string()))))
        }
        _ => values_of(texts, to),
    };
    read.map_err(|cause| Failure::new("22P02", format!("invalid input syntax: {cause}")))
}

/// It has the type that a literal of its kind would have.
pub fn parameter(text: Option<&str>, oid: u32, zone: Option<Tz>) -> Result<ScalarValue> {
    let widened = |oid| data_type_of(oid).map(|own| if own.is_integer() { DataType::Int64 } else { own });
    let unfit =
        || Failure::new("22P02", format!("invalid input syntax for a number: \"{}\"", text.unwrap_or_default()));
    let to = match (text, widened(oid), oids::item_of(oid)) {
        (None, own, _) => return Ok(ScalarValue::try_new_null(&own.unwrap_or(DataType::Null))?),
        (Some(text), Some(DataType::Int64), _) => {
            return text.trim().parse::<i64>().map(Into::into).map_err(|_| unfit());
        }
        (Some(text), ..) if oid == oids::NUMERIC => {
            let beyond_decimals = || text.parse::<f64>().ok().filter(|own| !own.is_finite()).map(Into::into);
            return exact_decimal(text.trim()).or_else(beyond_decimals).ok_or_else(unfit);
        }
        (Some(text), None, None) => return Ok(ScalarValue::Utf8(Some(text.into()))),
        (_, Some(own), _) => own,
        (Some(text), _, Some(item)) => {
            let scale = text
                .split(',')
                .filter_map(|own| own.trim_end_matches('}').split_once('.'))
                .map(|own| own.1.len().min(38))
                .max();
            let other = if item == oids::NUMERIC {
                DataType::Decimal128(38, scale.unwrap_or_default() as i8)
            } else {
                DataType::Utf8
            };
            let depth = text.bytes().take_while(|own| *own == b'{').take(MAX_DIMENSIONS as usize).count().max(1);
            (0..depth).fold(widened(item).unwrap_or(other), |inner, _| DataType::new_list(inner, true))
        }
    };
    Ok(ScalarValue::try_from_array(&read_as(&StringArray::from(vec![text]), &to, zone)?, 0)?)
}
