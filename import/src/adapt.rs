//! Turns a column that has a type into one of another, at any depth, or finds the value that does not fit.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, StringArray, StructArray, new_null_array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;

use crate::Misfit;
use crate::cell::Cell;
use crate::checked_cast::checked_cast;
use crate::export::json_texts;
use crate::names::{Finder, no_place_for};
use crate::text::{Spelling, convert};

pub fn adapt(given: &ArrayRef, to: &DataType, spelling: &Spelling) -> Result<ArrayRef, Misfit> {
    use DataType::*;
    match (given.data_type(), to) {
        (from, _) if from == to => Ok(given.clone()),
        _ if given.logical_null_count() == given.len() => Ok(new_null_array(to, given.len())),
        (Dictionary(_, values), _) => adapt(&cast(given, values)?, to, spelling),
        (_, Dictionary(_, values)) => checked_cast(&adapt(given, values, spelling)?, to),
        (Struct(_), Struct(fields)) => Ok(Arc::new(by_name(given.as_struct(), fields, spelling)?)),
        (Map(..), Map(entry, is_sorted)) => maps(given.as_map(), entry, *is_sorted, spelling),
        (from, _) if let Some((own, item)) = item_of(from).zip(item_of(to)) => {
            let lists = cast(given, &List(own.clone()))?;
            let (_, offsets, items, nulls) = lists.as_list::<i32>().clone().into_parts();
            let items = adapt(&items, item.data_type(), spelling).map_err(|misfit| misfit.in_lists(&offsets))?;
            checked_cast(&(Arc::new(ListArray::try_new(item.clone(), offsets, items, nulls)?) as ArrayRef), to)
        }
        (from, _) if from.is_nested() && to.is_string() => {
            checked_cast(&(Arc::new(json_texts(given)?) as ArrayRef), to)
        }
        // As a text file would have it: 20250304 is a date, and no count of days.
        (from, _)
            if from.is_string() && !to.is_string() && !to.is_binary() || from.is_numeric() && to.is_temporal() =>
        {
            let texts = cast(given, &Utf8)?;
            let texts: &StringArray = texts.as_string();
            convert(&texts.iter().map(|text| text.map_or(Cell::Null, Cell::Field)).collect::<Vec<_>>(), to, spelling)
        }
        _ => checked_cast(given, to),
    }
}

fn item_of(list: &DataType) -> Option<&FieldRef> {
    use DataType::*;
    match list {
        List(item) | LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => Some(item),
        _ => None,
    }
}

fn by_name(given: &StructArray, fields: &Fields, spelling: &Spelling) -> Result<StructArray, Misfit> {
    let (finder, mut columns) = (Finder::of(fields), vec![None; fields.len()]);
    // A NULL struct may hide any value.
    let (own_fields, own_columns) = given.flatten();
    for (own, values) in own_fields.iter().zip(&own_columns) {
        match finder.find(own.name()) {
            Some(place) if columns[place].is_some() => {
                return Err(Misfit(0, format!("it has the field {} twice", own.name())));
            }
            Some(place) => {
                let adapted = adapt(values, fields[place].data_type(), spelling);
                columns[place] = Some(adapted.map_err(|misfit| misfit.in_field(own.name()))?);
            }
            None if spelling.ignores_extra_fields => {}
            None => return Err(Misfit(0, no_place_for(&format!("its field {}", own.name()), fields))),
        }
    }
    let or_nulls = |(values, field): (Option<ArrayRef>, &FieldRef)| {
        values.unwrap_or_else(|| new_null_array(field.data_type(), given.len()))
    };
    let columns = columns.into_iter().zip(fields).map(or_nulls).collect();
    Ok(StructArray::try_new_with_length(fields.clone(), columns, given.nulls().cloned(), given.len())?)
}

/// Writers name a map's two parts as they like, so these go by place.
fn maps(given: &MapArray, entry: &FieldRef, is_sorted: bool, spelling: &Spelling) -> Result<ArrayRef, Misfit> {
    let DataType::Struct(fields) = entry.data_type() else { return Err(Misfit(0, "its type is malformed".into())) };
    let parts =
        given.entries().columns().iter().zip(fields).map(|(part, field)| adapt(part, field.data_type(), spelling));
    let parts = parts.collect::<Result<_, _>>().map_err(|misfit| misfit.in_lists(given.offsets()))?;
    let entries = StructArray::try_new(fields.clone(), parts, None)?;
    Ok(Arc::new(MapArray::try_new(entry.clone(), given.offsets().clone(), entries, given.nulls().cloned(), is_sorted)?))
}

/// The type for a column that two files give different types.
pub fn common_type(a: &DataType, b: &DataType) -> DataType {
    use DataType::*;
    match (a, b) {
        _ if a == b || b.is_null() => a.clone(),
        (Null, _) => b.clone(),
        (Dictionary(_, values), other) | (other, Dictionary(_, values)) => common_type(values, other),
        (Struct(own), Struct(others)) => {
            let (finder, mut fields) =
                (Finder::of(own), own.iter().map(|field| Field::clone(field)).collect::<Vec<_>>());
            for other in others {
                match finder.find(other.name()) {
                    Some(place) => fields[place].set_data_type(common_type(own[place].data_type(), other.data_type())),
                    None => fields.push(Field::clone(other)),
                }
            }
            Struct(fields.into_iter().map(|field| field.with_nullable(true)).collect())
        }
        _ if let Some((own, other)) = item_of(a).zip(item_of(b)) => {
            DataType::new_list(common_type(own.data_type(), other.data_type()), true)
        }
        _ if a.is_numeric() && b.is_numeric() && (a.is_floating() || b.is_floating()) => Float64,
        (Timestamp(unit, zone), Timestamp(other_unit, other_zone)) => {
            Timestamp(*unit.max(other_unit), zone.clone().or(other_zone.clone()))
        }
        _ => {
            let kinds: [fn(&DataType) -> bool; 4] =
                [DataType::is_numeric, DataType::is_temporal, DataType::is_binary, |kind| matches!(kind, Map(..))];
            let are_alike = kinds.iter().any(|is_kind| is_kind(a) && is_kind(b));
            comparison_coercion(a, b).filter(|_| are_alike).unwrap_or(Utf8View)
        }
    }
}
