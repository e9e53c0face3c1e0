//! One file of a run: what the manifest says of it, and its bytes.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::footer::{Footer, Location};
use super::{Part, RUNS};
use crate::environment::{Disposal, Environment, Garbage};
use crate::error::{Error, ErrorKind, Result};
use crate::files::HeldFile;
use crate::key::{KeyRange, Position};
use crate::manifest::Manifest;

/// A file ends after this many blocks, however small, which bounds its footer.
pub(crate) const MAX_BLOCKS: u64 = 128;

/// The footers' checksums tie the file to the manifest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FileEntry {
    pub id: u64,
    #[serde(with = "whole_keys")]
    pub extent: KeyRange,
    pub footer: Location,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lone_footer: Option<Location>,
    /// Whether it is a run of format version 1 that is larger than a file should be.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_whole_run: bool,
    pub blocks: u64,
    pub keys: u64,
    pub tombstones: u64,
    /// For each member, tombstones included.
    pub rows: Vec<u64>,
    /// For each member, the keys under which it has a row.
    pub member_keys: Vec<u64>,
}

pub(crate) struct RunFile {
    pub entry: FileEntry,
    held: Option<Arc<HeldFile>>,
    /// A footer of format version 1 can be too large for the cache, and so stays once it is read.
    pub(super) large_footer: OnceLock<Arc<Footer>>,
    _disposal: Disposal,
}

impl FileEntry {
    /// The main footer comes first. `None` if there are no blocks.
    pub fn of(id: u64, footers: &[(Location, &Footer)]) -> Option<Self> {
        let blocks: Vec<_> = footers.iter().flat_map(|(_, footer)| &footer.blocks).collect();
        let members = blocks.first()?.members.len();
        let of_members = |count: fn(&super::footer::MemberMeta) -> u32| -> Vec<u64> {
            let sum =
                |member| blocks.iter().filter_map(|block| block.members.get(member)).map(count).map(u64::from).sum();
            (0..members).map(sum).collect()
        };
        Some(Self {
            id,
            extent: KeyRange {
                start: blocks.iter().map(|block| &block.extent.start).min()?.clone(),
                end: blocks.iter().map(|block| &block.extent.end).max()?.clone(),
            },
            footer: footers[0].0,
            lone_footer: footers.get(1).map(|(location, _)| *location),
            is_whole_run: false,
            blocks: blocks.len() as u64,
            keys: blocks.iter().map(|block| u64::from(block.keys - u32::from(block.extent.start.splits_key()))).sum(),
            tombstones: of_members(|member| member.tombstones).iter().sum(),
            rows: of_members(|member| member.rows),
            member_keys: of_members(|member| member.keys),
        })
    }

    pub fn footer_of(&self, part: Part) -> Option<Location> {
        if part == Part::Main { Some(self.footer) } else { self.lone_footer }
    }

    pub fn bytes(&self) -> u64 {
        self.lone_footer.unwrap_or(self.footer).range().end
    }

    pub fn entries(&self) -> u64 {
        self.rows.iter().sum()
    }

    /// Whether two such files would fit in one.
    pub fn is_small(&self, file_bytes: usize) -> bool {
        self.bytes() < file_bytes as u64 / 2 && self.blocks < MAX_BLOCKS / 2
    }
}

impl RunFile {
    pub fn name_of(id: u64) -> String {
        format!("{RUNS}/{id:016x}")
    }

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
        match environment.files.read_ranges(&Self::name_of(self.entry.id), self.held.as_ref(), ranges).await {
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
                environment.files.describe(&Self::name_of(id))
            );
            return Error::new(ErrorKind::Busy, message);
        }
        error
    }

    pub(super) fn damaged(&self, environment: &Environment, cause: impl std::fmt::Display) -> Error {
        Error::damaged(environment.files.describe(&Self::name_of(self.entry.id)), cause)
    }
}

/// A range that splits no key, as the bytes of its two ends in hexadecimal.
mod whole_keys {
    use serde::{Deserializer, Serializer};

    use super::*;

    pub fn serialize<S: Serializer>(range: &KeyRange, serializer: S) -> Result<S::Ok, S::Error> {
        [hex::encode(&range.start.key), hex::encode(&range.end.key)].serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<KeyRange, D::Error> {
        let position = |text| hex::decode(text).map(|key| Position::before(&key)).map_err(serde::de::Error::custom);
        let [start, end] = <[String; 2]>::deserialize(deserializer)?;
        Ok(KeyRange { start: position(start)?, end: position(end)? })
    }
}
