//! Walks one part of a run's files for a scan, and opens each file only when it gets there.

use std::sync::Arc;

use merged_index_columns::Result;
use merged_index_columns::chunk::Chunk;
use merged_index_columns::key::KeyRange;

use super::Run;
use super::block_cursor::BlockCursor;
use super::reader::Reader;
use crate::block::{Part, SelectedMember, Want};
use crate::cache::CacheKey;
use crate::store::directed;

pub(crate) struct RunCursor {
    pub run: Arc<Run>,
    pub part: Part,
    /// With the number of its file.
    open: Option<(usize, BlockCursor)>,
    is_on_block: bool,
}

impl RunCursor {
    pub fn new(run: Arc<Run>, part: Part) -> Self {
        Self { run, part, open: None, is_on_block: false }
    }

    /// No range may lie behind the last, in the scan's direction.
    pub async fn seek(&mut self, range: &KeyRange, reader: &mut Reader) -> Result<()> {
        let mut files = self.run.files_in(range);
        match self.open {
            Some((open, _)) if reader.descending => files.end = files.end.min(open + 1),
            Some((open, _)) => files.start = files.start.max(open),
            None => {}
        }
        self.is_on_block = false;
        for number in directed(files, reader.descending) {
            if self.open.as_ref().is_none_or(|(open, _)| *open != number) {
                let Some(section) = self.run.files[number].section(self.part, &reader.environment).await? else {
                    continue;
                };
                self.open = Some((number, BlockCursor::new(section, self.open.as_ref().map(|(_, cursor)| cursor))));
            }
            if let Some((_, cursor)) = &mut self.open {
                cursor.seek(range, reader);
                self.is_on_block = cursor.extent().is_some();
            }
            if self.is_on_block {
                break;
            }
        }
        Ok(())
    }

    /// Has nothing until the next seek.
    pub fn pass(&mut self) {
        self.is_on_block = false;
    }

    fn blocks(&self) -> Option<&BlockCursor> {
        self.open.as_ref().filter(|_| self.is_on_block).map(|(_, cursor)| cursor)
    }

    pub fn extent(&self) -> Option<&KeyRange> {
        self.blocks()?.extent()
    }

    pub fn block_key(&self) -> Option<CacheKey> {
        self.blocks().map(BlockCursor::block_key)
    }

    pub fn may_have(&self, place: usize, selected: &SelectedMember) -> bool {
        self.blocks().is_some_and(|blocks| blocks.may_have(place, selected))
    }

    pub async fn load(&mut self, want: Want, reader: &mut Reader) -> Result<Option<Chunk>> {
        match &mut self.open {
            Some((_, cursor)) if self.is_on_block => cursor.load(want, reader).await.map(Some),
            _ => Ok(None),
        }
    }
}
