//! A run: an immutable file of blocks that cover ascending key ranges of one index.

mod block;
mod cursor;
mod footer;
mod point;
mod statistics;
mod writer;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(crate) use cursor::RunCursor;
pub(crate) use point::{OpenBlock, RowIndex};
pub use statistics::{BlockStatistics, ColumnBounds};
pub(crate) use writer::write_run;

use crate::cache::CacheKey;
use crate::environment::{Disposal, Environment, Garbage};
use crate::error::{Error, Result};
use crate::key::{KeyRange, Position};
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
    _disposal: Disposal,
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
        let name = Self::file_name(entry.id());
        let bytes = environment.files.read_ranges(&name, &[entry.footer.range()]).await?;
        let footer =
            entry.footer.verify(&bytes[0]).and_then(|bytes| postcard::from_bytes(bytes).map_err(Error::invalid));
        let footer = footer.map_err(|cause| Error::damaged(environment.files.describe(&name), cause))?;
        Ok(Self { _disposal: environment.dispose_on_drop(Garbage::Run(entry.id())), entry, footer })
    }

    /// Reads the whole file, past the cache, and checks each checksum.
    pub async fn verify(&self, environment: &Environment) -> Result<()> {
        let name = self.name();
        for block in 0..=self.blocks().len() {
            let mut locations: Vec<_> =
                self.footer.columns.iter().filter_map(|column| column.locations.get(block)).collect();
            locations.extend((block == self.blocks().len()).then_some(&self.entry.footer));
            locations.retain(|location| !location.range().is_empty());
            let parts = environment
                .files
                .read_ranges(&name, &locations.iter().map(|location| location.range()).collect::<Vec<_>>())
                .await?;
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

    fn cache_key(&self, block: usize, column: usize) -> CacheKey {
        CacheKey { run: self.entry.id, block: block as u32, column: column as u32 }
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
