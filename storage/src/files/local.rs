//! What `object_store` leaves out on a local disk.

use std::fs::File;
use std::io::{ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use merged_index_columns::{Error, OnPath, Result};
use parking_lot::Mutex;

static HELD: AtomicU64 = AtomicU64::new(0);

/// An open file, which can still be read after the writer has removed it.
pub(crate) struct HeldFile(Mutex<File>);

impl HeldFile {
    /// `None` once they take a quarter of the files that the process may have open.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        if HELD.load(Ordering::Relaxed) >= open_files_limit() / 4 {
            return Ok(None);
        }
        let file = match File::open(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Err(Error::missing(path.display())),
            file => file.on(path)?,
        };
        HELD.fetch_add(1, Ordering::Relaxed);
        Ok(Some(Self(Mutex::new(file))))
    }

    /// Blocks. A range past the end comes back short.
    pub fn read_ranges(&self, ranges: &[Range<u64>]) -> std::io::Result<Vec<Bytes>> {
        let mut file = self.0.lock();
        let read = |range: &Range<u64>| {
            let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
            file.seek(SeekFrom::Start(range.start))?;
            (&mut *file).take(range.end - range.start).read_to_end(&mut bytes).map(|_| bytes.into())
        };
        ranges.iter().map(read).collect()
    }
}

impl Drop for HeldFile {
    fn drop(&mut self) {
        HELD.fetch_sub(1, Ordering::Relaxed);
    }
}

#[cfg(unix)]
fn open_files_limit() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: 256, rlim_max: 256 };
    // SAFETY: the pointer is to a value of the type that the call fills.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    limit.rlim_cur
}

#[cfg(not(unix))]
fn open_files_limit() -> u64 {
    u64::MAX
}

/// Whether it is a name that systems and tools leave in a folder that is otherwise empty.
pub(crate) fn is_litter(name: &str) -> bool {
    [
        "lost+found",
        ".DS_Store",
        "Thumbs.db",
        "desktop.ini",
        ".gitkeep",
        ".keep",
        "System Volume Information",
        "$RECYCLE.BIN",
    ]
    .contains(&name)
}

/// Makes a file's contents, or a folder's list of names, survive a power cut.
pub(crate) fn sync_path(path: &Path) -> Result<()> {
    if cfg!(windows) && path.is_dir() {
        return Ok(());
    }
    File::options().read(true).write(cfg!(windows)).open(path).and_then(|file| file.sync_all()).on(path)
}

pub(crate) fn sync_tree(folder: &Path) -> Result<()> {
    for name in names_in(folder)? {
        let path = folder.join(name);
        if path.is_dir() { sync_tree(&path)? } else { sync_path(&path)? }
    }
    sync_path(folder)
}

/// The sorted names in a local folder. A missing folder has none.
pub(crate) fn names_in(folder: &Path) -> Result<Vec<String>> {
    let entries = match std::fs::read_dir(folder) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.on(folder)?,
    };
    let names = entries.map(|entry| entry.map(|entry| entry.file_name().to_string_lossy().into_owned()));
    let mut names = names.collect::<Result<Vec<_>, _>>().on(folder)?;
    names.sort();
    Ok(names)
}
