//! One file of a run: what the manifest says of it, and its bytes.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use merged_index_columns::key::KeyRange;
use merged_index_columns::{Cause, Error, ErrorKind, Result};

use crate::block::{FileEntry, Footer};
use crate::environment::{Disposal, Environment, Garbage};
use crate::files::HeldFile;
use crate::manifest::Manifest;

pub(crate) struct RunFile {
    pub entry: FileEntry,
    held: Option<Arc<HeldFile>>,
    /// A footer of format version 1 can be too large for the cache, and so stays once it is read.
    pub(super) large_footer: OnceLock<Arc<Footer>>,
    _disposal: Disposal,
}

impl RunFile {
    /// It is removed when it is dropped.
    pub fn new(environment: &Environment, entry: FileEntry, held: Option<HeldFile>) -> Arc<Self> {
        Self::with_disposal(environment.dispose_on_drop(Garbage::File(entry.id)), entry, held)
    }

    pub(super) fn with_disposal(_disposal: Disposal, entry: FileEntry, held: Option<HeldFile>) -> Arc<Self> {
        Arc::new(Self { entry, held: held.map(Arc::new), large_footer: OnceLock::new(), _disposal })
    }

    pub fn extent(&self) -> &KeyRange {
        &self.entry.extent
    }

    /// Returns the number of requests too.
    pub(super) async fn read(&self, environment: &Environment, ranges: &[Range<u64>]) -> Result<(Vec<Bytes>, usize)> {
        match environment.files.read_ranges(&FileEntry::name_of(self.entry.id), self.held.as_ref(), ranges).await {
            Err(error) => Err(Self::explained(self.entry.id, environment, error).await),
            read => read,
        }
    }

    /// A missing file is no damage if a writer elsewhere has replaced it.
    pub async fn explained(id: u64, environment: &Environment, error: Error) -> Error {
        let has_other_writer = environment.options.read_only || environment.files.is_remote();
        if error.is_missing()
            && has_other_writer
            && let Ok(Some((_, newest))) = Manifest::newest(&environment.files).await
            && newest.files().all(|entry| entry.id != id)
        {
            let message = format!(
                "this read has outlasted its grace period, and the writer has removed {}: run it again, or give the \
                 writer a longer reader_grace",
                environment.files.describe(&FileEntry::name_of(id))
            );
            return Error::new(ErrorKind::Busy, message);
        }
        error
    }

    pub(super) fn damaged(&self, environment: &Environment, cause: impl Into<Cause>) -> Error {
        Error::damaged(environment.files.describe(&FileEntry::name_of(self.entry.id)), cause)
    }
}
