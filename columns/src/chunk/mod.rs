//! A stretch of an index in memory: its distinct keys, and each member's rows by column.

mod merge;
mod seek;
#[cfg(test)]
mod tests;

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, UInt32Array, new_empty_array};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::filter;
use arrow::datatypes::DataType;

pub use merge::{Keep, merge};
pub use seek::Seeker;

use crate::arrays::{concat_arrays, take_all, used_bytes};
use crate::error::Result;
use crate::key::RowOrder;

#[derive(Clone, Debug)]
pub struct Chunk {
    /// The distinct keys, in order. A key may have no rows. Reading them is skipped, and this is
    /// empty, if nobody asked for them, none has a NULL in its first level, and each has all its rows here.
    pub keys: Vec<ArrayRef>,
    /// In the order of the request. Never empty.
    pub members: Vec<MemberRows>,
}

#[derive(Clone, Debug)]
pub struct MemberRows {
    /// The rows of key `i` are `offsets[i]..offsets[i + 1]`. The first offset is zero.
    pub offsets: ScalarBuffer<u32>,
    /// In the order of the request.
    pub columns: Vec<ArrayRef>,
    /// The member's number in its index.
    pub member: usize,
    /// The columns that order the rows of one key. They are read only to slice and to merge.
    pub identity: Vec<ArrayRef>,
    /// Which rows are tombstones, if any may be.
    pub deleted: Option<ArrayRef>,
}

impl Chunk {
    pub fn key_count(&self) -> usize {
        self.members[0].offsets.len() - 1
    }

    pub fn is_empty(&self) -> bool {
        self.members.iter().all(|rows| rows.row_count() == 0)
    }

    pub fn used_bytes(&self) -> usize {
        let columns = self.members.iter().flat_map(|rows| &rows.columns).chain(&self.keys);
        columns.map(|column| used_bytes(column)).sum::<usize>() + 4 * self.key_count() * self.members.len()
    }

    /// The keys in `keys`, with all their rows.
    pub fn slice_keys(&self, keys: Range<usize>) -> Self {
        self.slice(keys.clone(), |_, rows| rows.offsets[keys.start] as usize..rows.offsets[keys.end] as usize)
    }

    fn slice(&self, keys: Range<usize>, rows_of: impl Fn(usize, &MemberRows) -> Range<usize>) -> Self {
        let members = self.members.iter().enumerate().map(|(place, member)| {
            let rows = rows_of(place, member);
            let (first, last) = (rows.start as u32, rows.end as u32);
            let offsets =
                member.offsets[keys.start..=keys.end].iter().map(|offset| (*offset).clamp(first, last) - first);
            MemberRows {
                offsets: offsets.collect(),
                columns: slice_all(&member.columns, &rows),
                member: member.member,
                identity: slice_all(&member.identity, &rows),
                deleted: member.deleted.as_ref().map(|deleted| deleted.slice(rows.start, rows.len())),
            }
        });
        Self { keys: slice_all(&self.keys, &keys), members: members.collect() }
    }

    /// The keys set in `keys`, with all their rows.
    pub fn only_keys(&self, keys: &BooleanBuffer) -> Result<Self> {
        let members = self.members.iter().map(|rows| {
            let kept = BooleanArray::from(rows_of_keys(&rows.offsets, keys));
            rows.map_arrays(offsets_of_keys(&rows.offsets, keys), |array| Ok(filter(array, &kept)?))
        });
        let (members, keys) = (members.collect::<Result<_>>()?, BooleanArray::from(keys.clone()));
        Ok(Self { keys: self.keys.iter().map(|key| filter(key, &keys)).collect::<Result<_, _>>()?, members })
    }

    /// The same rows, last first.
    pub fn reversed(&self) -> Result<Self> {
        let backwards = |count: usize| UInt32Array::from_iter_values((0..count as u32).rev());
        let members = self.members.iter().map(|rows| {
            let count = rows.row_count();
            let offsets = rows.offsets.iter().rev().map(|offset| count as u32 - offset).collect();
            let order = backwards(count);
            rows.map_arrays(offsets, |array| Ok(arrow::compute::take(array, &order, None)?))
        });
        Ok(Self { keys: take_all(&self.keys, &backwards(self.key_count()))?, members: members.collect::<Result<_>>()? })
    }

    pub fn without_tombstones(mut self) -> Result<Self> {
        for rows in &mut self.members {
            let Some(deleted) = rows.deleted.take().filter(|deleted| deleted.as_boolean().true_count() > 0) else {
                continue;
            };
            let live = BooleanArray::new(!deleted.as_boolean().values(), None);
            *rows = rows.map_arrays(select_offsets(&rows.offsets, live.values()), |array| Ok(filter(array, &live)?))?;
        }
        Ok(self)
    }

    /// Joins consecutive chunks that have their keys. A key that two of them share becomes one,
    /// and keys with no rows are left out.
    pub fn concat(chunks: &[Self]) -> Result<Self> {
        let mut offsets = vec![vec![0u32]; chunks[0].members.len()];
        let mut kept_keys = BooleanBufferBuilder::new(chunks.iter().map(Self::key_count).sum());
        let mut last_key: Option<(&Self, usize)> = None;
        for chunk in chunks {
            let none = BooleanBuffer::new_unset(chunk.key_count());
            let used = chunk.members.iter().fold(none, |used, rows| &used | &keys_with_rows(&rows.offsets));
            let stretches: Vec<_> = used.set_slices().collect();
            kept_keys.append_buffer(&used);
            let (Some(&(first, _)), Some(&(_, end))) = (stretches.first(), stretches.last()) else { continue };
            let continues = match last_key.replace((chunk, end - 1)) {
                Some((earlier, last)) => RowOrder::new(&earlier.keys, &chunk.keys)?.compare(last, first).is_eq(),
                None => false,
            };
            kept_keys.set_bit(kept_keys.len() - used.len() + first, !continues);
            for (offsets, rows) in offsets.iter_mut().zip(&chunk.members) {
                let before = offsets[offsets.len() - 1];
                offsets.truncate(offsets.len() - usize::from(continues));
                for &(first, end) in &stretches {
                    offsets.extend(rows.offsets[first + 1..=end].iter().map(|offset| before + offset));
                }
            }
        }
        let kept_keys = BooleanArray::from(kept_keys.finish());
        let keys = concat_columns(chunks, |chunk| &chunk.keys)?;
        let keys = keys.iter().map(|key| Ok(filter(key, &kept_keys)?)).collect::<Result<_>>()?;
        let members = offsets.into_iter().enumerate().map(|(place, offsets)| {
            let deleted: Vec<_> = chunks.iter().map(|chunk| chunk.members[place].deleted_flags()).collect();
            Ok(MemberRows {
                offsets: offsets.into(),
                columns: concat_columns(chunks, |chunk| &chunk.members[place].columns)?,
                member: chunks[0].members[place].member,
                identity: concat_columns(chunks, |chunk| &chunk.members[place].identity)?,
                deleted: Some(concat_arrays(deleted.iter())?),
            })
        });
        Ok(Self { keys, members: members.collect::<Result<_>>()? })
    }
}

impl MemberRows {
    #[inline]
    pub fn row_count(&self) -> usize {
        self.offsets[self.offsets.len() - 1] as usize
    }

    pub fn none(member: usize, key_count: usize, columns: &[DataType], identity: &[DataType]) -> Self {
        let empty = |types: &[DataType]| types.iter().map(new_empty_array).collect();
        Self {
            offsets: vec![0; key_count + 1].into(),
            columns: empty(columns),
            member,
            identity: empty(identity),
            deleted: None,
        }
    }

    #[inline]
    pub fn rows_of(&self, key: usize) -> Range<usize> {
        self.offsets[key] as usize..self.offsets[key + 1] as usize
    }

    pub fn deleted_flags(&self) -> ArrayRef {
        let none =
            || std::sync::Arc::new(BooleanArray::new(BooleanBuffer::new_unset(self.row_count()), None)) as ArrayRef;
        self.deleted.clone().unwrap_or_else(none)
    }

    pub fn map_arrays(&self, offsets: ScalarBuffer<u32>, map: impl Fn(&ArrayRef) -> Result<ArrayRef>) -> Result<Self> {
        Ok(Self {
            offsets,
            columns: self.columns.iter().map(&map).collect::<Result<_>>()?,
            member: self.member,
            identity: self.identity.iter().map(&map).collect::<Result<_>>()?,
            deleted: self.deleted.as_ref().map(&map).transpose()?,
        })
    }
}

/// What `offsets` become when only the rows set in `selected` remain.
pub fn select_offsets(offsets: &[u32], selected: &BooleanBuffer) -> ScalarBuffer<u32> {
    #[cfg(target_arch = "x86_64")]
    if std::arch::is_x86_feature_detected!("popcnt") {
        #[target_feature(enable = "popcnt")]
        fn with_popcnt(offsets: &[u32], selected: &BooleanBuffer) -> ScalarBuffer<u32> {
            ranks(offsets, selected)
        }
        // SAFETY: the processor has the instruction.
        return unsafe { with_popcnt(offsets, selected) };
    }
    ranks(offsets, selected)
}

#[inline(always)]
fn ranks(offsets: &[u32], selected: &BooleanBuffer) -> ScalarBuffer<u32> {
    let mut before = 0;
    let words = selected.bit_chunks();
    let words = words.iter().chain([words.remainder_bits()]).map(|word| {
        before += word.count_ones();
        (word, before)
    });
    let words: Vec<_> = words.collect();
    // A loop, since a closure would be compiled without the caller's instructions.
    let mut ranks = vec![0; offsets.len()];
    for (rank, offset) in ranks.iter_mut().zip(offsets) {
        let (word, through_word) = words[(offset / 64) as usize];
        *rank = through_word - (word >> (offset % 64)).count_ones();
    }
    ranks.into()
}

pub fn keys_with_rows(offsets: &[u32]) -> BooleanBuffer {
    let ends = &offsets[1..];
    BooleanBuffer::collect_bool(ends.len(), |key| offsets[key] < ends[key])
}

/// What `offsets` become when only the keys set in `keys` remain.
pub fn offsets_of_keys(offsets: &[u32], keys: &BooleanBuffer) -> ScalarBuffer<u32> {
    let ends = keys.set_indices().scan(0, |end, key| {
        *end += offsets[key + 1] - offsets[key];
        Some(*end)
    });
    [0].into_iter().chain(ends).collect::<Vec<_>>().into()
}

/// The rows that belong to the keys set in `keys`.
pub fn rows_of_keys(offsets: &[u32], keys: &BooleanBuffer) -> BooleanBuffer {
    let count = offsets[offsets.len() - 1] as usize;
    if count == keys.len() && offsets.iter().zip(0..).fold(true, |same, (&offset, key)| same & (offset == key)) {
        return keys.clone();
    }
    let mut rows = BooleanBufferBuilder::new(count);
    for (first, last) in keys.set_slices() {
        rows.append_n(offsets[first] as usize - rows.len(), false);
        rows.append_n((offsets[last] - offsets[first]) as usize, true);
    }
    rows.append_n(count - rows.len(), false);
    rows.finish()
}

fn slice_all(columns: &[ArrayRef], rows: &Range<usize>) -> Vec<ArrayRef> {
    columns.iter().map(|column| column.slice(rows.start, rows.len())).collect()
}

fn concat_columns<'a>(chunks: &'a [Chunk], columns: impl Fn(&'a Chunk) -> &'a Vec<ArrayRef>) -> Result<Vec<ArrayRef>> {
    (0..columns(&chunks[0]).len())
        .map(|column| concat_arrays(chunks.iter().map(|chunk| &columns(chunk)[column])))
        .collect()
}
