//! Finds, reads and checks a manifest's file, of any format version.

use merged_index_columns::{Error, Result};

use super::Manifest;
use super::version_1::OldManifest;
use crate::files::Files;

pub const FORMAT_VERSION: u32 = 2;
pub(crate) const MANIFESTS: &str = "manifests";
const MAGIC: &str = "datafusion-merged-index";

impl Manifest {
    pub async fn read(files: &Files, number: u64) -> Result<Self> {
        let name = Self::file_name(number);
        Self::from_bytes(&files.read(&name).await?, &files.describe(&name), files).await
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
        let body = serde_json::to_vec(self).map_err(Error::refused)?;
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
