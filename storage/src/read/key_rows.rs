//! Reads all the rows of one key, or of a prefix that few keys have.
//!
//! A scan of that range gives the same rows, but it sets up a cursor for each layer and merges whole blocks.
//! `docs/benchmarks.md` measures the difference, under "Three readers".

use std::ops::Range;

use arrow::datatypes::DataType;
use merged_index_columns::chunk::MemberRows;
use merged_index_columns::key::{KeyRange, skip_values};
use merged_index_columns::{Error, Result};

use super::collector::Collector;
use super::{PointLayer, Snapshot};
use crate::block::{Part, SelectedMember, Selection};
use crate::delta::{index_prefix, is_tombstone};
use crate::run::OpenBlock;

/// One version of a row.
struct Entry {
    /// In the list of bytes.
    position: Range<usize>,
    /// Of its layer. The newest is zero.
    age: usize,
    /// `None` for a tombstone.
    row: Option<Row>,
}

enum Row {
    Stored { block: usize, row: usize },
    Changed { value: Range<usize> },
}

impl Entry {
    /// Whether the two are neighbours in one block.
    fn is_just_before(&self, next: &Self) -> bool {
        let (Some(Row::Stored { block, row }), Some(Row::Stored { block: next_block, row: next_row })) =
            (&self.row, &next.row)
        else {
            return false;
        };
        (*block, row + 1) == (*next_block, *next_row)
    }
}

impl Snapshot {
    /// The selected members' rows whose keys start with the encoded values `prefix`, in order.
    /// They are all held in memory, and filters are not applied. A member's rows are one group, or one for
    /// each row of its parent, if that is selected before it. Then `prefix` must have no NULL.
    ///
    /// `None`, and no value is read, if a member that `is_required` has no rows.
    pub async fn rows_under(
        &self,
        selection: &Selection,
        prefix: &[u8],
        is_required: &[bool],
    ) -> Result<Option<Vec<MemberRows>>> {
        self.rows_within(selection, prefix, is_required, usize::MAX).await
    }

    /// The same for a selection of one member or two. `None` as soon as it has met more than `most` entries.
    pub async fn few_rows_under(
        &self,
        selection: &Selection,
        prefix: &[u8],
        most: usize,
    ) -> Result<Option<Vec<MemberRows>>> {
        self.rows_within(selection, prefix, &[false; 2][..selection.members.len()], most).await
    }

    async fn rows_within(
        &self,
        selection: &Selection,
        prefix: &[u8],
        is_required: &[bool],
        most: usize,
    ) -> Result<Option<Vec<MemberRows>>> {
        let mut met = 0;
        let (range, index) = (KeyRange::prefix(prefix), &selection.index);
        let mut entries: Vec<Vec<Entry>> = selection.members.iter().map(|_| Vec::new()).collect();
        let (mut bytes, mut scratch) = (Vec::with_capacity(512), Vec::with_capacity(32));
        // Each with its keys under the prefix, and its age.
        let mut blocks: Vec<(OpenBlock, Range<usize>, usize)> = Vec::new();
        for (age, layer) in self.point_layers(index.id).enumerate() {
            let (run, part) = match layer {
                PointLayer::Run(run, part) => (run, part),
                PointLayer::Store(view) => {
                    let id = index_prefix(index.id);
                    view.visit(&range.start.to_bytes(&id)..&range.end.to_bytes(&id), false, &mut |key, value| {
                        let (position, mut rest) = (&key[id.len()..], &key[id.len()..]);
                        skip_values(&index.key_types, &mut rest)?;
                        let member = usize::from(*rest.first().ok_or_else(|| Error::malformed("delta key"))?);
                        for (entries, _) in
                            entries.iter_mut().zip(&selection.members).filter(|of| of.1.member == member)
                        {
                            let row = (!is_tombstone(value)).then(|| Row::Changed { value: keep(value, &mut bytes) });
                            entries.push(Entry { position: keep(position, &mut bytes), age, row });
                        }
                        met += 1;
                        Ok(met <= most)
                    })?;
                    if met > most {
                        return Ok(None);
                    }
                    continue;
                }
            };
            if part == Part::Lone && range.as_prefix(&index.key_types).is_some() {
                // The run's main part came just before, and the oldest run last.
                let is_in_main = blocks.last().is_some_and(|(.., found_at)| found_at + 1 == age);
                let has_no_partner = blocks.is_empty()
                    && entries.iter().all(Vec::is_empty)
                    && self.point_layers(index.id).count() == age + 1;
                if is_in_main || has_no_partner && !is_required.contains(&false) && selection.has_two_members() {
                    continue;
                }
            }
            for file in &run.files[run.files_in(&range)] {
                let Some(section) = file.section(part, &self.environment).await? else { continue };
                for number in section.blocks_in(&range) {
                    let block = OpenBlock::open(section.clone(), number, &self.environment, selection).await?;
                    let keys = block.keys_under(prefix, &mut scratch);
                    met += keys.len();
                    if met > most {
                        return Ok(None);
                    }
                    blocks.extend((!keys.is_empty()).then_some((block, keys, age)));
                }
            }
        }

        for (place, (entries, selected)) in entries.iter_mut().zip(&selection.members).enumerate() {
            // The rows of one block are in order, and none hides another.
            let merges = blocks.len() > 1 || !entries.is_empty();
            for (number, (block, keys, age)) in blocks.iter().enumerate() {
                let Some(rows) = block.row_index(selected, merges).await? else { continue };
                let count = rows.rows_of(keys.end - 1).end - rows.rows_of(keys.start).start;
                if entries.len() + count > most {
                    return Ok(None);
                }
                entries.reserve(count);
                bytes.reserve(count * 32);
                for (key, row) in keys.clone().flat_map(|key| rows.rows_of(key).map(move |row| (key, row))) {
                    let start = bytes.len();
                    block.keys.append(key, &mut bytes);
                    bytes.push(selected.member as u8);
                    rows.identities.append(row, &mut bytes);
                    let row = (!rows.is_tombstone(row)).then_some(Row::Stored { block: number, row });
                    entries.push(Entry { position: start..bytes.len(), age: *age, row });
                }
            }
            if merges {
                entries.sort_by_key(|entry| (&bytes[entry.position.clone()], entry.age));
                entries.dedup_by_key(|entry| &bytes[entry.position.clone()]);
            }
            entries.retain(|entry| entry.row.is_some());
            if is_required[place] && entries.is_empty() {
                return Ok(None);
            }
        }

        let mut members = Vec::with_capacity(entries.len());
        for (own, selected) in entries.iter().zip(&selection.members) {
            let mut collector = Collector::new(index, selected, own.len());
            let mut values = vec![None; blocks.len()];
            for neighbours in own.chunk_by(Entry::is_just_before) {
                let keys = neighbours.iter().map(|entry| &bytes[entry.position.clone()]);
                match neighbours[0].row {
                    Some(Row::Stored { block, row }) => {
                        let values = match &mut values[block] {
                            Some(values) => values,
                            none => none.insert(blocks[block].0.values(selected).await?),
                        };
                        collector.push_stored(keys, values, row)?;
                    }
                    Some(Row::Changed { ref value }) => {
                        collector.push_entry(&bytes[neighbours[0].position.clone()], &bytes[value.clone()])?
                    }
                    None => {}
                }
            }
            let level = index.members[selected.member].level;
            let is_parent = |other: &SelectedMember| index.members[other.member].child_level == Some(level);
            let offsets = match selection.members.iter().position(is_parent) {
                Some(parent) => by_parent(own, &entries[parent], &bytes, &index.key_types[..index.level(level).end])?,
                None => vec![0, own.len() as u32],
            };
            let offsets = offsets.into();
            let columns = collector.finish()?;
            members.push(MemberRows { offsets, columns, member: selected.member, identity: Vec::new(), deleted: None });
        }
        Ok(Some(members))
    }
}

/// The offsets of each parent's children. They share the key's columns of `types`.
fn by_parent(children: &[Entry], parents: &[Entry], bytes: &[u8], types: &[DataType]) -> Result<Vec<u32>> {
    let (mut offsets, mut end) = (vec![0], 0);
    for parent in parents {
        let prefix = skip_values(types, &mut &bytes[parent.position.clone()])?;
        end += children[end..].iter().take_while(|child| bytes[child.position.clone()].starts_with(prefix)).count();
        offsets.push(end as u32);
    }
    if end < children.len() { Err(Error::damaged("an index", "a row is not under its parent")) } else { Ok(offsets) }
}

fn keep(new: &[u8], bytes: &mut Vec<u8>) -> Range<usize> {
    bytes.extend_from_slice(new);
    bytes.len() - new.len()..bytes.len()
}
