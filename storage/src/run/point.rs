//! Reads single rows of a block, with none of a scan's slicing and merging.

use std::ops::Range;

use arrow::array::{ArrayRef, AsArray, BooleanArray};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::UInt32Type;
use merged_index_columns::encoding::{Packed, decode_column};
use merged_index_columns::key::{Position, RowEncoder, partition_point};
use merged_index_columns::{Error, Result};

use super::Section;
use crate::block::{Cut, Role, SelectedMember, Selection};
use crate::cache::Cached;
use crate::environment::Environment;

/// A block whose keys have been read.
pub(crate) struct OpenBlock<'a> {
    section: Section,
    number: usize,
    environment: &'a Environment,
    selection: &'a Selection,
    pub keys: RowEncoder,
}

/// What it takes to find one member's rows in a block.
pub(crate) struct RowIndex {
    offsets: ScalarBuffer<u32>,
    pub identities: RowEncoder,
    deleted: Option<BooleanArray>,
}

impl<'a> OpenBlock<'a> {
    pub async fn open(
        section: Section,
        number: usize,
        environment: &'a Environment,
        selection: &'a Selection,
    ) -> Result<Self> {
        let mut block = Self { section, number, environment, selection, keys: RowEncoder::exact(&[])? };
        let keys = block.arrays((0..selection.index.key_types.len()).map(|place| Role::Key { place })).await?;
        block.keys = RowEncoder::exact(&keys)?;
        Ok(block)
    }

    pub fn covers(&self, position: &Position) -> bool {
        let extent = &self.section.blocks()[self.number].extent;
        extent.start <= *position && *position < extent.end
    }

    /// The numbers of the keys that start with the encoded values `prefix`.
    pub fn keys_under(&self, prefix: &[u8], scratch: &mut Vec<u8>) -> Range<usize> {
        let count = self.section.blocks()[self.number].keys as usize;
        let first = partition_point(0..count, |key| self.keys.encode_in(key, scratch) < prefix);
        first..first + (first..count).take_while(|&key| self.keys.encode_in(key, scratch).starts_with(prefix)).count()
    }

    /// `None` if the member has no rows here. Without `identifies`, every row's identity is empty.
    pub async fn row_index(&self, selected: &SelectedMember, identifies: bool) -> Result<Option<RowIndex>> {
        let (member, meta) = (selected.member, &self.section.blocks()[self.number].members[selected.member]);
        if meta.rows == 0 {
            return Ok(None);
        }
        let identity = if identifies { &selected.identity[..] } else { &[] };
        let identity = identity.iter().map(|&column| Role::values(member, &selected.table, column));
        let deleted = (meta.tombstones > 0).then_some(Role::Tombstones { member });
        let mut arrays = self.arrays([Role::Offsets { member }].into_iter().chain(identity).chain(deleted)).await?;
        Ok(Some(RowIndex {
            deleted: deleted.and_then(|_| arrays.pop()).map(|flags| flags.as_boolean().clone()),
            offsets: arrays[0].as_primitive::<UInt32Type>().values().clone(),
            identities: RowEncoder::for_keys(&arrays[1..])?,
        }))
    }

    /// The selected columns. `None` for one that the keys give back, or that is newer than the file.
    pub async fn values(&self, selected: &SelectedMember) -> Result<Vec<Option<Cached>>> {
        let roles = selected.columns.iter().map(|&column| Role::values(selected.member, &selected.table, column));
        self.columns(roles, true).await
    }

    async fn arrays(&self, roles: impl Iterator<Item = Role>) -> Result<Vec<ArrayRef>> {
        let array = |column| match column {
            Some(Cached::Array(array)) => Ok(array),
            _ => Err(self.section.file.damaged(self.environment, "it lacks a column")),
        };
        self.columns(roles, false).await?.into_iter().map(array).collect()
    }

    async fn columns(&self, roles: impl Iterator<Item = Role>, may_be_packed: bool) -> Result<Vec<Option<Cached>>> {
        let (footer, cache) = (&self.section.footer, &self.environment.cache);
        let (mut columns, mut missing) = (Vec::with_capacity(roles.size_hint().0), Vec::new());
        for role in roles {
            let column = footer.find(role).filter(|&column| !footer.columns[column].locations.is_empty());
            let cached = column.and_then(|column| cache.get(self.section.cache_key(self.number, column, Cut::Whole)));
            let cached = cached.filter(|cached| may_be_packed || matches!(cached, Cached::Array(_)));
            missing.extend(column.filter(|_| cached.is_none()).map(|column| (columns.len(), column)));
            columns.push(cached);
        }
        if missing.is_empty() {
            return Ok(columns);
        }

        let location = |column: usize| &footer.columns[column].locations[self.number];
        let ranges: Vec<_> = missing.iter().map(|&(_, column)| location(column).range()).collect();
        // Boxed, because the usual call ends above and should not pay for this future's size.
        let (parts, _) = Box::pin(self.section.file.read(self.environment, &ranges)).await?;
        for ((place, column), bytes) in missing.into_iter().zip(parts) {
            let decode = |bytes| match may_be_packed.then(|| Packed::read(bytes)).transpose()?.flatten() {
                Some(packed) => Ok::<_, Error>(Cached::Packed(packed.into())),
                None => decode_column(bytes, self.selection.type_of(footer.columns[column].role)).map(Cached::Array),
            };
            let decoded = location(column).verify(&bytes).and_then(decode);
            let decoded = decoded.map_err(|cause| self.section.file.damaged(self.environment, cause))?;
            cache.insert(self.section.cache_key(self.number, column, Cut::Whole), decoded.clone());
            columns[place] = Some(decoded);
        }
        Ok(columns)
    }
}

impl RowIndex {
    pub fn rows_of(&self, key: usize) -> Range<usize> {
        self.offsets[key] as usize..self.offsets[key + 1] as usize
    }

    pub fn find(&self, key: usize, identity: &[u8], scratch: &mut Vec<u8>) -> Option<usize> {
        let rows = self.rows_of(key);
        let row = partition_point(rows.clone(), |row| self.identities.encode_in(row, scratch) < identity);
        (row < rows.end && self.identities.encode_in(row, scratch) == identity).then_some(row)
    }

    pub fn is_tombstone(&self, row: usize) -> bool {
        self.deleted.as_ref().is_some_and(|deleted| deleted.value(row))
    }
}
