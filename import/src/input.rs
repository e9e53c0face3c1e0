//! From a path to files, and from a file to its bytes and format.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::Result;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Csv,
    Json,
    Parquet,
    Arrow,
}

impl Format {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "csv" | "tsv" | "tab" => Self::Csv,
            "json" | "jsonl" | "ndjson" => Self::Json,
            "parquet" => Self::Parquet,
            "arrow" | "arrows" | "ipc" | "feather" => Self::Arrow,
            _ => return None,
        })
    }

    fn of_path(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        let name =
            [".gz", ".gzip", ".zst", ".zstd"].iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(&name);
        Self::named(name.rsplit_once('.')?.1)
    }
}

/// Whether `path` names local CSV or JSON files, or a folder of them.
pub fn is_text_file(path: &str) -> bool {
    let is_text = |file: &PathBuf| {
        matches!(Format::of_path(file), Some(Format::Csv | Format::Json))
            || file.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("txt"))
    };
    !path.contains("://") && (is_text(&path.into()) || files_at(path).is_ok_and(|files| files.iter().all(is_text)))
}

/// The file itself, the data files under a folder, or the matches of a glob, in order of name.
pub(crate) fn files_at(path: &str) -> Result<Vec<PathBuf>> {
    if path.strip_prefix("file://").is_none() && path.contains("://") {
        return Err("only local files can be loaded this way: use INSERT INTO … SELECT * FROM an external table".into());
    }
    let path = path.trim_start_matches("file://");
    let path =
        path.strip_prefix("~/").zip(std::env::home_dir()).map_or_else(|| path.into(), |(rest, home)| home.join(rest));
    let matches =
        if path.exists() { vec![path] } else { glob::glob(&path.to_string_lossy())?.collect::<Result<_, _>>()? };
    let mut files = Vec::new();
    for path in matches {
        if path.is_dir() { add_data_files(&path, &mut files)? } else { files.push(path) }
    }
    files.sort();
    files.dedup();
    if files.is_empty() { Err("there is no such file, or no data file matches".into()) } else { Ok(files) }
}

fn add_data_files(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    for entry in std::fs::read_dir(folder)? {
        let entry = entry?;
        match entry.path() {
            _ if entry.file_name().to_string_lossy().starts_with(['.', '_']) => {}
            path if entry.file_type()?.is_dir() => add_data_files(&path, files)?,
            path => files.extend(Format::of_path(&path).map(|_| path)),
        }
    }
    Ok(())
}

pub(crate) struct Input {
    pub path: PathBuf,
    /// What a pipe gave, since it cannot be read twice.
    copy: Option<NamedTempFile>,
}

impl Input {
    pub fn new(path: PathBuf) -> Result<Self> {
        let mut copy = (!path.metadata()?.is_file()).then(NamedTempFile::new).transpose()?;
        copy.iter_mut().try_for_each(|copy| std::io::copy(&mut File::open(&path)?, copy).map(drop))?;
        Ok(Self { path, copy })
    }

    fn file(&self) -> Result<File> {
        Ok(File::open(self.copy.as_ref().map_or(&*self.path, NamedTempFile::path))?)
    }

    /// Decompressed, and whether that was needed. The first bytes tell, whatever the name.
    fn unpacked(&self) -> Result<(Box<dyn Read>, bool)> {
        let mut bytes = BufReader::new(self.file()?);
        Ok(match bytes.fill_buf()? {
            [0x1F, 0x8B, ..] => (Box::new(flate2::bufread::MultiGzDecoder::new(bytes)), true),
            [0x28, 0xB5, 0x2F, 0xFD, ..] => (Box::new(zstd::Decoder::with_buffer(bytes)?), true),
            _ => (Box::new(bytes), false),
        })
    }

    pub fn bytes(&self) -> Result<Box<dyn Read>> {
        Ok(self.unpacked()?.0)
    }

    pub fn seekable(&self) -> Result<File> {
        let (mut bytes, true) = self.unpacked()? else { return self.file() };
        let mut copy = tempfile::tempfile()?;
        std::io::copy(&mut bytes, &mut copy)?;
        copy.rewind()?;
        Ok(copy)
    }

    pub fn head(&self) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.bytes()?.take(4096).read_to_end(&mut head)?;
        Ok(head)
    }

    pub fn format(&self) -> Result<Format> {
        let head = self.head()?;
        Ok(match (&head[..], Format::of_path(&self.path)) {
            ([b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..], _) => {
                return Err("it is a workbook or a zip archive: save or unpack it as CSV".into());
            }
            ([b'P', b'A', b'R', b'1', 0x15 | 0x19, ..], _) => Format::Parquet,
            ([b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xFF, 0xFF, 0xFF, 0xFF, ..], _) => Format::Arrow,
            (_, Some(format)) => format,
            _ if head.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'{') => Format::Json,
            _ => Format::Csv,
        })
    }
}
