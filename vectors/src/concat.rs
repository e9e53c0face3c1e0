//! Makes one batch of many, which stays narrow and holds on to little else.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ByteView, GenericByteViewArray, MAX_INLINE_VIEW_LEN, NullBufferBuilder, UInt32Array,
};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::{concat, take};
use datafusion::arrow::datatypes::{ByteViewType, DataType};
use datafusion::common::Result;
use foldhash::fast::RandomState;
use merged_index_columns::arrays::{Lane, Lanes, bytes_at, compact, holds_integers, is_bytes};
use merged_index_columns::{with_lanes, with_width};

use crate::external;
use crate::integers::Integers;
use crate::rows::Rows;
use crate::vector::{Form, Vector};

/// Each kernel that picks rows of a view array copies its list of buffers.
const FEW_BUFFERS: usize = 16;
/// Longer strings are not copied to shorten that list.
const SHORT_STRING_BYTES: usize = 256;
/// A dictionary of so few entries is kept, however few rows use it.
const FEW_ENTRIES: usize = 64;

impl Rows {
    /// The same rows, which keep alive little more than they need.
    pub fn detached(&self) -> Result<Self> {
        let detach = |column: &Vector| match column.form() {
            Form::Integers(_) => Ok(column.whole().clone()),
            Form::Coded(codes, entries) if entries.len() <= FEW_ENTRIES.max(codes.len() / 2) => {
                Ok(column.whole().clone())
            }
            _ => Ok(compact(&column.to_array()?).map_err(external)?.into()),
        };
        Ok(Self::new(self.columns.iter().map(detach).collect::<Result<_>>()?, self.len()))
    }

    /// Whether detaching them would copy strings.
    pub fn has_plain_strings(&self) -> bool {
        self.columns.iter().any(|column| is_bytes(column.kind()) && matches!(column.source().0.form(), Form::Plain(_)))
    }

    /// There must be a part.
    pub fn concat(parts: &[Self]) -> Result<Self> {
        if let [only] = parts {
            return Ok(only.clone());
        }
        let count = parts.iter().map(Self::len).sum();
        let column = |place: usize| joined(&parts.iter().map(|part| &part.columns[place]).collect::<Vec<_>>(), count);
        Ok(Self::new((0..parts[0].columns.len()).map(column).collect::<Result<_>>()?, count))
    }
}

fn joined(parts: &[&Vector], count: usize) -> Result<Vector> {
    let kind = parts[0].kind();
    let integers = holds_integers(kind).then(|| parts.iter().map(|part| part.integers()).collect::<Option<Vec<_>>>());
    if let Some(integers) = integers.flatten() {
        return Ok(Vector::new(kind, Form::Integers(joined_integers(&integers, count))));
    }
    if let Some(coded) = is_bytes(kind).then(|| joined_codes(parts, count)).transpose()?.flatten() {
        return Ok(Vector::new(kind, coded));
    }
    let arrays = parts.iter().map(|part| part.to_array()).collect::<Result<Vec<_>>>()?;
    Ok(with_few_buffers(&concat(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>())?).into())
}

fn joined_integers(parts: &[Integers], count: usize) -> Integers {
    let lanes = with_width!(parts.iter().map(|part| part.lanes.width()).max().unwrap_or(1), T => {
        let mut values = Vec::<T>::with_capacity(count);
        parts.iter().for_each(|part| values.extend_from_slice(&part.lanes.to_buffer()));
        values.into()
    });
    let mut nulls = NullBufferBuilder::new(count);
    for part in parts {
        match &part.nulls {
            Some(own) => nulls.append_buffer(own),
            None => nulls.append_n_non_nulls(part.len()),
        }
    }
    let bounds = parts.iter().fold((0, 0), |all, part| (part.bounds.0.min(all.0), part.bounds.1.max(all.1)));
    Integers { bounds, ..Integers::new(lanes, nulls.finish()) }
}

/// One dictionary for all the parts, if their strings repeat.
fn joined_codes(parts: &[&Vector], count: usize) -> Result<Option<Form>> {
    let (mut known, mut added) = (HashMap::<_, _, RandomState>::default(), Vec::<(&ArrayRef, Vec<u32>)>::new());
    let (mut codes, mut renumbered) = (Vec::<i32>::with_capacity(count), Vec::<i32>::new());
    let most = FEW_ENTRIES.max(count / 4);
    let is_plain = |part: &&&Vector| matches!(part.form(), Form::Plain(_));
    if parts.iter().filter(is_plain).map(|part| part.len()).sum::<usize>() > count / 2 + FEW_ENTRIES {
        return Ok(None);
    }
    for part in parts {
        let (own, entries) = match part.form() {
            Form::Coded(own, entries) => (Some(own), entries),
            Form::Plain(entries) => (None, entries),
            Form::Integers(_) => return Ok(None),
        };
        if entries.len() > most.max(part.len()) {
            return Ok(None);
        }
        if !added.last().is_some_and(|(last, _)| Arc::ptr_eq(last, entries)) {
            added.push((entries, Vec::new()));
            renumbered = vec![-1; entries.len()];
        }
        let last = added.len() - 1;
        let mut code_of = |entry: usize| {
            if renumbered[entry] < 0 {
                let (value, fresh) = (entries.is_valid(entry).then(|| bytes_at(entries, entry)), known.len() as i32);
                renumbered[entry] = *known.entry(value).or_insert(fresh);
                added[last].1.extend((renumbered[entry] == fresh).then_some(entry as u32));
            }
            renumbered[entry]
        };
        match own {
            Some(own) => with_lanes!(own, own => codes.extend(own.iter().map(|code| code_of(code.get() as usize)))),
            None => codes.extend((0..entries.len()).map(code_of)),
        }
        if known.len() > most {
            return Ok(None);
        }
    }
    let added = added.into_iter().enumerate().filter(|(place, (_, rows))| *place == 0 || !rows.is_empty());
    let added = added.map(|(_, (entries, rows))| take(entries, &UInt32Array::from(rows), None));
    let added = added.collect::<Result<Vec<_>, _>>()?;
    let entries = with_few_buffers(&concat(&added.iter().map(AsRef::as_ref).collect::<Vec<_>>())?);
    Ok(Some(Form::Coded(Lanes::from(codes).with_width(Lanes::width_for((0, entries.len() as i64))), entries)))
}

/// Concatenating view arrays adds up their lists of buffers, and taking rows keeps the whole list. So through a
/// chain of joins the lists multiply, unless each is cut back.
pub fn with_few_buffers(array: &ArrayRef) -> ArrayRef {
    let fewer = match array.data_type() {
        DataType::Utf8View => fewer_buffers(array.as_string_view()),
        DataType::BinaryView => fewer_buffers(array.as_binary_view()),
        _ => None,
    };
    fewer.unwrap_or_else(|| array.clone())
}

fn fewer_buffers<T: ByteViewType>(array: &GenericByteViewArray<T>) -> Option<ArrayRef> {
    let buffers = Some(array.data_buffers()).filter(|buffers| buffers.len() > FEW_BUFFERS)?;
    let (mut places, mut kept) = (HashMap::<_, _, RandomState>::default(), Vec::<Buffer>::new());
    let mut last = (u32::MAX, 0);
    let renumber = |(row, &view): (usize, &u128)| match ByteView::from(view) {
        _ if array.is_null(row) => 0,
        own if own.length <= MAX_INLINE_VIEW_LEN => view,
        own => {
            if last.0 != own.buffer_index {
                let buffer = &buffers[own.buffer_index as usize];
                let place = places.entry((buffer.as_ptr(), buffer.len())).or_insert_with(|| {
                    kept.push(buffer.clone());
                    kept.len() as u32 - 1
                });
                last = (own.buffer_index, *place);
            }
            own.with_buffer_index(last.1).as_u128()
        }
    };
    let views: Vec<u128> = array.views().iter().enumerate().map(renumber).collect();
    // SAFETY: each view is of a valid array, and points to the same bytes as it did there.
    let array = unsafe { GenericByteViewArray::<T>::new_unchecked(views.into(), kept, array.nulls().cloned()) };
    let is_scattered = array.data_buffers().len() > FEW_BUFFERS.max(array.len() / 2048);
    let copies = is_scattered && array.total_buffer_bytes_used() <= SHORT_STRING_BYTES * array.len();
    Some(Arc::new(if copies { array.gc() } else { array }))
}
