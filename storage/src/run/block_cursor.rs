//! Reads a section's blocks for one scan: from the cache, or from the file and ahead of need.

use std::collections::BTreeMap;
use std::ops::Range;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::take;
use arrow::datatypes::UInt32Type;
use bytes::Bytes;
use merged_index_columns::arrays::{has_narrow_form, narrowed, repeat_indices, widened};
use merged_index_columns::chunk::{Chunk, MemberRows};
use merged_index_columns::encoding::{decode_column, decode_narrow};
use merged_index_columns::key::KeyRange;
use merged_index_columns::{Error, Result};

use super::Section;
use super::reader::Reader;
use crate::block::{BlockStatistics, Cut, Cutter, Role, SelectedMember, Want};
use crate::cache::CacheKey;
use crate::catalog::ColumnId;

const MAX_READ_AHEAD_BYTES: u64 = 1 << 20;
const MAX_READ_AHEAD_BLOCKS: usize = 64;
/// A request to an object store costs about as much as a megabyte, so there the reading ahead goes
/// this many times further, and gets there this many times sooner.
const REMOTE_FACTOR: usize = 8;

/// A block's columns, by their number in the footer.
type Columns = BTreeMap<usize, ArrayRef>;

pub(super) struct BlockCursor {
    section: Section,
    /// The blocks of the scan's current range that are still to come.
    blocks: Range<usize>,
    descending: bool,
    /// For each selected member, the blocks that may pass its filter. Worked out on first use.
    may_match: Option<Vec<Option<BooleanBuffer>>>,
    /// The last block read. A block of a small run spans many windows of a large one.
    held: Option<(usize, Want, Chunk)>,
    /// Bytes read and not yet decoded, by block and column.
    fetched: BTreeMap<(usize, usize), Bytes>,
    read_ahead: usize,
}

impl BlockCursor {
    /// It reads as far ahead as `earlier`, the cursor of the last file, had come to.
    pub fn new(section: Section, earlier: Option<&Self>) -> Self {
        Self {
            section,
            blocks: 0..0,
            descending: false,
            may_match: None,
            held: None,
            fetched: BTreeMap::new(),
            read_ahead: earlier.map_or(1, |earlier| earlier.read_ahead),
        }
    }

    pub fn seek(&mut self, range: &KeyRange, reader: &Reader) {
        self.blocks = self.section.blocks_in(range);
        self.descending = reader.descending;
        // For a block or two, testing the statistics of them all costs more than reading.
        if self.may_match.is_none() && self.blocks.len() > 2 {
            let test = |selected: &SelectedMember| {
                selected.filter.as_ref()?.may_match(&BlockStatistics {
                    footer: &self.section.footer,
                    member: selected.member,
                    table: &selected.table,
                })
            };
            self.may_match = Some(reader.selection.members.iter().map(test).collect());
        }
    }

    pub fn extent(&self) -> Option<&KeyRange> {
        (!self.blocks.is_empty()).then(|| &self.section.blocks()[self.block_ahead(0)].extent)
    }

    /// What names the current block in the cache.
    pub fn block_key(&self) -> CacheKey {
        self.section.cache_key(self.block_ahead(0), 0, Cut::Whole)
    }

    /// Whether the current block may have a row of a selected member that passes its filter.
    pub fn may_have(&self, place: usize, selected: &SelectedMember) -> bool {
        self.block_may_have(self.block_ahead(0), place, selected)
    }

    pub async fn load(&mut self, want: Want, reader: &mut Reader) -> Result<Chunk> {
        let block = self.block_ahead(0);
        if let Some((_, _, chunk)) = self.held.as_ref().filter(|(held, had, _)| *held == block && had.serves(want)) {
            return Ok(chunk.clone());
        }
        let (cut, mut columns) = (Cut::of(&self.section.blocks()[block], want, &reader.selection), Columns::new());
        let missing = self.plan(block, want, reader, |column| self.recall(column, cut, &mut columns, reader));
        if cut == Cut::Whole {
            for (column, array) in self.read(&missing, want, reader).await? {
                reader.remember(self.cache_key(block, column, cut, reader), &array);
                columns.insert(column, array);
            }
        } else if !missing.is_empty() {
            columns.extend(self.read_cut(&missing, cut, want, reader).await?);
        }
        let chunk = self.assemble(block, want, cut, &columns, reader)?;
        reader.metrics.blocks_read += 1;
        self.held = Some((block, Want { only_useful: cut != Cut::Whole, ..want }, chunk.clone()));
        Ok(chunk)
    }

    /// Adds a column of the current block to `columns`, if the cache has it.
    fn recall(&self, column: usize, cut: Cut, columns: &mut Columns, reader: &Reader) -> bool {
        let cached = reader.environment.cache.array(self.cache_key(self.block_ahead(0), column, cut, reader));
        cached.map(|array| columns.insert(column, array)).is_some()
    }

    /// The `missing` columns of the current block, from the file.
    async fn read(&mut self, missing: &[usize], want: Want, reader: &mut Reader) -> Result<Columns> {
        let block = self.block_ahead(0);
        if missing.iter().any(|&column| !self.fetched.contains_key(&(block, column))) {
            self.fetch(missing, want, reader).await?;
        }
        missing.iter().map(|&column| Ok((column, self.decode(block, column, reader)?))).collect()
    }

    /// The same in another cut, which alone is cached.
    async fn read_cut(&mut self, missing: &[usize], cut: Cut, want: Want, reader: &mut Reader) -> Result<Columns> {
        let (section, block) = (self.section.clone(), self.block_ahead(0));
        let offsets =
            [self.column(Role::Offsets { member: 0 }, reader)?, self.column(Role::Offsets { member: 1 }, reader)?];
        let (mut needed, mut whole) = ([missing, &offsets].concat(), Columns::new());
        needed.sort_unstable();
        needed.dedup();
        needed.retain(|&column| !self.recall(column, Cut::Whole, &mut whole, reader));
        whole.extend(self.read(&needed, want, reader).await?);
        let cutter = Cutter::new(cut, offsets.map(|column| &whole[&column]));
        let of_column = |&column: &usize| {
            let array = cutter.cut(section.footer.columns[column].role, &whole[&column])?;
            reader.remember(self.cache_key(block, column, cut, reader), &array);
            Ok((column, array))
        };
        missing.iter().map(of_column).collect()
    }

    fn is_narrow(&self, column: usize, reader: &Reader) -> bool {
        let (role, selection) = (self.section.footer.columns[column].role, &reader.selection);
        selection.is_narrow && matches!(role, Role::Values { .. }) && has_narrow_form(selection.type_of(role))
    }

    fn cache_key(&self, block: usize, column: usize, cut: Cut, reader: &Reader) -> CacheKey {
        CacheKey { is_narrow: self.is_narrow(column, reader), ..self.section.cache_key(block, column, cut) }
    }

    fn column(&self, role: Role, reader: &Reader) -> Result<usize> {
        self.section.footer.find(role).ok_or_else(|| self.lacks_column(reader))
    }

    fn lacks_column(&self, reader: &Reader) -> Error {
        self.section.file.damaged(&reader.environment, "it lacks a column")
    }

    fn block_ahead(&self, distance: usize) -> usize {
        if self.descending { self.blocks.end - 1 - distance } else { self.blocks.start + distance }
    }

    fn block_may_have(&self, block: usize, place: usize, selected: &SelectedMember) -> bool {
        let may_match = self.may_match.as_ref().and_then(|members| members[place].as_ref());
        self.section.blocks()[block].members[selected.member].rows > 0
            && may_match.is_none_or(|blocks| blocks.value(block))
    }

    fn needs_keys(&self, block: usize, want: Want) -> bool {
        let meta = &self.section.blocks()[block];
        want.keys || meta.has_null_key || meta.extent.start.splits_key() || meta.extent.end.splits_key()
    }

    /// The footer's columns that must be read from the file, given those that are `at_hand`.
    fn plan(&self, block: usize, want: Want, reader: &Reader, mut at_hand: impl FnMut(usize) -> bool) -> Vec<usize> {
        let (footer, index) = (&self.section.footer, &reader.selection.index);
        let mut missing = Vec::new();
        let mut lacks = |role| {
            let column = footer.find(role).filter(|&column| !at_hand(column));
            missing.extend(column.filter(|&column| !footer.columns[column].locations.is_empty()));
            column.is_some()
        };
        if self.needs_keys(block, want) {
            (0..index.key_types.len()).for_each(|place| _ = lacks(Role::Key { place }));
        }
        for (place, selected) in reader.selection.members.iter().enumerate() {
            let (member, meta) = (selected.member, &footer.blocks[block].members[selected.member]);
            if !want.has(place) || meta.rows == 0 {
                continue;
            }
            lacks(Role::Offsets { member });
            if meta.tombstones > 0 {
                lacks(Role::Tombstones { member });
            }
            for &column in selected.columns.iter().chain(selected.identity.iter().filter(|_| want.identity)) {
                if lacks(Role::values(member, &selected.table, column))
                    && let Some(place) = index.key_copy_of(member, &selected.table, column)
                {
                    lacks(Role::Key { place });
                }
            }
        }
        missing.sort_unstable();
        missing.dedup();
        missing
    }

    /// Reads the `missing` columns of the current block, and what the next blocks will likely need.
    async fn fetch(&mut self, missing: &[usize], want: Want, reader: &mut Reader) -> Result<()> {
        let range_of = |&(block, column): &(usize, usize)| self.section.footer.columns[column].locations[block].range();
        let mut pieces: Vec<_> = missing.iter().map(|&column| (self.block_ahead(0), column)).collect();
        let (mut bytes_ahead, factor) = (0, if reader.environment.files.is_remote() { REMOTE_FACTOR } else { 1 });
        for block in (1..self.read_ahead.min(self.blocks.len())).map(|distance| self.block_ahead(distance)) {
            let members = &reader.selection.members;
            let want = Want {
                members: Want::members_where(members, |place| self.block_may_have(block, place, &members[place])),
                ..want
            };
            if bytes_ahead < MAX_READ_AHEAD_BYTES * factor as u64 && reader.selection.is_useful(want.members) {
                let cut = Cut::of(&self.section.blocks()[block], want, &reader.selection);
                let has = |column, cut| reader.environment.cache.has_array(self.cache_key(block, column, cut, reader));
                let columns = self.plan(block, want, reader, |column| {
                    has(column, cut) || (cut != Cut::Whole && has(column, Cut::Whole))
                });
                for piece in columns.into_iter().map(|column| (block, column)) {
                    bytes_ahead += range_of(&piece).end - range_of(&piece).start;
                    pieces.push(piece);
                }
            }
        }
        self.read_ahead = (self.read_ahead * 2 * factor).min(MAX_READ_AHEAD_BLOCKS * factor);

        let mut earlier = std::mem::take(&mut self.fetched);
        let mut fetched: BTreeMap<_, _> = pieces.iter().filter_map(|piece| earlier.remove_entry(piece)).collect();
        pieces.retain(|piece| !fetched.contains_key(piece));
        pieces.sort_by_key(|piece| range_of(piece).start);
        let adjacent: Vec<_> = pieces.chunk_by(|a, b| range_of(a).end == range_of(b).start).collect();
        let ranges: Vec<_> =
            adjacent.iter().map(|group| range_of(&group[0]).start..range_of(&group[group.len() - 1]).end).collect();
        let (parts, requests) = self.section.file.read(&reader.environment, &ranges).await?;
        reader.metrics.requests += requests;
        for (group, mut part) in adjacent.into_iter().zip(parts) {
            for piece in group {
                let bytes = part.split_to((range_of(piece).end - range_of(piece).start) as usize);
                reader.metrics.count_bytes(self.section.footer.columns[piece.1].role.member(), bytes.len());
                fetched.insert(*piece, bytes);
            }
        }
        self.fetched = fetched;
        Ok(())
    }

    fn decode(&mut self, block: usize, column: usize, reader: &Reader) -> Result<ArrayRef> {
        let meta = &self.section.footer.columns[column];
        let data_type = reader.selection.type_of(meta.role);
        let bytes = self.fetched.remove(&(block, column)).unwrap_or_default();
        let decode = if self.is_narrow(column, reader) { decode_narrow } else { decode_column };
        let array = meta.locations[block].verify(&bytes).and_then(|bytes| decode(bytes, data_type));
        array.map_err(|cause| self.section.file.damaged(&reader.environment, cause))
    }

    fn assemble(&self, block: usize, want: Want, cut: Cut, columns: &Columns, reader: &Reader) -> Result<Chunk> {
        let (footer, index) = (&self.section.footer, &reader.selection.index);
        let meta = &footer.blocks[block];
        let read = |role| columns.get(&self.column(role, reader)?).cloned().ok_or_else(|| self.lacks_column(reader));
        let key_count = if self.needs_keys(block, want) { index.key_types.len() } else { 0 };
        let keys = (0..key_count).map(|place| read(Role::Key { place })).collect::<Result<_>>()?;
        let members = reader.selection.members.iter().enumerate().map(|(place, selected)| {
            let member = selected.member;
            let rows = meta.members[member].rows;
            if !want.has(place) || rows == 0 {
                return Ok(selected.no_rows(meta.keys as usize));
            }
            let offsets = read(Role::Offsets { member })?.as_primitive::<UInt32Type>().values().clone();
            let values = |&column: &ColumnId| {
                let role = Role::values(member, &selected.table, column);
                let Some(stored) = footer.find(role) else {
                    return selected.table.backfill(column, offsets[offsets.len() - 1] as usize);
                };
                match index.key_copy_of(member, &selected.table, column) {
                    Some(place) if !columns.contains_key(&stored) => {
                        let keys = read(Role::Key { place })?;
                        if rows == meta.keys && meta.members[member].keys == rows {
                            return Ok(keys);
                        }
                        let copy = take(&keys, &UInt32Array::from(repeat_indices(&offsets)), None)?;
                        let copy = if self.is_narrow(stored, reader) { narrowed(copy) } else { copy };
                        reader.remember(self.cache_key(block, stored, cut, reader), &copy);
                        Ok(copy)
                    }
                    _ => read(role),
                }
            };
            let identity = |column: &ColumnId| widened(&values(column)?, selected.table.data_type(*column));
            Ok(MemberRows {
                columns: selected.columns.iter().map(values).collect::<Result<_>>()?,
                identity: selected.identity.iter().filter(|_| want.identity).map(identity).collect::<Result<_>>()?,
                deleted: (meta.members[member].tombstones > 0)
                    .then(|| read(Role::Tombstones { member }))
                    .transpose()?,
                offsets,
                member,
            })
        });
        Ok(Chunk { keys, members: members.collect::<Result<_>>()? })
    }
}
