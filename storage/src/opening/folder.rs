//! Opens a local folder for writing.

use std::path::{Path, PathBuf};

use merged_index_columns::{Error, OnPath, Result};
use tokio::sync::mpsc::UnboundedSender;

use super::checks::{check_kind, not_a_database};
use super::recovery::{Start, recover};
use crate::block::RUNS;
use crate::blocking::unblock;
use crate::delta::DELTA;
use crate::engine::Engine;
use crate::environment::Garbage;
use crate::files::{Files, is_litter, names_in, sync_path};
use crate::lock_file::{LOCK_FILE, LockFile};
use crate::manifest::{MANIFESTS, Manifest, numbers_among};
use crate::options::Options;

const FOLDERS: [&str; 3] = [MANIFESTS, RUNS, DELTA];
/// What other databases call one that does not outlast its handle.
const IN_MEMORY: &str = ":memory:";

pub(super) async fn open(folder: &Path, options: Options, garbage: UnboundedSender<Garbage>) -> Result<Engine> {
    let temporary =
        (folder == IN_MEMORY && !folder.exists()).then(|| tempfile::tempdir().on(&std::env::temp_dir())).transpose()?;
    let folder = temporary.as_ref().map_or(folder, |temporary| temporary.path()).to_owned();
    let (folder, mut lock, newest) = unblock(move || claim(&folder)).await?;
    lock.temporary = temporary;
    let files = Files::local(&folder)?;
    let (number, manifest) = match newest {
        Some(number) => (number, Manifest::read(&files, number).await?),
        None => {
            let manifest = Manifest::empty(options.store.unwrap_or_default(), options.layout.unwrap_or_default());
            files.create(&Manifest::file_name(0), manifest.to_bytes()?.into()).await?;
            (0, manifest)
        }
    };
    check_kind(&manifest, &options, &files)?;
    let runs = files.list(RUNS).await?;
    recover(Start { folder, lock, files, number, manifest, runs }, options, garbage).await
}

pub(super) fn full_path(folder: &Path) -> Result<PathBuf> {
    folder.canonicalize().on(folder)
}

/// Locks the folder, and returns its full path and its newest manifest's number.
fn claim(folder: &Path) -> Result<(PathBuf, LockFile, Option<u64>)> {
    let not_a_database = |why: &str| Err(not_a_database(folder.display(), why));
    if folder.exists() && !folder.is_dir() {
        return not_a_database("it is a file, and a database is a folder");
    }
    let is_ours = |name: &String| name == LOCK_FILE || FOLDERS.contains(&name.as_str());
    let mut names = names_in(folder)?;
    names.retain(|name| !is_litter(name));
    let was_locked = names.iter().any(|name| name == LOCK_FILE);
    if manifests_in(folder)?.is_empty() && !names.is_empty() && !(was_locked && names.iter().all(is_ours)) {
        return not_a_database("it holds other files, and no manifest");
    }
    std::fs::create_dir_all(folder).on(folder)?;
    let folder = full_path(folder)?;
    let lock = LockFile::acquire(&folder)?;
    let newest = manifests_in(&folder)?.pop();
    if newest.is_none() {
        if lock.witnessed_commit() > 0
            || !names_in(&folder.join(RUNS))?.is_empty()
            || !names_in(&folder.join(DELTA))?.is_empty()
        {
            return Err(Error::damaged(folder.join(MANIFESTS).display(), "the database has data and no manifest"));
        }
        folder.parent().map(sync_path).transpose()?;
    }
    // A copy made by a tool that drops empty folders lacks some.
    FOLDERS.iter().try_for_each(|name| std::fs::create_dir_all(folder.join(name)).on(&folder))?;
    sync_path(&folder)?;
    Ok((folder, lock, newest))
}

fn manifests_in(database: &Path) -> Result<Vec<u64>> {
    let folder = database.join(MANIFESTS);
    Ok(if folder.is_dir() { numbers_among(&names_in(&folder)?) } else { Vec::new() })
}
