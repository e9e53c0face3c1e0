//! A run: immutable files that cover ascending key ranges of one index. A file holds whole keys, in blocks.

mod block;
mod block_cursor;
mod cursor;
mod file;
mod file_writer;
mod footer;
mod outline;
mod paired;
mod point;
mod ranges;
mod section;
mod statistics;
mod writer;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use serde::{Deserialize, Serialize};

pub(crate) use cursor::RunCursor;
pub(crate) use file::{FileEntry, MAX_BLOCKS, RunFile};
pub(crate) use footer::{Footer, Location};
pub(crate) use outline::{Mark, Outline, split_keys};
pub(crate) use paired::Form;
pub(crate) use point::{OpenBlock, RowIndex};
pub(crate) use ranges::Rewrite;
pub(crate) use section::{Part, Section};
pub use statistics::{BlockStatistics, ColumnBounds};
pub(crate) use writer::{RunWriter, write_run};

use crate::key::{KeyRange, Position};

pub(crate) const RUNS: &str = "runs";

/// A run in a manifest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RunEntry {
    pub files: Vec<FileEntry>,
    pub outline: Outline,
}

pub(crate) struct Run {
    /// Never empty.
    pub files: Vec<Arc<RunFile>>,
    pub outline: Outline,
    has_lone_keys: bool,
    /// The entries of newer runs that queries have had to merge into it.
    pub toll: AtomicU64,
}

impl Run {
    pub fn new(files: Vec<Arc<RunFile>>, outline: Outline) -> Self {
        Self {
            has_lone_keys: files.iter().any(|file| file.entry.lone_footer.is_some()),
            files,
            outline,
            toll: AtomicU64::new(0),
        }
    }

    /// One run of `runs`, which do not overlap. `None` if there are none.
    pub fn joined(mut runs: Vec<Self>) -> Option<Self> {
        runs.sort_by(|a, b| a.files[0].extent().start.cmp(&b.files[0].extent().start));
        let (files, outlines): (Vec<_>, Vec<_>) = runs.into_iter().map(|run| (run.files, run.outline)).unzip();
        let files = files.concat();
        debug_assert!(files.windows(2).all(|pair| pair[0].extent().end <= pair[1].extent().start));
        let outline = Outline::joined(outlines, &files);
        (!files.is_empty()).then(|| Self::new(files, outline))
    }

    /// One of its files, as a run.
    pub fn only(&self, file: &Arc<RunFile>) -> Self {
        Self::new(vec![file.clone()], self.outline.within(file.extent()))
    }

    /// Each as a run.
    pub fn into_files(self) -> Vec<Self> {
        self.files.iter().map(|file| self.only(file)).collect()
    }

    pub fn entry(&self) -> RunEntry {
        RunEntry { files: self.files.iter().map(|file| file.entry.clone()).collect(), outline: self.outline.clone() }
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.entry.bytes()).sum()
    }

    /// Rows and tombstones of all members.
    pub fn entries(&self) -> u64 {
        self.files.iter().map(|file| file.entry.entries()).sum()
    }

    /// Those that any of its files has, in the order of a scan's layers.
    pub fn parts(&self) -> &'static [Part] {
        if self.has_lone_keys { &[Part::Lone, Part::Main] } else { &[Part::Main] }
    }

    /// The file that would hold the entry just after `position`.
    pub fn file_at(&self, position: &Position) -> Option<&Arc<RunFile>> {
        let number = self.files.partition_point(|file| file.extent().end <= *position);
        self.files.get(number).filter(|file| file.extent().start <= *position)
    }

    pub fn files_in(&self, range: &KeyRange) -> Range<usize> {
        range.overlapping(&self.files, |file| file.extent())
    }
}
