//! The blocks of a file that one footer lists. The footer is read on demand, and lives in the cache.

use std::ops::Range;
use std::sync::Arc;

use merged_index_columns::Result;
use merged_index_columns::key::{KeyRange, Position};

use super::RunFile;
use crate::block::{BlockMeta, Cut, Footer, Location, Part};
use crate::cache::CacheKey;
use crate::environment::Environment;
use crate::progress::Progress;

#[derive(Clone)]
pub(crate) struct Section {
    pub(super) file: Arc<RunFile>,
    part: Part,
    pub(super) footer: Arc<Footer>,
}

impl RunFile {
    /// `None` if the file has no such part.
    pub async fn section(self: &Arc<Self>, part: Part, environment: &Environment) -> Result<Option<Section>> {
        let Some(location) = self.entry.footer_of(part) else { return Ok(None) };
        let large = self.large_footer.get().cloned();
        let footer = match large.or_else(|| environment.cache.footer(self.entry.id, part)) {
            Some(footer) => footer,
            // Boxed, because the usual call should not pay for this future's size.
            None => match Box::pin(self.read_footer(location, environment)).await? {
                footer if self.entry.is_whole_run => self.large_footer.get_or_init(|| footer).clone(),
                footer => {
                    environment.cache.insert_footer(self.entry.id, part, footer.clone());
                    footer
                }
            },
        };
        Ok(Some(Section { file: self.clone(), part, footer }))
    }

    async fn read_footer(&self, location: Location, environment: &Environment) -> Result<Arc<Footer>> {
        let (bytes, _) = self.read(environment, &[location.range()]).await?;
        Footer::parse(location, &bytes[0]).map(Arc::new).map_err(|cause| self.damaged(environment, cause))
    }

    /// Reads the whole file, past the cache, and checks each checksum.
    pub async fn verify(&self, environment: &Environment) -> Result<()> {
        for location in [Part::Main, Part::Lone].into_iter().filter_map(|part| self.entry.footer_of(part)) {
            let footer = self.read_footer(location, environment).await?;
            for (number, block) in footer.blocks.iter().enumerate() {
                let mut locations: Vec<_> =
                    footer.columns.iter().filter_map(|column| column.locations.get(number)).collect();
                locations.retain(|location| !location.range().is_empty());
                let ranges: Vec<_> = locations.iter().map(|location| location.range()).collect();
                let (pieces, _) = self.read(environment, &ranges).await?;
                for (location, bytes) in locations.iter().zip(pieces) {
                    location.verify(&bytes).map_err(|cause| self.damaged(environment, cause))?;
                }
                Progress::advance(block.entries() as usize);
            }
        }
        Ok(())
    }
}

impl Section {
    pub fn blocks(&self) -> &[BlockMeta] {
        &self.footer.blocks
    }

    pub(super) fn cache_key(&self, block: usize, column: usize, cut: Cut) -> CacheKey {
        CacheKey {
            file: self.file.entry.id,
            part: self.part,
            block: block as u32,
            column: column as u32,
            cut,
            is_narrow: false,
            overlay: None,
        }
    }

    /// The block that would hold the entry just after `position`.
    pub fn block_at(&self, position: &Position) -> Option<usize> {
        let number = self.blocks().partition_point(|block| block.extent.end <= *position);
        self.blocks().get(number).filter(|block| block.extent.start <= *position).map(|_| number)
    }

    pub fn blocks_in(&self, range: &KeyRange) -> Range<usize> {
        range.overlapping(self.blocks(), |block| &block.extent)
    }
}
