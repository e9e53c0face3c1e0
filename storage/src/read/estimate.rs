//! What the manifest tells a planner, without any reading.

use merged_index_columns::key::{KeyRange, KeyRanges, Position, skip_values};

use super::Snapshot;
use crate::block::{Mark, split_keys};
use crate::catalog::{ColumnId, Index, Placement, Table};
use crate::run::Run;

/// How an index is stored at one moment.
#[derive(Clone, Copy, Debug)]
pub struct IndexSummary {
    pub runs: usize,
    pub files: usize,
    pub run_bytes: u64,
    /// Rows and tombstones in the runs, older versions included.
    pub run_entries: u64,
    /// Entries written since the last checkpoint.
    pub delta_entries: u64,
}

impl Snapshot {
    pub fn summary(&self, index: &Index) -> IndexSummary {
        let runs = self.version.runs_of(index.id);
        let counts = self.deltas.iter().map(|delta| &delta.record.entries).chain([&self.pending.counts]);
        IndexSummary {
            runs: runs.len(),
            files: runs.iter().map(|run| run.files.len()).sum(),
            run_bytes: runs.iter().map(|run| run.bytes()).sum(),
            run_entries: runs.iter().map(|run| run.entries()).sum(),
            delta_entries: counts.filter_map(|counts| counts.get(&index.id)).sum(),
        }
    }

    /// The keys under which a member has a row, in the run that holds most of the index.
    pub fn key_count(&self, placement: &Placement) -> Option<u64> {
        let files = self.largest_run(placement.index.id)?.files.iter();
        Some(files.filter_map(|file| file.entry.member_keys.get(placement.member)).sum())
    }

    /// Bounds on a column of integers, in the same run.
    pub fn span(&self, placement: &Placement, column: ColumnId) -> Option<(i64, i64)> {
        self.largest_run(placement.index.id)?
            .outline
            .span(placement.member, self.catalog().table_of(placement.member()).slot(column))
    }

    /// About how many values a member has in the first `columns` columns of its key.
    pub fn distinct_prefixes(&self, placement: &Placement, table: &Table, columns: usize) -> f64 {
        let types = &placement.index.key_types;
        let stored = self.key_count(placement).filter(|&keys| keys > 0);
        let keys = stored.unwrap_or_else(|| self.row_count(table)) as f64;
        if columns >= placement.index.key_end(placement.member) {
            return keys;
        }
        let marks = stored.and(self.largest_run(placement.index.id)).map_or(&[][..], |run| &run.outline.marks);
        let mut firsts: Vec<_> =
            marks.iter().map(|mark| skip_values(&types[..columns], &mut &mark.0[..]).ok()).collect();
        firsts.dedup();
        // If no value spans two marks, the marks give only a floor.
        if firsts.len() < marks.len() { firsts.len() as f64 } else { (firsts.len().max(1) as f64 * keys).sqrt() }
    }

    /// About what share of the index lies in `ranges`.
    pub fn share_in(&self, index: &Index, ranges: &KeyRanges) -> f64 {
        if ranges.is_all() {
            return 1.0;
        }
        let Some(run) = self.largest_run(index.id) else {
            let guess = |range: &KeyRange| if range.as_prefix(&index.key_types).is_some() { 0.0001 } else { 0.25 };
            return ranges.as_slice().iter().map(guess).sum::<f64>().min(1.0);
        };
        let entries =
            ranges.as_slice().iter().map(|range| entries_in(run, range, range.as_prefix(&index.key_types).is_some()));
        (entries.sum::<f64>() / run.entries() as f64).min(1.0)
    }

    /// Ascending encoded values of the first `columns` key columns that cut `ranges` into at most
    /// `parts` pieces of about equal weight.
    pub fn split_keys(&self, index: &Index, ranges: &KeyRanges, columns: usize, parts: usize) -> Vec<Vec<u8>> {
        let mut marks = Vec::new();
        for run in self.version.runs_of(index.id) {
            let ranges = ranges.as_slice().iter().filter(|range| !run.files_in(range).is_empty());
            let mut numbers: Vec<_> = ranges.flat_map(|range| run.outline.marks_in(range)).collect();
            numbers.dedup();
            marks.extend(numbers.into_iter().map(|number| &run.outline.marks[number]));
        }
        split_keys(marks, ranges, &index.key_types[..columns], parts)
    }
}

fn entries_in(run: &Run, range: &KeyRange, is_one_key: bool) -> f64 {
    let marks = &run.outline.marks;
    let in_stretch = |number: usize| {
        let Mark(start, entries) = &marks[number];
        let file = &run.file_at(&Position::before(start)).filter(|file| file.extent().overlaps(range))?.entry;
        let end = marks.get(number + 1).map_or(&file.extent.end.key, |next| (&next.0).min(&file.extent.end.key));
        let (entries, of_file) = (*entries as f64, |count: u64| file.entries() as f64 / count.max(1) as f64);
        if is_one_key {
            // A key of many blocks has a mark of its own, and outweighs the others that follow it.
            let is_heavy = *start == range.start.key && entries > 4.0 * run.entries() as f64 / marks.len() as f64;
            return Some(if is_heavy { entries } else { of_file(file.keys).min(entries) });
        }
        let share = place_between(&range.end.key, start, end) - place_between(&range.start.key, start, end);
        // A block is read whole.
        Some((entries * share).max(of_file(file.blocks).min(entries) / 2.0))
    };
    run.outline.marks_in(range).filter_map(in_stretch).sum()
}

/// From 0 to 1, taking the bytes for the digits of a number.
fn place_between(key: &[u8], start: &[u8], end: &[u8]) -> f64 {
    let shared = start.iter().zip(end).take_while(|(a, b)| a == b).count();
    let number = |key: &[u8]| {
        (shared..shared + 6).fold(0.0, |sum, place| sum * 256.0 + f64::from(*key.get(place).unwrap_or(&0)))
    };
    match key {
        _ if key <= start => 0.0,
        _ if key >= end => 1.0,
        _ => (number(key) - number(start)) / (number(end) - number(start)).max(1.0),
    }
}
