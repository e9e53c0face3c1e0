//! Cuts a stream of chunks into blocks, and encodes them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};

use super::footer::{BlockMeta, MemberMeta, Role};
use super::statistics::encode_bounds;
use crate::arrays::compact;
use crate::chunk::{Chunk, Seeker};
use crate::encoding::encode_column;
use crate::error::Result;
use crate::key::{KeyRange, Position, RowEncoder, encode_key, partition_point};
use crate::read::Selection;

/// About the most that a block takes when decoded, however wide its rows.
const BLOCK_BYTES: usize = 4 << 20;

pub(super) struct Block {
    extent: KeyRange,
    chunk: Chunk,
}

pub(super) struct BlockCutter {
    block_rows: usize,
    waiting: Vec<Chunk>,
    waiting_rows: usize,
    waiting_bytes: usize,
    /// Where the last block ended, if that was among the rows of a key.
    split: Option<Position>,
}

impl BlockCutter {
    pub fn new(block_rows: usize) -> Self {
        Self { block_rows: block_rows.max(1), waiting: Vec::new(), waiting_rows: 0, waiting_bytes: 0, split: None }
    }

    pub fn push(&mut self, chunk: Chunk) -> Result<Vec<Block>> {
        self.waiting_rows += most_rows(&chunk, chunk.key_count());
        self.waiting_bytes += chunk.used_bytes();
        self.waiting.push(chunk);
        // Waiting for a few blocks' worth keeps the remainder, which is copied again, a small share.
        let is_enough = self.waiting_rows > 3 * self.block_rows || self.waiting_bytes > BLOCK_BYTES;
        if is_enough { self.cut(false) } else { Ok(Vec::new()) }
    }

    pub fn finish(&mut self) -> Result<Vec<Block>> {
        if self.waiting.is_empty() { Ok(Vec::new()) } else { self.cut(true) }
    }

    fn cut(&mut self, is_last: bool) -> Result<Vec<Block>> {
        let mut rest = Chunk::concat(&std::mem::take(&mut self.waiting))?;
        let rows_that_fit = most_rows(&rest, rest.key_count()) * BLOCK_BYTES / self.waiting_bytes.max(1);
        let limit = rows_that_fit.clamp(1, self.block_rows);
        let mut blocks = Vec::new();
        while !rest.is_empty() {
            let keys = rest.key_count();
            let whole_keys = partition_point(0..keys, |key| most_rows(&rest, key + 1) <= limit);
            if whole_keys == keys && !is_last {
                break;
            }
            let split = if whole_keys == 0 { split_first_key(&rest, limit)? } else { None };
            let end = match split {
                Some(split) => split,
                None => Position::after(&encode_key(&rest.keys, whole_keys - 1)?),
            };
            let first_key = Position::before(&encode_key(&rest.keys, 0)?);
            let start = std::mem::replace(&mut self.split, end.splits_key().then(|| end.clone())).unwrap_or(first_key);
            let extent = KeyRange { start, end };
            let mut seeker = Seeker::new(&rest)?;
            let chunk = seeker.slice(&extent)?;
            rest = seeker.slice(&KeyRange { start: extent.end.clone(), ..KeyRange::all() })?;
            blocks.push(Block { extent, chunk });
        }
        // Without a copy, the remainder would keep every earlier chunk's strings alive.
        let members = rest.members.iter().map(|rows| rows.map_arrays(rows.offsets.clone(), compact));
        let rest = Chunk {
            keys: rest.keys.iter().map(compact).collect::<Result<_>>()?,
            members: members.collect::<Result<_>>()?,
        };
        (self.waiting_rows, self.waiting_bytes) = (most_rows(&rest, rest.key_count()), rest.used_bytes());
        self.waiting.push(rest);
        Ok(blocks)
    }
}

/// The rows that the largest member has under the first `keys` keys.
fn most_rows(chunk: &Chunk, keys: usize) -> usize {
    chunk.members.iter().map(|rows| rows.offsets[keys] as usize).max().unwrap_or_default()
}

/// The place of the first row of the first key that is past a member's `limit`.
fn split_first_key(chunk: &Chunk, limit: usize) -> Result<Option<Position>> {
    let Some(rows) = chunk.members.iter().find(|rows| rows.offsets[1] as usize > limit) else { return Ok(None) };
    let mut within_key = vec![rows.member as u8];
    RowEncoder::for_keys(&rows.identity)?.append(limit, &mut within_key);
    Ok(Some(Position { key: encode_key(&chunk.keys, 0)?, within_key }))
}

pub(super) struct EncodedBlock {
    pub meta: BlockMeta,
    /// Sorted by role.
    pub columns: Vec<EncodedColumn>,
}

pub(super) struct EncodedColumn {
    pub role: Role,
    pub bytes: Option<Vec<u8>>,
    /// The count of NULLs, and the bounds.
    pub statistics: Option<(u32, Vec<u8>)>,
}

impl Block {
    pub fn encode(self, selection: &Selection) -> Result<EncodedBlock> {
        let Self { extent, chunk } = self;
        let plain = |role, array: &ArrayRef| {
            encode_column(array).map(|bytes| EncodedColumn { role, bytes: Some(bytes), statistics: None })
        };
        let mut columns = chunk
            .keys
            .iter()
            .enumerate()
            .map(|(place, key)| plain(Role::Key { place }, key))
            .collect::<Result<Vec<_>>>()?;
        let mut members = Vec::new();
        for (rows, selected) in chunk.members.iter().zip(&selection.members) {
            let member = rows.member;
            let deleted = rows.deleted_flags();
            let tombstones = deleted.as_boolean().true_count() as u32;
            let keys = rows.offsets.windows(2).filter(|bounds| bounds[0] < bounds[1]).count() as u32;
            members.push(MemberMeta { rows: rows.row_count() as u32, tombstones, keys });
            columns.push(plain(
                Role::Offsets { member },
                &(Arc::new(UInt32Array::new(rows.offsets.clone(), None)) as ArrayRef),
            )?);
            let flags = (tombstones > 0).then(|| encode_column(&deleted)).transpose()?;
            columns.push(EncodedColumn {
                role: Role::Tombstones { member },
                bytes: Some(flags.unwrap_or_default()),
                statistics: None,
            });
            for (&column, values) in selected.columns.iter().zip(&rows.columns) {
                let is_stored = selection.index.key_copy_of(member, &selected.table, column).is_none();
                columns.push(EncodedColumn {
                    role: Role::Values { member, column },
                    bytes: is_stored.then(|| encode_column(values)).transpose()?,
                    statistics: Some((values.logical_null_count() as u32, encode_bounds(values)?)),
                });
            }
        }
        columns.sort_by_key(|column| column.role);
        let has_null_key = chunk.keys.iter().any(|key| key.null_count() > 0);
        Ok(EncodedBlock { meta: BlockMeta { extent, keys: chunk.key_count() as u32, has_null_key, members }, columns })
    }
}
