//! Turns cells into a column of a table's type, or finds the value that does not fit. Lists, structs and maps come
//! from JSON, and their parts are converted as any other column is.

use std::sync::Arc;

use chrono::NaiveTime;
use datafusion::arrow::array::{Array, ArrayRef, Int64Array, ListArray, MapArray, NullArray, StructArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type, FieldRef, Fields, TimeUnit};
use datafusion::arrow::error::ArrowError;

use super::plain::convert_plain;
use super::scalars::{Spelling, Values, not_a};
use super::ticks;
use crate::cell::{Cell, is_null_word};
use crate::checked_cast::checked_cast;
use crate::json::value;
use crate::json::value::Members;
use crate::names::{Finder, no_place_for};
use crate::{Misfit, excerpt};

pub fn convert(cells: &[Cell], to: &DataType, spelling: &Spelling) -> Result<ArrayRef, Misfit> {
    if let Some(values) =
        (spelling.null.is_none() && !spelling.decimal_comma).then(|| convert_plain(cells, to)).flatten()
    {
        return Ok(values);
    }
    let values = Values { cells, to, spelling };
    let plain: ArrayRef = match to {
        DataType::Dictionary(_, inner) => convert(cells, inner, spelling)?,
        _ if to.is_nested() => return convert_nested(cells, to, spelling),
        DataType::Null => Arc::new(NullArray::new(values.parsed(|_| None::<()>)?.len())),
        _ if to.is_string() => values.texts(),
        _ if to.is_binary() => values.bytes()?,
        DataType::Date32 => {
            let day = |text: &str| {
                spelling.moment(text).filter(|moment| moment.time.is_none_or(|time| time == NaiveTime::MIN))
            };
            let days = values.parsed(|text| Some(Date32Type::from_naive_date(day(text)?.date)))?;
            Arc::new(days.into_iter().collect::<datafusion::arrow::array::Date32Array>())
        }
        DataType::Date64 => values.moments(TimeUnit::Millisecond, None)?,
        DataType::Timestamp(unit, zone) => values.moments(*unit, zone.as_deref())?,
        DataType::Duration(unit) => Arc::new(Int64Array::from(values.parsed(|text| ticks::of_duration(text, *unit))?)),
        _ => return values.by_arrow(),
    };
    match (plain.data_type(), to) {
        // A cast would take the ticks for a time on the zone's clock.
        (DataType::Int64, DataType::Timestamp(..)) => {
            Ok(datafusion::arrow::array::make_array(plain.to_data().into_builder().data_type(to.clone()).build()?))
        }
        (DataType::Int64, _) => Ok(cast(&plain, to)?),
        _ => checked_cast(&plain, to),
    }
}

pub fn convert_nested(cells: &[Cell], to: &DataType, spelling: &Spelling) -> Result<ArrayRef, Misfit> {
    let spelling = &spelling.for_parts();
    match to {
        DataType::Struct(fields) => structs(parsed(cells, to, spelling, value::members)?, fields, spelling),
        DataType::Map(entry, is_sorted) => {
            maps(parsed(cells, to, spelling, value::members)?, entry, *is_sorted, spelling)
        }
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::ListView(item)
        | DataType::LargeListView(item) => {
            let (offsets, nulls, items) = flattened(parsed(cells, to, spelling, value::items)?);
            let items = convert(&items, item.data_type(), spelling).map_err(|misfit| misfit.in_lists(&offsets))?;
            let lists = ListArray::try_new(item.clone(), offsets, items, Some(nulls)).map_err(unplaced)?;
            checked_cast(&(Arc::new(lists) as ArrayRef), to)
        }
        _ => Err(Misfit(0, format!("a {to} cannot be read from text"))),
    }
}

fn parsed<'a, T>(
    cells: &'a [Cell],
    to: &DataType,
    spelling: &Spelling,
    parse: fn(&'a str) -> serde_json::Result<T>,
) -> Result<Vec<Option<T>>, Misfit> {
    let one = |(row, cell): (usize, &'a Cell)| {
        let text = cell.text().filter(|text| !cell.is_null(spelling.null.as_deref()) && !is_null_word(text.trim()));
        text.map(|text| parse(text).map_err(|_| not_a(row, text, to))).transpose()
    };
    cells.iter().enumerate().map(one).collect()
}

fn flattened<T>(lists: Vec<Option<Vec<T>>>) -> (OffsetBuffer<i32>, NullBuffer, Vec<T>) {
    let offsets = OffsetBuffer::from_lengths(lists.iter().map(|list| list.as_ref().map_or(0, Vec::len)));
    (offsets, lists.iter().map(Option::is_some).collect(), lists.into_iter().flatten().flatten().collect())
}

fn structs(objects: Vec<Option<Members>>, fields: &Fields, spelling: &Spelling) -> Result<ArrayRef, Misfit> {
    let (finder, count, nulls) = (Finder::of(fields), objects.len(), objects.iter().map(Option::is_some).collect());
    let mut given: Vec<Vec<(usize, Cell)>> = vec![Vec::new(); fields.len()];
    for (row, members) in objects.into_iter().enumerate() {
        for (key, cell) in members.into_iter().flatten() {
            match finder.find(&key) {
                Some(place) if given[place].last().is_some_and(|(last, _)| *last == row) => {
                    return Err(Misfit(row, format!("it has the key '{}' twice", excerpt(&key))));
                }
                Some(place) => given[place].push((row, cell)),
                None if spelling.ignores_extra_fields => {}
                None => return Err(Misfit(row, no_place_for(&format!("its key '{}'", excerpt(&key)), fields))),
            }
        }
    }
    let column = |(field, given): (&FieldRef, Vec<(usize, Cell)>)| {
        let mut cells = vec![Cell::Null; count];
        given.into_iter().for_each(|(row, cell)| cells[row] = cell);
        convert(&cells, field.data_type(), spelling).map_err(|misfit| misfit.in_field(field.name()))
    };
    let columns = fields.iter().zip(given).map(column).collect::<Result<_, _>>()?;
    Ok(Arc::new(StructArray::try_new_with_length(fields.clone(), columns, Some(nulls), count).map_err(unplaced)?))
}

fn maps(
    objects: Vec<Option<Members>>,
    entry: &FieldRef,
    is_sorted: bool,
    spelling: &Spelling,
) -> Result<ArrayRef, Misfit> {
    let DataType::Struct(fields) = entry.data_type() else { return Err(Misfit(0, "its type is malformed".into())) };
    let (offsets, nulls, pairs) = flattened(objects);
    let (keys, values): (Vec<_>, Vec<_>) = pairs.into_iter().map(|(key, value)| (Cell::Quoted(key), value)).unzip();
    let columns = fields.iter().zip([keys, values]).map(|(field, cells)| convert(&cells, field.data_type(), spelling));
    let columns = columns.collect::<Result<_, _>>().map_err(|misfit| misfit.in_lists(&offsets))?;
    let entries = StructArray::try_new(fields.clone(), columns, None).map_err(unplaced)?;
    Ok(Arc::new(MapArray::try_new(entry.clone(), offsets, entries, Some(nulls), is_sorted).map_err(unplaced)?))
}

fn unplaced(cause: ArrowError) -> Misfit {
    cause.into()
}
