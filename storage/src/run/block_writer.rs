//! Cuts a stream of chunks into blocks, and encodes them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use merged_index_columns::Result;
use merged_index_columns::arrays::compact;
use merged_index_columns::chunk::{Chunk, Seeker, keys_with_rows};
use merged_index_columns::encoding::{ColumnEncoder, encode_column};
use merged_index_columns::key::{KeyRange, Position, RowEncoder, RowOrder, encode_key, partition_point};

use crate::block::{BlockMeta, MemberMeta, Role, Selection, encode_bounds};
use crate::catalog::Index;

/// About the most that a block takes when decoded, however wide its rows.
const BLOCK_BYTES: usize = 4 << 20;

/// The rows without a partner are set apart if fewer than one row in this many has one. Any other
/// read must then merge the two parts, at a cost in proportion to the paired keys.
const SPARSE: usize = 8;

pub(super) struct Block {
    pub extent: KeyRange,
    chunk: Chunk,
}

impl Block {
    /// The keys that have both members, and a block of the rest.
    pub fn parted_if_sparse(&self) -> Result<Option<(Chunk, Self)>> {
        let [first, second] = &self.chunk.members[..] else { return Ok(None) };
        let is_of_whole_keys = !self.extent.start.splits_key() && !self.extent.end.splits_key();
        if !is_of_whole_keys || first.row_count() == 0 || second.row_count() == 0 {
            return Ok(None);
        }
        let (shared, rows) = (
            &keys_with_rows(&first.offsets) & &keys_with_rows(&second.offsets),
            first.row_count() + second.row_count(),
        );
        // Each such key has two rows or more.
        let paired_rows = || shared.set_indices().map(|key| first.rows_of(key).len() + second.rows_of(key).len());
        if 2 * shared.count_set_bits() * SPARSE >= rows || paired_rows().sum::<usize>() * SPARSE >= rows {
            return Ok(None);
        }
        let lone = self.chunk.only_keys(&!&shared)?;
        let extent = KeyRange {
            start: Position::before(&encode_key(&lone.keys, 0)?),
            end: Position::after(&encode_key(&lone.keys, lone.key_count() - 1)?),
        };
        Ok(Some((self.chunk.only_keys(&shared)?, Self { extent, chunk: lone })))
    }
}

pub(super) struct BlockCutter {
    block_rows: usize,
    /// Where each level of the key ends, but the last.
    level_ends: Vec<usize>,
    waiting: Vec<Chunk>,
    waiting_rows: usize,
    waiting_bytes: usize,
    /// Where the last block ended, if that was among the rows of a key.
    split: Option<Position>,
}

impl BlockCutter {
    pub fn new(block_rows: usize, index: &Index) -> Self {
        let level_ends = (1..index.level_count()).map(|level| index.level(level).start).collect();
        Self {
            block_rows: block_rows.max(1),
            level_ends,
            waiting: Vec::new(),
            waiting_rows: 0,
            waiting_bytes: 0,
            split: None,
        }
    }

    pub fn push(&mut self, chunk: Chunk) -> Result<Vec<Block>> {
        if chunk.is_empty() {
            return Ok(Vec::new());
        }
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

    /// Where a block of at most `count` of `keys` ends. That is between two trees of the highest level
    /// that leaves it half full, so that a join seldom needs two blocks at once.
    fn end_within(&self, keys: &[ArrayRef], count: usize) -> Result<Position> {
        for &columns in self.level_ends.iter().filter(|_| count < keys[0].len()) {
            let order = RowOrder::new(&keys[..columns], &keys[..columns])?;
            let next_tree = partition_point(0..count, |key| order.compare(key, count).is_lt());
            if next_tree > count / 2 {
                return Ok(Position::after(&encode_key(&keys[..columns], next_tree - 1)?));
            }
        }
        Ok(Position::after(&encode_key(keys, count - 1)?))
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
                None => self.end_within(&rest.keys, whole_keys)?,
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
        self.waiting.extend(Some(rest).filter(|rest| !rest.is_empty()));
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

/// Encodes the blocks of one run, on any thread.
pub(super) struct BlockEncoder {
    pub selection: Arc<Selection>,
    keys: Vec<ColumnEncoder>,
    /// By member and selected column.
    values: Vec<Vec<ColumnEncoder>>,
}

impl BlockEncoder {
    pub fn new(selection: Arc<Selection>) -> Self {
        let encoders = |count| std::iter::repeat_with(ColumnEncoder::default).take(count).collect();
        Self {
            keys: encoders(selection.index.key_types.len()),
            values: selection.members.iter().map(|selected| encoders(selected.columns.len())).collect(),
            selection,
        }
    }

    pub fn encode(&self, Block { extent, chunk }: Block) -> Result<EncodedBlock> {
        let selection = &self.selection;
        let plain = |role, bytes| EncodedColumn { role, bytes: Some(bytes), statistics: None };
        let mut columns = Vec::new();
        for (place, (key, encoder)) in chunk.keys.iter().zip(&self.keys).enumerate() {
            columns.push(plain(Role::Key { place }, encoder.encode(key)?.bytes));
        }
        let mut members = Vec::new();
        for (rows, selected) in chunk.members.iter().zip(&selection.members) {
            let member = rows.member;
            let deleted = rows.deleted_flags();
            let tombstones = deleted.as_boolean().true_count() as u32;
            let keys = rows.offsets.windows(2).filter(|bounds| bounds[0] < bounds[1]).count() as u32;
            members.push(MemberMeta { rows: rows.row_count() as u32, tombstones, keys });
            let offsets: ArrayRef = Arc::new(UInt32Array::new(rows.offsets.clone(), None));
            columns.push(plain(Role::Offsets { member }, encode_column(&offsets)?));
            let flags = (tombstones > 0).then(|| encode_column(&deleted)).transpose()?;
            columns.push(plain(Role::Tombstones { member }, flags.unwrap_or_default()));
            for ((&column, values), encoder) in selected.columns.iter().zip(&rows.columns).zip(&self.values[member]) {
                let is_stored = selection.index.key_copy_of(member, &selected.table, column).is_none();
                let encoded = is_stored.then(|| encoder.encode(values)).transpose()?;
                let (bytes, telling_rows) = encoded.map_or((None, None), |own| (Some(own.bytes), own.telling_rows));
                columns.push(EncodedColumn {
                    role: Role::values(member, &selected.table, column),
                    bytes,
                    statistics: Some((values.logical_null_count() as u32, encode_bounds(values, telling_rows)?)),
                });
            }
        }
        columns.sort_by_key(|column| column.role);
        let has_null_key = chunk.keys[selection.index.level(0)].iter().any(|key| key.null_count() > 0);
        Ok(EncodedBlock { meta: BlockMeta { extent, keys: chunk.key_count() as u32, has_null_key, members }, columns })
    }
}
