//! A run: immutable files that cover ascending key ranges of one index. A file holds whole keys, in blocks.

mod block_cursor;
mod block_writer;
mod cursor;
mod file;
mod file_writer;
mod point;
mod reader;
mod section;
mod version;
mod writer;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use merged_index_columns::key::{KeyRange, Position};

pub(crate) use cursor::RunCursor;
pub(crate) use file::RunFile;
pub(crate) use point::{OpenBlock, RowIndex};
pub use reader::ScanMetrics;
pub(crate) use reader::{Purpose, Reader};
pub(crate) use section::Section;
pub(crate) use version::Version;
pub(crate) use writer::RunWriter;

use crate::block::{Outline, Part, RunEntry};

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
        let outline = Outline::joined(outlines, &files.iter().map(|file| &file.entry).collect::<Vec<_>>());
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
