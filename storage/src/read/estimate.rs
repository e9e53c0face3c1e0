//! What the runs' footers tell a planner, without any reading.

use super::Snapshot;
use crate::catalog::{Index, Placement, Table};
use crate::key::{KeyRange, KeyRanges, skip_values};
use crate::run::BlockStatistics;

/// How an index is stored at one moment.
#[derive(Clone, Copy, Debug)]
pub struct IndexSummary {
    pub runs: usize,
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
            run_bytes: runs.iter().map(|run| run.bytes()).sum(),
            run_entries: runs.iter().map(|run| run.entries()).sum(),
            delta_entries: counts.filter_map(|counts| counts.get(&index.id)).sum(),
        }
    }

    /// Of the run that holds most of the index.
    pub fn block_statistics<'a>(&'a self, place: &Placement, table: &'a Table) -> Option<BlockStatistics<'a>> {
        self.largest_run(place.index.id).map(|run| BlockStatistics { run, member: place.member, table })
    }

    /// About how many values a member has in the first `columns` columns of its key.
    pub fn distinct_prefixes(&self, place: &Placement, table: &Table, columns: usize) -> f64 {
        let types = &place.index.key_types;
        let statistics = self.block_statistics(place, table).filter(|blocks| blocks.key_count() > 0);
        let keys = statistics.as_ref().map_or_else(|| self.row_count(table), BlockStatistics::key_count) as f64;
        if columns == types.len() {
            return keys;
        }
        let blocks = statistics.map_or(&[][..], |statistics| statistics.run.blocks());
        let mut firsts: Vec<_> =
            blocks.iter().map(|block| skip_values(&types[..columns], &mut &block.extent.start.key[..]).ok()).collect();
        firsts.dedup();
        // If no value spans two blocks, the blocks give only a floor.
        if firsts.len() < blocks.len() { firsts.len() as f64 } else { (firsts.len().max(1) as f64 * keys).sqrt() }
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
        let entries = ranges.as_slice().iter().flat_map(|range| {
            let is_one_key = range.as_prefix(&index.key_types).is_some();
            run.blocks()[run.blocks_in(range)].iter().map(move |block| {
                let parts = if is_one_key {
                    block.keys.max(1)
                } else if range.contains(&block.extent) {
                    1
                } else {
                    2
                };
                block.entries() as f64 / f64::from(parts)
            })
        });
        (entries.sum::<f64>() / run.entries() as f64).min(1.0)
    }

    /// Ascending encoded values of the first `columns` key columns that cut `ranges` into at most
    /// `parts` pieces of about equal weight.
    pub fn split_keys(&self, index: &Index, ranges: &KeyRanges, columns: usize, parts: usize) -> Vec<Vec<u8>> {
        let runs = self.version.runs_of(index.id).iter();
        let mut blocks = Vec::new();
        for run in runs {
            let mut numbers: Vec<_> = ranges.as_slice().iter().flat_map(|range| run.blocks_in(range)).collect();
            numbers.dedup();
            blocks.extend(numbers.into_iter().map(|number| &run.blocks()[number]));
        }
        blocks.sort_by(|a, b| a.extent.start.cmp(&b.extent.start));
        let total: u64 = blocks.iter().map(|block| block.entries()).sum();
        let mut splits: Vec<Vec<u8>> = Vec::new();
        let mut before = 0;
        for block in blocks {
            let is_due =
                before > 0 && (before + block.entries() / 2) * parts as u64 >= total * (splits.len() as u64 + 1);
            if is_due
                && splits.len() + 1 < parts
                && let Ok(prefix) = skip_values(&index.key_types[..columns], &mut &block.extent.start.key[..])
                && ranges.as_slice()[0].start.key[..] < *prefix
                && splits.last().is_none_or(|last| last[..] < *prefix)
            {
                splits.push(prefix.to_vec());
            }
            before += block.entries();
        }
        splits
    }
}
