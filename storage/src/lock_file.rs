//! The file that keeps other processes out, and bears witness to the last durable commit.
//!
//! A store takes a damaged log for a torn one, and drops its tail in silence. The witness is
//! written after each commit is durable, so finding fewer commits than it names means damage.

use std::fs::{File, Metadata, TryLockError};
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use merged_index_columns::{Error, ErrorKind, OnPath, Result};
use tempfile::TempDir;

pub(crate) const LOCK_FILE: &str = "LOCK";
/// Long enough for a holder that is closing to finish.
const PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct LockFile {
    file: File,
    path: PathBuf,
    #[cfg_attr(not(unix), expect(dead_code))]
    held: Metadata,
    /// The folder of a database that is to go when it closes.
    pub temporary: Option<TempDir>,
}

impl LockFile {
    pub fn acquire(folder: &Path) -> Result<Self> {
        let path = folder.join(LOCK_FILE);
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path).on(&path)?;
        if !lock_within(&file, PATIENCE).on(&path)? {
            let message = format!("database {} is in use: another process or handle has it open", folder.display());
            return Err(Error::new(ErrorKind::Busy, message));
        }
        Ok(Self { held: file.metadata().on(&path)?, file, path, temporary: None })
    }

    pub fn is_held(folder: &Path) -> bool {
        File::open(folder.join(LOCK_FILE)).is_ok_and(|file| file.try_lock_shared().is_err())
    }

    /// Whether the folder is still the one that was locked, and has not been removed or replaced.
    #[cfg(unix)]
    pub fn is_in_place(&self) -> bool {
        use std::os::unix::fs::MetadataExt;
        match device_and_inode(&self.path) {
            Ok(named) => (self.held.dev(), self.held.ino()) == named,
            Err(cause) => cause.kind() != std::io::ErrorKind::NotFound,
        }
    }

    /// An open file keeps its folder from being removed.
    #[cfg(not(unix))]
    pub fn is_in_place(&self) -> bool {
        true
    }

    /// Zero if there is no readable witness.
    pub fn witnessed_commit(&self) -> u64 {
        let (mut commit, mut checksum) = ([0; 8], [0; 4]);
        let read = (&self.file)
            .rewind()
            .and_then(|()| (&self.file).read_exact(&mut commit))
            .and_then(|()| (&self.file).read_exact(&mut checksum));
        if read.is_ok() && crc32fast::hash(&commit).to_le_bytes() == checksum { u64::from_le_bytes(commit) } else { 0 }
    }

    pub fn reset_witness(&self) -> Result<()> {
        self.file.set_len(0).and_then(|()| self.file.sync_all()).on(&self.path)
    }

    /// The commit is durable whether or not this succeeds.
    pub fn witness(&self, commit: u64) {
        let commit = commit.to_le_bytes();
        let record = [&commit[..], &crc32fast::hash(&commit).to_le_bytes()].concat();
        #[cfg(unix)]
        let written = std::os::unix::fs::FileExt::write_all_at(&self.file, &record, 0);
        #[cfg(not(unix))]
        let written = (&self.file).rewind().and_then(|()| std::io::Write::write_all(&mut &self.file, &record));
        if let Err(cause) = written {
            log::warn!("cannot write {}: {cause}", self.path.display());
        }
    }
}

/// Blocks. Returns whether it got the lock.
pub(crate) fn lock_within(file: &File, patience: Duration) -> std::io::Result<bool> {
    let start = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::Error(cause)) => return Err(cause),
            Err(TryLockError::WouldBlock) if start.elapsed() < patience => std::thread::sleep(Duration::from_millis(2)),
            Err(TryLockError::WouldBlock) => return Ok(false),
        }
    }
}

/// Once a file's times have been asked for, Linux gives its next write a new one. For the witness, that would add a
/// write of the inode to the next sync.
#[cfg(unix)]
fn device_and_inode(path: &Path) -> std::io::Result<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{AtFlags, CWD, StatxFlags, makedev, statx};
        if let Ok(own) = statx(CWD, path, AtFlags::empty(), StatxFlags::INO) {
            return Ok((makedev(own.stx_dev_major, own.stx_dev_minor), own.stx_ino));
        }
    }
    path.metadata().map(|own| (own.dev(), own.ino()))
}
