//! Reads all the rows of one key, or of a prefix that few keys have.

use std::ops::Range;

use super::collector::Collector;
use super::{Selection, Snapshot, Source};
use crate::chunk::MemberRows;
use crate::delta::{index_prefix, is_tombstone};
use crate::error::{Error, Result};
use crate::key::{KeyRange, skip_values};
use crate::run::OpenBlock;

/// One version of a row.
struct Entry {
    /// In the list of bytes.
    position: Range<usize>,
    /// `None` for a tombstone.
    row: Option<Row>,
}

enum Row {
    Stored { block: usize, row: usize },
    Changed { value: Range<usize> },
}

impl Snapshot {
    /// The selected members' rows whose keys start with the encoded values `prefix`, as one group
    /// each, in order. They are all held in memory, and filters are not applied.
    pub async fn rows_under(&self, selection: &Selection, prefix: &[u8]) -> Result<Vec<MemberRows>> {
        let (range, index) = (KeyRange::prefix(prefix), &selection.index);
        let mut entries: Vec<Vec<Entry>> = selection.members.iter().map(|_| Vec::new()).collect();
        let (mut bytes, mut scratch, mut blocks) = (Vec::with_capacity(512), Vec::with_capacity(32), Vec::new());
        for source in self.sources(index.id) {
            let run = match source {
                Source::Run(run) => run,
                Source::Store(view) => {
                    let id = index_prefix(index.id);
                    view.visit(&range.start.to_bytes(&id)..&range.end.to_bytes(&id), false, &mut |key, value| {
                        let (position, mut rest) = (&key[id.len()..], &key[id.len()..]);
                        skip_values(&index.key_types, &mut rest)?;
                        let member = usize::from(*rest.first().ok_or_else(|| Error::malformed("delta key"))?);
                        for (entries, _) in
                            entries.iter_mut().zip(&selection.members).filter(|of| of.1.member == member)
                        {
                            let row = (!is_tombstone(value)).then(|| Row::Changed { value: keep(value, &mut bytes) });
                            entries.push(Entry { position: keep(position, &mut bytes), row });
                        }
                        Ok(true)
                    })?;
                    continue;
                }
            };
            for number in run.blocks_in(&range) {
                let block = OpenBlock::open(run, number, &self.environment, selection).await?;
                let keys = block.keys_under(prefix, &mut scratch);
                if keys.is_empty() {
                    continue;
                }
                for (entries, selected) in entries.iter_mut().zip(&selection.members) {
                    let Some(rows) = block.row_index(selected).await? else { continue };
                    for (key, row) in keys.clone().flat_map(|key| rows.rows_of(key).map(move |row| (key, row))) {
                        let start = bytes.len();
                        block.keys.append(key, &mut bytes);
                        bytes.push(selected.member as u8);
                        rows.identities.append(row, &mut bytes);
                        let row = (!rows.is_tombstone(row)).then_some(Row::Stored { block: blocks.len(), row });
                        entries.push(Entry { position: start..bytes.len(), row });
                    }
                }
                blocks.push(block);
            }
        }

        let mut members = Vec::with_capacity(entries.len());
        for (mut entries, selected) in entries.into_iter().zip(&selection.members) {
            // The sort is stable, so the newest version of each row is the one that stays.
            entries.sort_by_key(|entry| &bytes[entry.position.clone()]);
            entries.dedup_by_key(|entry| &bytes[entry.position.clone()]);
            let mut collector = Collector::new(index, selected);
            let mut values = vec![None; blocks.len()];
            for Entry { position, row } in entries {
                match row {
                    Some(Row::Stored { block, row }) => {
                        let values = match &mut values[block] {
                            Some(values) => values,
                            none => none.insert(blocks[block].values(selected).await?),
                        };
                        collector.push_stored(&bytes[position], values, row)?;
                    }
                    Some(Row::Changed { value }) => collector.push_entry(&bytes[position], &bytes[value])?,
                    None => {}
                }
            }
            let offsets = vec![0, collector.rows as u32].into();
            let columns = collector.finish()?;
            members.push(MemberRows { offsets, columns, member: selected.member, identity: Vec::new(), deleted: None });
        }
        Ok(members)
    }
}

fn keep(new: &[u8], bytes: &mut Vec<u8>) -> Range<usize> {
    bytes.extend_from_slice(new);
    bytes.len() - new.len()..bytes.len()
}
