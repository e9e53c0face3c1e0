//! A copy of the delta on which an opening is tried first. A store cuts its log at the first damage
//! as it opens, which would leave nothing to rescue.

use std::fs::File;
use std::io::{Read, Result, Seek, SeekFrom, Write};
use std::path::Path;

use tempfile::TempDir;

/// Only the rows layout has a larger delta, and copying that would take too long.
const MAX_BYTES: u64 = 1 << 30;
const PIECE_BYTES: usize = 64 << 10;

/// `None` if there is nothing to copy, or it cannot be copied.
pub(super) fn copy_of(delta: &Path) -> Option<TempDir> {
    let copy = || -> Result<_> {
        if !(1..=MAX_BYTES).contains(&bytes_in(delta)?) {
            return Ok(None);
        }
        let folder = tempfile::Builder::new().prefix("merged-index-trial-").tempdir()?;
        copy_tree(delta, folder.path()).map(|()| Some(folder))
    };
    copy().inspect_err(|cause| log::warn!("cannot try opening {} on a copy: {cause}", delta.display())).ok()?
}

fn bytes_in(path: &Path) -> Result<u64> {
    if !path.is_dir() {
        return Ok(path.metadata()?.len());
    }
    path.read_dir()?.map(|entry| bytes_in(&entry?.path())).sum()
}

fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    if !from.is_dir() {
        return copy_sparsely(File::open(from)?, File::create(to)?);
    }
    std::fs::create_dir_all(to)?;
    from.read_dir()?.try_for_each(|entry| entry.and_then(|entry| copy_tree(&entry.path(), &to.join(entry.file_name()))))
}

/// A store's log is mostly a hole.
fn copy_sparsely(mut from: File, mut to: File) -> Result<()> {
    let (mut piece, zeros) = (vec![0; PIECE_BYTES], vec![0; PIECE_BYTES]);
    loop {
        match from.read(&mut piece)? {
            0 => return to.set_len(from.stream_position()?),
            length if piece[..length] == zeros[..length] => _ = to.seek(SeekFrom::Current(length as i64))?,
            length => to.write_all(&piece[..length])?,
        }
    }
}
