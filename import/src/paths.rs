//! From a path to the files of a load, and the Hive partitions that their folders name.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use percent_encoding::percent_decode_str;

use crate::input::{Format, starts_like_parquet};
use crate::{Result, counted};

/// The name that stands for NULL in a partition's folder, in any letter case. DataFusion refuses to write
/// Hive's own, which is in capitals.
pub const NULL_PARTITION: &str = "__hive_default_partition__";

pub struct Listing {
    /// In order of name.
    pub files: Vec<PathBuf>,
    /// How many parts of the path were written out, before any wildcard.
    fixed_parts: usize,
    others: Vec<PathBuf>,
    folders: HashSet<PathBuf>,
}

pub struct Partition {
    pub name: String,
    pub value: Option<String>,
    /// Whether the path names it, so that it is the same for all the files.
    pub is_fixed: bool,
}

impl Listing {
    /// The file itself, the data files under a folder, or the matches of a glob.
    pub fn of(path: &str) -> Result<Self> {
        if path.strip_prefix("file://").is_none() && path.contains("://") {
            return Err(
                "only local files can be loaded this way: use INSERT INTO … SELECT * FROM an external table".into()
            );
        }
        let path = path.trim_start_matches("file://");
        let home = path.strip_prefix("~/").zip(std::env::home_dir());
        let path: PathBuf = home.map_or_else(|| path.into(), |(rest, home)| home.join(rest));
        let is_fixed =
            |part: &Component| path.exists() || !part.as_os_str().to_string_lossy().contains(['*', '?', '[']);
        let fixed_parts = parts_of(&path).take_while(is_fixed).count();
        let mut listing = Self { files: Vec::new(), fixed_parts, others: Vec::new(), folders: HashSet::new() };
        let matches = match path.exists() {
            true => vec![path.clone()],
            false => glob::glob(&path.to_string_lossy())?.collect::<Result<_, _>>()?,
        };
        let wants_hidden = parts_of(&path).skip(fixed_parts).any(is_hidden);
        for found in matches {
            match found {
                _ if !wants_hidden && parts_of(&found).skip(fixed_parts).any(is_hidden) => listing.pass_over(found),
                _ if found.is_dir() => listing.add_folder(&found)?,
                _ => listing.files.push(found),
            }
        }
        listing.files.sort();
        listing.files.dedup();
        listing.others.sort();
        listing.others.dedup();
        listing.others.retain(|other| listing.files.binary_search(other).is_err());
        if listing.files.is_empty() {
            Err("there is no such file, or no data file matches".into())
        } else {
            Ok(listing)
        }
    }

    fn add_folder(&mut self, folder: &Path) -> Result<()> {
        // A link may lead back to where we have been.
        if !self.folders.insert(folder.canonicalize()?) {
            return Ok(());
        }
        for entry in std::fs::read_dir(folder)? {
            match entry?.path() {
                path if path.components().next_back().is_some_and(is_hidden) => self.pass_over(path),
                path if path.is_dir() => self.add_folder(&path)?,
                path if Format::of_path(&path).is_some() || starts_like_parquet(&path) => self.files.push(path),
                path => self.others.push(path),
            }
        }
        Ok(())
    }

    /// A marker such as `_SUCCESS` is not worth a word, but a hidden file of data is.
    fn pass_over(&mut self, hidden: PathBuf) {
        self.others.extend(Format::of_path(&hidden).map(|_| hidden));
    }

    pub fn note(&self) -> Option<String> {
        let count = counted(self.others.len() as u64, "file");
        Some(format!("passed over {count} that may hold no data, such as {}", self.others.first()?.display()))
    }

    pub fn partitions_of(&self, file: &Path) -> Vec<Partition> {
        let decoded = |text: &str| percent_decode_str(text).decode_utf8().map_or(text.into(), |text| text.into_owned());
        let partition = |(place, part): (usize, Component)| {
            let (name, value) = part.as_os_str().to_str()?.split_once('=').filter(|(name, _)| !name.is_empty())?;
            let value = (!value.eq_ignore_ascii_case(NULL_PARTITION)).then(|| decoded(value));
            Some(Partition { name: decoded(name), value, is_fixed: place < self.fixed_parts })
        };
        file.parent().into_iter().flat_map(parts_of).enumerate().filter_map(partition).collect()
    }
}

/// A glob's matches lose its leading `./`.
fn parts_of(path: &Path) -> impl Iterator<Item = Component<'_>> {
    path.components().filter(|part| *part != Component::CurDir)
}

fn is_hidden(part: Component) -> bool {
    let name = part.as_os_str().to_string_lossy();
    // Excel's lock files start with `~$`.
    matches!(part, Component::Normal(_))
        && (name.starts_with(['.', '_']) && !name.contains('=') || name.starts_with("~$"))
}
