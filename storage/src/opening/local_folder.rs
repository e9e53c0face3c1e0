//! The local folder that holds the delta of a database at a URL.
//!
//! Each opening has a random name, which its manifests carry. A local delta continues the database
//! only if the newest manifest is by an opening that used that folder.

use std::io::Write;
use std::path::{Path, PathBuf};

use merged_index_columns::{Error, OnPath, Result};
use serde::{Deserialize, Serialize};

use crate::delta::DELTA;
use crate::files::{is_litter, names_in, sync_path};
use crate::lock_file::{LOCK_FILE, LockFile};

const WRITER_FILE: &str = "WRITER";
const ABANDONED: &str = "abandoned-";

#[derive(Serialize, Deserialize)]
struct Owner {
    url: String,
    writers: Vec<u64>,
}

impl Owner {
    fn of(folder: &Path) -> Result<Option<Self>> {
        let file = folder.join(WRITER_FILE);
        let bytes = file.exists().then(|| std::fs::read(&file).on(&file)).transpose()?;
        bytes
            .map(|bytes| serde_json::from_slice(&bytes))
            .transpose()
            .map_err(|cause| Error::damaged(file.display(), cause))
    }
}

/// The folder that the opening `previous` used, or else one for this database alone. It must outlast
/// a restart, so it is no temporary folder. Also returns a warning for each other folder of this URL
/// that has commits, which the database therefore lacks.
pub(super) fn usual_folder(url: &str, identity: u64, previous: u64) -> Result<(PathBuf, Vec<String>)> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let state = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    let state =
        state.ok_or_else(|| Error::invalid("there is no home folder for recent changes: name a local folder"))?;
    let state = state.join("merged-index");
    let owned = |name: String| {
        let folder = state.join(name);
        Some((Owner::of(&folder).ok()?.filter(|owner| owner.url == url)?, folder))
    };
    let known: Vec<_> = names_in(&state)?.into_iter().filter_map(owned).collect();
    let folder = match known.iter().find(|(owner, _)| owner.writers.contains(&previous)) {
        Some((_, folder)) => folder.clone(),
        None => state.join(format!("{identity:016x}-{:08x}", crc32fast::hash(url.as_bytes()))),
    };
    let is_stranded = |other: &PathBuf| *other != folder && has_commits(other) && !LockFile::is_held(other);
    let warning = |other: PathBuf| {
        format!(
            "{} holds commits that were made at {url}, but not to the database that is there now: remove that folder \
             unless they belong to a store at another endpoint",
            other.display()
        )
    };
    let warnings = known.into_iter().map(|(_, other)| other).filter(is_stranded).map(warning).collect();
    Ok((folder, warnings))
}

fn has_commits(folder: &Path) -> bool {
    names_in(&folder.join(DELTA)).is_ok_and(|names| !names.is_empty())
}

pub(super) fn lock_folder(folder: &Path) -> Result<(PathBuf, LockFile)> {
    let is_ours = |name: &String| [LOCK_FILE, DELTA, WRITER_FILE, ABANDONED].iter().any(|ours| name.starts_with(ours));
    if !names_in(folder)?.iter().all(|name| is_ours(name) || is_litter(name)) {
        return Err(Error::invalid(format!("{} cannot be the local folder: it holds other files", folder.display())));
    }
    std::fs::create_dir_all(folder).on(folder)?;
    let folder = folder.canonicalize().on(folder)?;
    folder.ancestors().skip(1).take(3).for_each(|parent| _ = sync_path(parent));
    LockFile::acquire(&folder).map(|lock| (folder, lock))
}

/// Records that the folder continues `previous`'s manifests, and `writer`'s. Returns a warning if it
/// had commits of another history.
pub(super) fn adopt_folder(
    folder: &Path,
    lock: &LockFile,
    url: String,
    previous: u64,
    writer: u64,
) -> Result<Option<String>> {
    let (file, delta, owner, mut warning) = (folder.join(WRITER_FILE), folder.join(DELTA), Owner::of(folder)?, None);
    if let Some(Owner { url: other, .. }) = owner.as_ref().filter(|owner| owner.url != url) {
        return Err(Error::invalid(format!("{} is the local folder of {other}: name another", folder.display())));
    }
    let mut writers =
        owner.map(|owner| owner.writers).filter(|writers| writers.contains(&previous)).unwrap_or_default();
    if writers.is_empty() {
        if has_commits(folder) {
            let aside = folder.join(format!("{ABANDONED}{writer:016x}"));
            std::fs::rename(&delta, &aside).on(&delta)?;
            warning = Some(format!(
                "{url} was taken over or replaced, and lacks the commits made here after the last checkpoint: they are set aside in {}",
                aside.display()
            ));
        }
        lock.reset_witness()?;
    }
    std::fs::create_dir_all(&delta).on(&delta)?;
    sync_path(folder)?;

    // Openings that failed stay listed, since a manifest of theirs may yet arrive.
    writers.drain(..writers.iter().position(|&known| known == previous).unwrap_or_default());
    writers.push(writer);
    let draft = file.with_extension("draft");
    let owner = serde_json::to_vec(&Owner { url, writers }).map_err(Error::refused)?;
    let write = std::fs::File::create(&draft).and_then(|mut out| out.write_all(&owner).and_then(|()| out.sync_all()));
    write.and_then(|()| std::fs::rename(&draft, &file)).on(&file)?;
    sync_path(folder).map(|()| warning)
}
