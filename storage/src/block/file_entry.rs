//! What a manifest says of one file of a run.

use merged_index_columns::Result;
use merged_index_columns::key::{KeyRange, Position};
use serde::{Deserialize, Serialize};

use super::footer::{Footer, Location, Part};

pub(crate) const RUNS: &str = "runs";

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

impl FileEntry {
    pub fn name_of(id: u64) -> String {
        format!("{RUNS}/{id:016x}")
    }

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
