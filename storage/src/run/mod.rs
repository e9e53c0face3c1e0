//! A run: an immutable file of blocks that cover ascending key ranges of one index.

mod block;
mod cursor;
mod footer;
mod paired;
mod point;
mod statistics;
mod writer;

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub(crate) use cursor::RunCursor;
pub(crate) use paired::Form;
pub(crate) use point::{OpenBlock, RowIndex};
pub use statistics::{BlockStatistics, ColumnBounds};
pub(crate) use writer::write_run;

use crate::blocking::unblock;
use crate::cache::CacheKey;
use crate::environment::{Disposal, Environment, Garbage};
use crate::error::{Error, ErrorKind, Result};
use crate::files::HeldFile;
use crate::key::{KeyRange, Position};
use crate::manifest::Manifest;
use crate::progress::Progress;
use footer::{BlockMeta, Footer, Location};

pub(crate) const RUNS: &str = "runs";

/// How a manifest names a run. The footer's checksum ties the file to the manifest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RunEntry {
    id: u64,
    footer: Location,
}

pub(crate) struct Run {
    pub entry: RunEntry,
    footer: Footer,
    held: Option<Arc<HeldFile>>,
    _disposal: Option<Disposal>,
}

impl RunEntry {
    pub fn id(&self) -> u64 {
        self.id
    }
}

impl Run {
    pub fn file_name(id: u64) -> String {
        format!("{RUNS}/{id:016x}")
    }

    pub async fn open(environment: &Environment, entry: RunEntry) -> Result<Self> {
        let mut run = Self { entry, footer: Footer::default(), held: None, _disposal: None };
        if let Some(path) =
            environment.files.folder().filter(|_| environment.options.read_only).map(|folder| folder.join(run.name()))
        {
            match unblock(move || HeldFile::open(&path)).await {
                Ok(file) => run.held = file.map(Arc::new),
                Err(error) => return Err(run.explained(environment, error).await),
            }
        }
        let (bytes, _) = run.read(environment, &[run.entry.footer.range()]).await?;
        let footer =
            run.entry.footer.verify(&bytes[0]).and_then(|bytes| postcard::from_bytes(bytes).map_err(Error::invalid));
        run.footer = footer.map_err(|cause| run.damaged(environment, cause))?;
        // Only now, so that a writer never removes a run that it has failed to open.
        run._disposal = Some(environment.dispose_on_drop(Garbage::Run(run.entry.id)));
        Ok(run)
    }

    /// Returns the number of requests too.
    async fn read(&self, environment: &Environment, ranges: &[Range<u64>]) -> Result<(Vec<Bytes>, usize)> {
        match environment.files.read_ranges(&self.name(), self.held.as_ref(), ranges).await {
            Err(error) => Err(self.explained(environment, error).await),
            read => read,
        }
    }

    /// A missing run is no damage if a writer elsewhere has replaced it.
    async fn explained(&self, environment: &Environment, error: Error) -> Error {
        let has_other_writer = environment.options.read_only || environment.files.is_remote();
        if error.is_missing()
            && has_other_writer
            && let Ok(Some((_, newest))) = Manifest::newest(&environment.files).await
            && newest.runs.values().flatten().all(|entry| entry.id != self.entry.id)
        {
            let message = format!(
                "this read has outlasted its grace period, and the writer has removed {}: run it again, or give the \
                 writer a longer reader_grace",
                environment.files.describe(&self.name())
            );
            return Error::new(ErrorKind::Busy, message);
        }
        error
    }

    /// Reads the whole file, past the cache, and checks each checksum.
    pub async fn verify(&self, environment: &Environment) -> Result<()> {
        for block in 0..=self.blocks().len() {
            let mut locations: Vec<_> =
                self.footer.columns.iter().filter_map(|column| column.locations.get(block)).collect();
            locations.extend((block == self.blocks().len()).then_some(&self.entry.footer));
            locations.retain(|location| !location.range().is_empty());
            let ranges: Vec<_> = locations.iter().map(|location| location.range()).collect();
            let (parts, _) = self.read(environment, &ranges).await?;
            for (location, bytes) in locations.iter().zip(parts) {
                location.verify(&bytes).map_err(|cause| self.damaged(environment, cause))?;
            }
            Progress::advance(self.blocks().get(block).map_or(0, BlockMeta::entries) as usize);
        }
        Ok(())
    }

    pub fn bytes(&self) -> u64 {
        self.entry.footer.range().end
    }

    /// Rows and tombstones of all members.
    pub fn entries(&self) -> u64 {
        self.blocks().iter().map(BlockMeta::entries).sum()
    }

    pub fn blocks(&self) -> &[BlockMeta] {
        &self.footer.blocks
    }

    fn name(&self) -> String {
        Self::file_name(self.entry.id)
    }

    fn cache_key(&self, block: usize, column: usize, form: Form) -> CacheKey {
        CacheKey { run: self.entry.id, block: block as u32, column: column as u32, form }
    }

    fn damaged(&self, environment: &Environment, cause: impl std::fmt::Display) -> Error {
        Error::damaged(environment.files.describe(&self.name()), cause)
    }

    /// The block that would hold the entry just after `position`.
    pub fn block_at(&self, position: &Position) -> Option<usize> {
        let number = self.blocks().partition_point(|block| block.extent.end <= *position);
        self.blocks().get(number).filter(|block| block.extent.start <= *position).map(|_| number)
    }

    pub fn blocks_in(&self, range: &KeyRange) -> Range<usize> {
        let blocks = self.blocks();
        let first = blocks.partition_point(|block| block.extent.end <= range.start);
        first..first + blocks[first..].partition_point(|block| block.extent.start < range.end)
    }
}
