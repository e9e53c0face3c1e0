//! The end of a file: where each column of each block is, and what it holds.

use std::ops::Range;

use merged_index_columns::key::{KeyRange, Position};
use merged_index_columns::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::catalog::{ColumnId, Slot, Table};

/// No key is in both parts of a file.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    Main,
    /// Keys with rows of only one member, from where few keys have both. An inner join passes them over.
    Lone,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Footer {
    pub blocks: Vec<BlockMeta>,
    /// Sorted by role.
    pub columns: Vec<ColumnMeta>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct BlockMeta {
    /// It splits a key only if that key alone has too many rows for a block.
    pub extent: KeyRange,
    pub keys: u32,
    /// In the first level. A row with a NULL in its own key has no parent, and so has one there too.
    pub has_null_key: bool,
    pub members: Vec<MemberMeta>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MemberMeta {
    /// Tombstones included.
    pub rows: u32,
    pub tombstones: u32,
    /// The keys under which the member has a row.
    pub keys: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Role {
    Key { place: usize },
    Offsets { member: usize },
    Tombstones { member: usize },
    Values { member: usize, slot: Slot },
}

/// One column through all blocks.
#[derive(Serialize, Deserialize)]
pub(crate) struct ColumnMeta {
    pub role: Role,
    /// One for each block. Empty for a column that the keys give back.
    pub locations: Vec<Location>,
    /// For `Role::Values`, one for each block.
    pub null_counts: Vec<u32>,
    /// For `Role::Values`, each block's least and greatest value, encoded as keys. NULL if unknown.
    pub bounds: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Location {
    offset: u64,
    length: u64,
    checksum: u32,
}

impl Footer {
    /// `bytes` are those at `location`.
    pub fn parse(location: Location, bytes: &[u8]) -> Result<Self> {
        postcard::from_bytes(location.verify(bytes)?).map_err(Error::refused)
    }

    pub fn memory_size(&self) -> usize {
        let position = |position: &Position| position.key.len() + position.within_key.len();
        let block = |block: &BlockMeta| {
            size_of::<BlockMeta>()
                + size_of_val(&block.members[..])
                + position(&block.extent.start)
                + position(&block.extent.end)
        };
        let column = |column: &ColumnMeta| {
            size_of::<ColumnMeta>()
                + size_of_val(&column.locations[..])
                + size_of_val(&column.null_counts[..])
                + column.bounds.len()
        };
        self.blocks.iter().map(block).chain(self.columns.iter().map(column)).sum()
    }

    pub(crate) fn find(&self, role: Role) -> Option<usize> {
        self.columns.binary_search_by_key(&role, |column| column.role).ok()
    }
}

impl BlockMeta {
    pub fn entries(&self) -> u64 {
        self.members.iter().map(|member| u64::from(member.rows)).sum()
    }
}

impl Role {
    pub fn values(member: usize, table: &Table, column: ColumnId) -> Self {
        Self::Values { member, slot: table.slot(column) }
    }

    pub fn member(self) -> Option<usize> {
        match self {
            Self::Key { .. } => None,
            Self::Offsets { member } | Self::Tombstones { member } | Self::Values { member, .. } => Some(member),
        }
    }
}

impl Location {
    pub fn of(bytes: &[u8], offset: u64) -> Self {
        Self { offset, length: bytes.len() as u64, checksum: crc32fast::hash(bytes) }
    }

    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.length
    }

    pub fn verify<'a>(&self, bytes: &'a [u8]) -> Result<&'a [u8]> {
        if crc32fast::hash(bytes) != self.checksum {
            return Err(Error::invalid(format!("the checksum of the bytes at {} does not match", self.offset)));
        }
        Ok(bytes)
    }
}
