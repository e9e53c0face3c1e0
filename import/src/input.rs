//! From a file to its bytes and format.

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
    Workbook,
}

impl Format {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "csv" | "tsv" | "tab" => Self::Csv,
            "json" | "jsonl" | "ndjson" => Self::Json,
            "parquet" => Self::Parquet,
            "arrow" | "arrows" | "ipc" | "feather" => Self::Arrow,
            "xlsx" | "xlsm" => Self::Workbook,
            _ => return None,
        })
    }

    pub fn of_path(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        let name = [".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz"]
            .iter()
            .find_map(|suffix| name.strip_suffix(suffix))
            .unwrap_or(&name);
        Self::named(name.rsplit_once('.')?.1)
    }
}

/// Whether a name in a statement is that of a file or a folder, and so cannot be meant for a missing table.
pub fn looks_like_path(name: &str) -> bool {
    let path = Path::new(name);
    name.contains(std::path::is_separator)
        || !path.is_dir() && (Format::of_path(path).is_some() || name.contains('.') && path.is_file())
}

/// Hive and its kin give their files no extension.
pub(crate) fn starts_like_parquet(path: &Path) -> bool {
    let mut start = [0; 4];
    path.is_file() && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == *b"PAR1"
}

pub(crate) struct Input {
    pub path: PathBuf,
    /// What a pipe gave, since it cannot be read twice, or a workbook's sheet as text.
    copy: Option<NamedTempFile>,
}

impl Input {
    pub fn new(path: PathBuf) -> Result<Self> {
        let mut copy = (!path.metadata()?.is_file()).then(NamedTempFile::new).transpose()?;
        copy.iter_mut().try_for_each(|copy| std::io::copy(&mut File::open(&path)?, copy).map(drop))?;
        Ok(Self { path, copy })
    }

    pub fn replace_by(&mut self, copy: NamedTempFile) {
        self.copy = Some(copy);
    }

    fn file(&self) -> Result<File> {
        Ok(File::open(self.copy.as_ref().map_or(&*self.path, NamedTempFile::path))?)
    }

    /// Decompressed, and whether that was needed. The first bytes tell, whatever the name.
    fn unpacked(&self) -> Result<(Box<dyn Read>, bool)> {
        let mut bytes = BufReader::new(self.file()?);
        Ok(match bytes.fill_buf()? {
            [0x1F, 0x8B, ..] => (Box::new(flate2::bufread::MultiGzDecoder::new(bytes)), true),
            // The second is a frame that is to be skipped, which `pzstd` starts with.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                (Box::new(zstd::Decoder::with_buffer(bytes)?), true)
            }
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', _, 0x17, 0x72, ..] => {
                (Box::new(bzip2::bufread::MultiBzDecoder::new(bytes)), true)
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
                (Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(bytes)), true)
            }
            _ => (Box::new(bytes), false),
        })
    }

    pub fn bytes(&self) -> Result<Box<dyn Read>> {
        Ok(self.unpacked()?.0)
    }

    pub fn is_packed(&self) -> Result<bool> {
        Ok(self.unpacked()?.1)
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
        let marks: Vec<_> = head.iter().copied().filter(u8::is_ascii_graphic).take(2).collect();
        Ok(match (&head[..], Format::of_path(&self.path)) {
            ([b'P', b'K', 3, 4, ..], _) => Format::Workbook,
            ([0xD0, 0xCF, 0x11, 0xE0, ..], _) => {
                return Err("it is an old or encrypted workbook: save it as .xlsx with no password, or as CSV".into());
            }
            ([b'P', b'A', b'R', b'1', 0x15 | 0x19, ..], _) => Format::Parquet,
            ([b'P', b'A', b'R', b'E' | b'1', _, _, 0, 0, ..], _) => {
                return Err("it is encrypted Parquet: write it again without encryption".into());
            }
            ([b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xFF, 0xFF, 0xFF, 0xFF, ..], _) => Format::Arrow,
            (_, Some(format)) => format,
            _ if matches!(marks[..], [b'{', ..] | [b'[', b'{' | b']']) => Format::Json,
            _ => Format::Csv,
        })
    }
}
