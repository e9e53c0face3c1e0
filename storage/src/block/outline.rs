//! What a manifest tells of a run's keys and values, so that planning reads no footer.

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::{max, min};
use arrow::datatypes::{DataType, Int64Type};
use merged_index_columns::key::{KeyRange, KeyRanges, skip_values};
use serde::{Deserialize, Serialize};

use super::file_entry::FileEntry;
use super::footer::Footer;
use super::statistics::BlockStatistics;
use crate::catalog::{Slot, Table};

/// A run in a manifest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RunEntry {
    pub files: Vec<FileEntry>,
    pub outline: Outline,
}

/// About the most marks that a run has, beside the one at the start of each file.
const MARKS: u64 = 128;
/// A longer key is a mark only at the start of a file.
const MAX_MARK_BYTES: usize = 256;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Outline {
    /// Ascending. Each file starts at one.
    pub marks: Vec<Mark>,
    /// Sorted by member and column.
    spans: Vec<Span>,
}

/// An encoded key, and about how many entries lie from it to the next mark.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Mark(#[serde(with = "in_hex")] pub Vec<u8>, pub u64);

/// A member, a column of integers, and bounds on its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Span(usize, Slot, i64, i64);

impl Outline {
    /// Of one file. `tables` are those of the index's members.
    pub fn of(footers: &[&Footer], tables: &[&Table]) -> Self {
        let blocks = footers.iter().flat_map(|footer| &footer.blocks);
        let mut marks: Vec<_> = blocks.map(|block| Mark(block.extent.start.key.clone(), block.entries())).collect();
        marks.sort();
        let least = marks.iter().map(|mark| mark.1).sum::<u64>() / MARKS;
        let mut spans = Vec::new();
        for (footer, (member, table)) in
            footers.iter().flat_map(|footer| tables.iter().enumerate().map(move |of| (footer, of)))
        {
            let extreme = |values: &ArrayRef, pick: fn(&_) -> Option<i64>| {
                pick(arrow::compute::cast(values, &DataType::Int64).ok()?.as_primitive::<Int64Type>())
            };
            let span = |column| {
                let bounds = BlockStatistics { footer, member, table }.column(column)?;
                Some(Span(member, table.slot(column), extreme(&bounds.min, min)?, extreme(&bounds.max, max)?))
            };
            let columns = 0..table.schema.fields().len();
            spans.extend(columns.filter(|&column| table.data_type(column).is_integer()).filter_map(span));
        }
        Self { marks: thinned(marks, least, |_| false), spans: united(spans) }
    }

    /// `outlines` and `files` are in the order of their keys.
    pub(crate) fn joined(outlines: Vec<Self>, files: &[&FileEntry]) -> Self {
        let (marks, spans): (Vec<_>, Vec<_>) = outlines.into_iter().map(|own| (own.marks, own.spans)).unzip();
        let least = files.iter().map(|file| file.entries()).sum::<u64>() / MARKS;
        let starts_file = |key: &[u8]| files.binary_search_by(|file| file.extent.start.key[..].cmp(key)).is_ok();
        Self { marks: thinned(marks.concat(), least, starts_file), spans: united(spans.concat()) }
    }

    pub(crate) fn within(&self, extent: &KeyRange) -> Self {
        let [first, end] = [&extent.start, &extent.end].map(|end| self.marks.partition_point(|mark| mark.0 < end.key));
        Self { marks: self.marks[first..end].to_vec(), spans: self.spans.clone() }
    }

    /// The numbers of the marks whose stretches may overlap `range`.
    pub fn marks_in(&self, range: &KeyRange) -> std::ops::Range<usize> {
        let first = self.marks.partition_point(|mark| mark.0 <= range.start.key).saturating_sub(1);
        first..self.marks.partition_point(|mark| mark.0 < range.end.key).max(first)
    }

    pub fn span(&self, member: usize, slot: Slot) -> Option<(i64, i64)> {
        self.spans.iter().find(|span| (span.0, span.1) == (member, slot)).map(|span| (span.2, span.3))
    }
}

/// Folds marks into the one before them until that has `least` entries.
fn thinned(mut marks: Vec<Mark>, least: u64, must_stay: impl Fn(&[u8]) -> bool) -> Vec<Mark> {
    marks.dedup_by(|next, kept| {
        let is_spare = kept.1 + next.1 / 2 < least || next.0.len() > MAX_MARK_BYTES;
        let goes = next.0 == kept.0 || is_spare && !must_stay(&next.0);
        kept.1 += if goes { next.1 } else { 0 };
        goes
    });
    marks
}

fn united(mut spans: Vec<Span>) -> Vec<Span> {
    spans.sort();
    spans.dedup_by(|next, kept| {
        let is_same = (next.0, next.1) == (kept.0, kept.1);
        kept.3 = if is_same { kept.3.max(next.3) } else { kept.3 };
        is_same
    });
    spans
}

/// Ascending encoded values, one of each of `types`, that cut `ranges` into at most `parts` pieces of
/// about equal weight. `marks` are those of the ranges.
pub(crate) fn split_keys(mut marks: Vec<&Mark>, ranges: &KeyRanges, types: &[DataType], parts: usize) -> Vec<Vec<u8>> {
    marks.sort();
    let total: u64 = marks.iter().map(|mark| mark.1).sum();
    let (mut splits, mut before) = (Vec::<Vec<u8>>::new(), 0);
    for Mark(key, entries) in marks {
        let is_due = before > 0 && (before + entries / 2) * parts as u64 >= total * (splits.len() as u64 + 1);
        if is_due
            && splits.len() + 1 < parts
            && let Ok(prefix) = skip_values(types, &mut &key[..])
            && ranges.as_slice()[0].start.key[..] < *prefix
            && splits.last().is_none_or(|last| last[..] < *prefix)
        {
            splits.push(prefix.to_vec());
        }
        before += entries;
    }
    splits
}

mod in_hex {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&hex::encode(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        hex::decode(String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
