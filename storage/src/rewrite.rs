//! Writes what a scan reads as a run: whole, or in key ranges side by side, around files that stay as they are.

use std::sync::Arc;

use arrow::datatypes::DataType;
use futures::{StreamExt, TryStreamExt, stream};
use merged_index_columns::Result;
use merged_index_columns::chunk::MemberRows;
use merged_index_columns::key::{KeyRange, KeyRanges, ranges_between};

use crate::block::{Mark, split_keys};
use crate::blocking::Task;
use crate::environment::Environment;
use crate::progress::Progress;
use crate::read::Scan;
use crate::run::{Run, RunWriter};
use crate::sort::SortMemory;

/// A range of fewer blocks is not worth the small file that it ends in.
const MIN_BLOCKS: u64 = 16;

/// The making of one run.
pub(crate) struct Rewrite {
    /// Runs of one file each, which do not overlap. There is nothing to write in their extents.
    pub kept: Vec<Run>,
    /// They cover all that there is to write.
    pub wanted: KeyRanges,
    /// Of that, in any order.
    pub marks: Vec<Mark>,
}

impl Rewrite {
    pub fn of_everything(marks: Vec<Mark>) -> Self {
        Self { kept: Vec::new(), wanted: KeyRanges::all(), marks }
    }

    /// The ranges to write: about `parts` of them, or more where kept files lie between.
    pub fn ranges(&mut self, key_types: &[DataType], parts: usize, block_rows: usize) -> Vec<KeyRange> {
        self.kept.sort_by(|a, b| a.files[0].extent().start.cmp(&b.files[0].extent().start));
        self.marks.sort();
        let total: u64 = self.marks.iter().map(|mark| mark.1).sum();
        let share = (total / parts as u64).max(MIN_BLOCKS.saturating_mul(block_rows as u64)).max(1);
        let (all, extents) = (KeyRange::all(), self.kept.iter().map(|run| run.files[0].extent()));
        let starts = [&all.start].into_iter().chain(extents.clone().map(|extent| &extent.end));
        let ends = extents.map(|extent| &extent.start).chain([&all.end]);
        let gaps = starts.zip(ends).map(|(start, end)| KeyRange { start: start.clone(), end: end.clone() });
        let cut = |gap: KeyRange| {
            let [first, end] = [&gap.start, &gap.end].map(|end| self.marks.partition_point(|mark| mark.0 < end.key));
            let marks: Vec<_> = self.marks[first..end].iter().collect();
            let parts = (marks.iter().map(|mark| mark.1).sum::<u64>() + share / 2) / share;
            let splits = split_keys(marks, &gap.clone().into(), key_types, parts as usize);
            ranges_between(gap, &splits)
        };
        gaps.filter(|gap| !gap.is_empty() && self.wanted.overlaps(gap)).flat_map(cut).collect()
    }

    /// `scan_of` gives a scan of everything, that is only asked for the range.
    pub async fn write(
        mut self,
        environment: &Arc<Environment>,
        key_types: &[DataType],
        threads: usize,
        memory: &SortMemory,
        scan_of: impl Fn(&KeyRange) -> Scan,
    ) -> Result<Option<Run>> {
        let ranges = self.ranges(key_types, threads, environment.options.block_rows);
        let writers = threads.min(memory.writers());
        let threads_each = writers / ranges.len().max(1);
        let write = |range: KeyRange| {
            let (environment, scan) = (environment.clone(), scan_of(&range).over(range.into(), false));
            Task::spawn(async move { write_run(&environment, scan, threads_each).await })
        };
        let written: Vec<_> = stream::iter(ranges).map(write).buffer_unordered(writers).try_collect().await?;
        Ok(Run::joined(self.kept.into_iter().chain(written.into_iter().flatten()).collect()))
    }
}

/// `scan` must select every column of every member. `None` if it yields nothing.
pub(crate) async fn write_run(environment: &Arc<Environment>, mut scan: Scan, threads: usize) -> Result<Option<Run>> {
    let mut writer = RunWriter::new(environment, scan.selection().clone(), threads);
    if !scan.keeps_tombstones() {
        writer.set_lone_keys_apart(&scan.selection().index);
    }
    while let Some(window) = scan.next().await? {
        Progress::advance(window.chunk.members.iter().map(MemberRows::row_count).sum());
        writer.push(window.chunk).await?;
    }
    writer.finish().await
}
