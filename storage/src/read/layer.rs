//! One sorted source of an index's entries, read a block or a page at a time.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures::TryStreamExt;
use futures::stream::BoxStream;
use merged_index_columns::Result;
use merged_index_columns::chunk::Chunk;
use merged_index_columns::key::KeyRange;
use parking_lot::Mutex;

use crate::block::{Part, SelectedMember, Want};
use crate::blocking::unblock;
use crate::cache::CacheKey;
use crate::delta::{Delta, Page, read_page};
use crate::options::Layout;
use crate::run::{Reader, Run, RunCursor};
use crate::store::StoreView;

/// Pages start small, so that a LIMIT does not decode a full one.
const FIRST_PAGE_ENTRIES: usize = 256;

/// Each time that scans have read this many more of a delta's entries, its checkpoint is considered.
const TOLL_STEP: u64 = 1 << 14;

pub(crate) enum Layer {
    Run(RunCursor),
    Paged(PageSource, Option<Page>),
}

pub(crate) enum PageSource {
    Store {
        view: Arc<dyn StoreView>,
        page_entries: usize,
        /// It keeps the store open.
        delta: Option<Delta>,
    },
    /// Ascending, with no gaps between their extents. The lock only makes a scan `Sync`.
    Stream(Mutex<BoxStream<'static, Result<Page>>>),
}

impl Layer {
    /// Oldest first.
    pub fn of_run(run: &Arc<Run>) -> impl Iterator<Item = Self> {
        run.parts().iter().map(|&part| Self::Run(RunCursor::new(run.clone(), part)))
    }

    pub fn run(&self) -> Option<&Arc<Run>> {
        if let Self::Run(cursor) = self { Some(&cursor.run) } else { None }
    }

    pub fn is_lone(&self) -> bool {
        matches!(self, Self::Run(cursor) if cursor.part == Part::Lone)
    }

    /// Whether they are parts of one run, and so have no key in common.
    pub fn shares_run(&self, other: &Self) -> bool {
        self.run().zip(other.run()).is_some_and(|(own, other)| Arc::ptr_eq(own, other))
    }

    pub fn of_delta(delta: &Delta) -> Self {
        Self::of_view(delta.view.clone(), Some(delta.clone()))
    }

    pub fn of_view(view: Arc<dyn StoreView>, delta: Option<Delta>) -> Self {
        Self::Paged(PageSource::Store { view, page_entries: FIRST_PAGE_ENTRIES, delta }, None)
    }

    pub fn of_pages(pages: BoxStream<'static, Result<Page>>) -> Self {
        Self::Paged(PageSource::Stream(Mutex::new(pages)), None)
    }

    /// Moves to the first block that overlaps `range`, in the scan's direction.
    pub async fn seek(&mut self, range: &KeyRange, reader: &mut Reader) -> Result<()> {
        match self {
            Self::Run(cursor) => cursor.seek(range, reader).await?,
            Self::Paged(_, Some(page)) if page.extent.overlaps(range) => {}
            Self::Paged(source, page) => *page = Some(source.read(range, reader).await?),
        }
        Ok(())
    }

    /// What the current block covers. The layer has nothing between the scan's position and it.
    pub fn extent(&self) -> Option<&KeyRange> {
        match self {
            Self::Run(cursor) => cursor.extent(),
            Self::Paged(_, page) => page.as_ref().filter(|page| page.chunk.is_some()).map(|page| &page.extent),
        }
    }

    /// What names the current block in the cache, if it is a run's.
    pub fn block_key(&self) -> Option<CacheKey> {
        if let Self::Run(cursor) = self { cursor.block_key() } else { None }
    }

    pub fn may_have(&self, place: usize, selected: &SelectedMember) -> bool {
        match self {
            Self::Run(cursor) => cursor.may_have(place, selected),
            Self::Paged(_, page) => {
                page.iter().flat_map(|page| &page.chunk).any(|chunk| chunk.members[place].row_count() > 0)
            }
        }
    }

    pub async fn load(&mut self, want: Want, reader: &mut Reader) -> Result<Option<Chunk>> {
        match self {
            Self::Run(cursor) => cursor.load(want, reader).await,
            Self::Paged(_, page) => Ok(page.as_ref().and_then(|page| page.chunk.clone())),
        }
    }
}

impl PageSource {
    async fn read(&mut self, range: &KeyRange, reader: &mut Reader) -> Result<Page> {
        let (selection, range, descending) = (reader.selection.clone(), range.clone(), reader.descending);
        match self {
            Self::Store { view, page_entries, delta } => {
                let (view, most) = (view.clone(), reader.environment.options.block_rows.max(1));
                let limit = most.min(*page_entries);
                *page_entries = limit * 2;
                let read = move || read_page(&*view, &selection, &range, descending, limit);
                let page = match reader.environment.layout {
                    // A delta that checkpoints keep small is in memory.
                    Layout::Columns => read()?,
                    Layout::Rows => unblock(read).await?,
                };
                let members = page.chunk.iter().flat_map(|chunk| &chunk.members);
                let rows = members.map(|rows| rows.row_count()).sum::<usize>();
                reader.metrics.delta_rows += rows;
                let toll = delta.as_ref().map(|delta| delta.generation.toll.fetch_add(rows as u64, Ordering::Relaxed));
                if toll.is_some_and(|before| before / TOLL_STEP != (before + rows as u64) / TOLL_STEP) {
                    reader.environment.toll_risen.notify_one();
                }
                Ok(page)
            }
            Self::Stream(pages) => loop {
                match pages.get_mut().try_next().await? {
                    Some(page) if page.extent.end <= range.start => {}
                    page => return Ok(page.unwrap_or(Page { extent: KeyRange::all(), chunk: None })),
                }
            },
        }
    }
}
