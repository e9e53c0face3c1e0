//! Turns a page of entries into a chunk. This is the only place where rows are decoded one by one.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::DataType;
use merged_index_columns::arrays::repeat_indices;
use merged_index_columns::chunk::{Chunk, MemberRows};
use merged_index_columns::key::{ColumnDecoder, KeyRange, Position, skip_values};
use merged_index_columns::{Error, Result};

use super::{index_prefix, is_tombstone};
use crate::block::{SelectedMember, Selection};
use crate::catalog::{ColumnId, Index};
use crate::store::StoreView;

/// The entries of a layer in `extent`, with their keys and identities.
pub(crate) struct Page {
    pub extent: KeyRange,
    /// `None` if there are none.
    pub chunk: Option<Chunk>,
}

const MAX_PAGE_BYTES: usize = 2 << 20;

/// Reads up to `limit` entries from one end of `range`.
pub(crate) fn read_page(
    view: &dyn StoreView,
    selection: &Selection,
    range: &KeyRange,
    descending: bool,
    limit: usize,
) -> Result<Page> {
    let index = &selection.index;
    let prefix = index_prefix(index.id);
    let mut bytes = Vec::new();
    let mut entries = Vec::new();
    let mut beyond = None;
    view.visit(&range.start.to_bytes(&prefix)..&range.end.to_bytes(&prefix), descending, &mut |key, value| {
        let position = &key[prefix.len()..];
        if entries.len() == limit || bytes.len() > MAX_PAGE_BYTES {
            beyond = Some(Position::parse(&index.key_types, position)?);
            return Ok(false);
        }
        entries.push((bytes.len(), position.len(), value.len()));
        bytes.extend_from_slice(position);
        bytes.extend_from_slice(value);
        Ok(true)
    })?;
    let mut entries: Vec<_> = entries
        .into_iter()
        .map(|(start, position, value)| bytes[start..][..position + value].split_at(position))
        .collect();

    let mut extent = range.clone();
    if let (Some(beyond), Some((last, _))) = (beyond, entries.last()) {
        let last = Position::parse(&index.key_types, last)?;
        let (lower, upper) = if descending { (beyond, last) } else { (last, beyond) };
        let border = if lower.key == upper.key { upper } else { Position::before(&upper.key) };
        *(if descending { &mut extent.start } else { &mut extent.end }) = border;
    }
    if descending {
        entries.reverse();
    }
    let chunk = (!entries.is_empty()).then(|| decode(&entries, selection)).transpose()?;
    Ok(Page { extent, chunk })
}

fn decode(entries: &[(&[u8], &[u8])], selection: &Selection) -> Result<Chunk> {
    let index = &selection.index;
    let mut keys: Vec<_> = index.key_types.iter().map(ColumnDecoder::new).collect();
    let mut members: Vec<_> = selection.members.iter().map(|selected| MemberDecoder::new(index, selected)).collect();
    let mut last_key = None;
    for &(mut position, value) in entries {
        let mut key = skip_values(&index.key_types, &mut position)?;
        if last_key.replace(key) != Some(key) {
            keys.iter_mut().try_for_each(|column| column.read(&mut key))?;
            members.iter_mut().for_each(MemberDecoder::start_key);
        }
        let member = usize::from(*position.first().ok_or_else(|| Error::malformed("delta key"))?);
        members
            .iter_mut()
            .filter(|decoder| decoder.selected.member == member)
            .try_for_each(|decoder| decoder.read(value))?;
    }
    let keys = keys.into_iter().map(ColumnDecoder::finish).collect::<Result<Vec<_>>>()?;
    let members = members.into_iter().map(|decoder| decoder.finish(index, &keys)).collect::<Result<_>>()?;
    Ok(Chunk { keys, members })
}

struct MemberDecoder<'a> {
    selected: &'a SelectedMember,
    /// The stored columns up to the last one selected, with a decoder for each that is selected.
    stored: Vec<(ColumnId, &'a DataType, Option<ColumnDecoder<'a>>)>,
    offsets: Vec<u32>,
    deleted: Vec<bool>,
}

impl<'a> MemberDecoder<'a> {
    fn new(index: &Index, selected: &'a SelectedMember) -> Self {
        let stored = index.stored_columns(selected.member, &selected.table).into_iter().map(|column| {
            let data_type = selected.table.data_type(column);
            let is_selected = selected.columns.contains(&column) || selected.identity.contains(&column);
            (column, data_type, is_selected.then(|| ColumnDecoder::new(data_type)))
        });
        let mut stored: Vec<_> = stored.collect();
        stored.truncate(stored.iter().rposition(|(_, _, decoder)| decoder.is_some()).map_or(0, |last| last + 1));
        Self { selected, stored, offsets: Vec::new(), deleted: Vec::new() }
    }

    fn start_key(&mut self) {
        self.offsets.push(self.deleted.len() as u32);
    }

    fn read(&mut self, value: &[u8]) -> Result<()> {
        self.deleted.push(is_tombstone(value));
        let mut input = value.get(1..).unwrap_or_default();
        for (column, data_type, decoder) in &mut self.stored {
            // An entry written before a column was added ends before it.
            if input.is_empty() {
                input = self.selected.table.backfills.get(column).ok_or_else(|| Error::malformed("delta row"))?;
            }
            match decoder {
                Some(decoder) => decoder.read(&mut input)?,
                None => _ = skip_values(std::slice::from_ref(data_type), &mut input)?,
            }
        }
        Ok(())
    }

    fn finish(mut self, index: &Index, keys: &[ArrayRef]) -> Result<MemberRows> {
        self.start_key();
        let Self { selected, stored, offsets, deleted } = self;
        let decoded =
            stored.into_iter().filter_map(|(column, _, decoder)| Some(decoder?.finish().map(|array| (column, array))));
        let decoded = decoded.collect::<Result<std::collections::BTreeMap<_, _>>>()?;
        let values = |column: &ColumnId| match index.key_copy_of(selected.member, &selected.table, *column) {
            Some(place) => Ok(take(&keys[place], &UInt32Array::from(repeat_indices(&offsets)), None)?),
            None => Ok(decoded[column].clone()),
        };
        Ok(MemberRows {
            columns: selected.columns.iter().map(values).collect::<Result<_>>()?,
            identity: selected.identity.iter().map(values).collect::<Result<_>>()?,
            offsets: offsets.into(),
            member: selected.member,
            deleted: deleted.contains(&true).then(|| Arc::new(BooleanArray::from(deleted)) as ArrayRef),
        })
    }
}
