//! The numbered file that names everything durable but the delta. The highest number counts.

mod version_1;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::catalog::{Catalog, IndexId, TableId};
use crate::environment::Environment;
use crate::error::{Error, Result};
use crate::files::Files;
use crate::options::{Layout, Store};
use crate::read::Version;
use crate::run::{FileEntry, Run, RunEntry};
use version_1::OldManifest;

pub const FORMAT_VERSION: u32 = 2;
pub(crate) const MANIFESTS: &str = "manifests";
const MAGIC: &str = "datafusion-merged-index";

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// Random, and the same in all of one database's manifests.
    pub identity: u64,
    pub store: Store,
    pub layout: Layout,
    pub catalog: Arc<Catalog>,
    /// Oldest first.
    pub runs: BTreeMap<IndexId, Vec<RunEntry>>,
    /// The runs contain every earlier generation of the delta.
    pub first_generation: u64,
    pub totals: Arc<Totals>,
    /// At a URL, the random name of the opening that wrote this.
    pub writer: u64,
    /// Replaced files that stay for readers, each until a time in milliseconds since 1970.
    pub retired: BTreeMap<u64, u64>,
}

/// The figures that each commit carries forward.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub commit: u64,
    pub next_row_id: u64,
    pub rows: BTreeMap<TableId, u64>,
    /// How far each change feed has been applied, and each sequence has counted.
    pub offsets: BTreeMap<String, String>,
}

impl Manifest {
    pub fn empty(store: Store, layout: Layout) -> Self {
        Self {
            identity: rand::random(),
            store,
            layout,
            catalog: Arc::default(),
            runs: BTreeMap::new(),
            first_generation: 0,
            totals: Arc::default(),
            writer: 0,
            retired: BTreeMap::new(),
        }
    }

    pub fn of(version: &Version, environment: &Environment) -> Self {
        let entries = |runs: &[Arc<Run>]| runs.iter().map(|run| run.entry()).collect();
        Self {
            catalog: version.catalog.clone(),
            runs: version.runs.iter().map(|(index, runs)| (*index, entries(runs))).collect(),
            first_generation: version.first_generation,
            totals: version.totals.clone(),
            identity: environment.identity,
            writer: environment.writer,
            ..Self::empty(environment.store, environment.layout)
        }
    }

    pub async fn read(files: &Files, number: u64) -> Result<Self> {
        let name = Self::file_name(number);
        Self::from_bytes(&files.read(&name).await?, &files.describe(&name), files).await
    }

    pub fn files(&self) -> impl Iterator<Item = &FileEntry> {
        self.runs.values().flatten().flat_map(|run| &run.files)
    }

    pub async fn newest_number(files: &Files) -> Result<Option<u64>> {
        Ok(numbers_among(&files.list(MANIFESTS).await?).pop())
    }

    pub async fn newest(files: &Files) -> Result<Option<(u64, Self)>> {
        // A folder's listing can miss both the file that is being added and the one being removed.
        let mut newest = Self::newest_number(files).await?;
        if newest.is_none() {
            newest = Self::newest_number(files).await?;
        }
        while let Some(number) = newest {
            match Self::read(files, number).await {
                Err(error) if error.is_missing() => {
                    newest = Self::newest_number(files).await?;
                    if newest == Some(number) {
                        return Err(error);
                    }
                }
                manifest => return Ok(Some((number, manifest?))),
            }
        }
        Ok(None)
    }

    pub fn file_name(number: u64) -> String {
        format!("{MANIFESTS}/{number:020}")
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let body = serde_json::to_vec(self).map_err(Error::invalid)?;
        Ok([format!("{MAGIC} {FORMAT_VERSION} {:08x}\n", crc32fast::hash(&body)).into_bytes(), body].concat())
    }

    pub async fn from_bytes(bytes: &[u8], file: &str, files: &Files) -> Result<Self> {
        let (header, body) = bytes.split_at(memchr::memchr(b'\n', bytes).map_or(0, |end| end + 1));
        let header = String::from_utf8_lossy(header);
        let mut words = header.split_whitespace();
        let (Some(MAGIC), Some(Ok(version))) = (words.next(), words.next().map(str::parse::<u32>)) else {
            return Err(Error::damaged(file, "it is not a manifest"));
        };
        if version > FORMAT_VERSION {
            return Err(Error::invalid(format!(
                "{file} has format version {version}, and this release reads versions up to {FORMAT_VERSION}: use a newer release"
            )));
        }
        if words.next() != Some(&format!("{:08x}", crc32fast::hash(body))) {
            return Err(Error::damaged(file, "its checksum does not match"));
        }
        let damaged = |cause| Error::damaged(file, cause);
        match version {
            1 => serde_json::from_slice::<OldManifest>(body).map_err(damaged)?.upgraded(files).await,
            _ => serde_json::from_slice(body).map_err(damaged),
        }
    }
}

/// The numbers of manifests, or of generations, among a folder's names.
pub(crate) fn numbers_among(names: &[String]) -> Vec<u64> {
    names.iter().filter(|name| name.len() == 20).filter_map(|name| name.parse().ok()).collect()
}
