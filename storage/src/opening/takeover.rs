//! Opens a database at a URL for writing, which takes it from any writer that it has.
//!
//! Each opening has a random name, which its manifests carry. The local delta continues the
//! database only if the newest manifest is by an opening that used the same local folder.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::UnboundedSender;

use super::recovery::{Start, recover};
use super::{check_kind, not_a_database};
use crate::blocking::unblock;
use crate::delta::DELTA;
use crate::engine::Engine;
use crate::environment::Garbage;
use crate::error::{Error, ErrorKind, OnPath, Result};
use crate::files::{Files, Remote, names_in, sync_path};
use crate::lock_file::{LOCK_FILE, LockFile};
use crate::manifest::Manifest;
use crate::options::{Layout, Options};
use crate::run::RUNS;

/// Is created twice, to see that the store refuses it.
const PROBE: &str = "PROBE";
const WRITER_FILE: &str = "WRITER";
const ABANDONED: &str = "abandoned-";
const ATTEMPTS: usize = 10;

#[derive(Serialize, Deserialize)]
struct Owner {
    url: String,
    writers: Vec<u64>,
}

pub(super) async fn open(remote: Remote, options: Options, garbage: UnboundedSender<Garbage>) -> Result<Engine> {
    if options.layout == Some(Layout::Rows) {
        return Err(Error::invalid("the rows layout keeps every row on the local disk, so it cannot be at a URL"));
    }
    let (folder, url) = (options.local_folder.clone().map_or_else(|| usual_folder(&remote), Ok)?, remote.url.clone());
    let files = Files::remote(remote)?;
    if Manifest::newest(&files).await?.is_none() && files.has_other_files_than(PROBE).await? {
        return Err(not_a_database(url, "it holds other files, and no manifest"));
    }
    if files.create(PROBE, "probe".into()).await? && files.create(PROBE, "probe".into()).await? {
        files.remove(PROBE).await;
        return Err(files.lacks_conditional_writes());
    }
    let (folder, mut lock) = unblock(move || lock_folder(&folder)).await?;

    for _ in 0..ATTEMPTS {
        // Listed before the claim: a later writer's runs must not be taken for leftovers.
        let runs = files.list(RUNS).await?;
        let newest = Manifest::newest(&files).await?;
        let fresh = || (0, Manifest::empty(options.store.unwrap_or_default(), Layout::Columns));
        let (number, mut manifest) = newest.map_or_else(fresh, |(number, manifest)| (number + 1, manifest));
        check_kind(&manifest, &options, &files)?;

        let writer = rand::random_range(1..u64::MAX);
        let (previous, local, url) = (std::mem::replace(&mut manifest.writer, writer), folder.clone(), url.clone());
        lock = unblock(move || adopt_folder(&local, &lock, url, previous, writer).map(|()| lock)).await?;
        if manifest.claim(&files, number).await? == Some(number) {
            return recover(Start { folder, lock, files, number, manifest, runs }, options, garbage).await;
        }
    }
    Err(Error::new(ErrorKind::Busy, format!("cannot take over database {url}: other writers keep coming first")))
}

/// It must outlast a restart, so it is no temporary folder.
fn usual_folder(remote: &Remote) -> Result<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let state = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    let state =
        state.ok_or_else(|| Error::invalid("there is no home folder for recent changes: name a local folder"))?;
    Ok(state.join("merged-index").join(format!("{:08x}", remote.fingerprint())))
}

fn lock_folder(folder: &Path) -> Result<(PathBuf, LockFile)> {
    let is_ours = |name: &String| [LOCK_FILE, DELTA, WRITER_FILE, ABANDONED].iter().any(|ours| name.starts_with(ours));
    if !names_in(folder)?.iter().all(is_ours) {
        return Err(Error::invalid(format!("{} cannot be the local folder: it holds other files", folder.display())));
    }
    std::fs::create_dir_all(folder).on(folder)?;
    let folder = folder.canonicalize().on(folder)?;
    folder.ancestors().skip(1).take(3).for_each(|parent| _ = sync_path(parent));
    LockFile::acquire(&folder).map(|lock| (folder, lock))
}

/// Records that the folder continues `previous`'s manifests, and `writer`'s.
fn adopt_folder(folder: &Path, lock: &LockFile, url: String, previous: u64, writer: u64) -> Result<()> {
    let (file, delta) = (folder.join(WRITER_FILE), folder.join(DELTA));
    let owner = file.exists().then(|| std::fs::read(&file).on(&file)).transpose()?;
    let owner = owner.map(|bytes| serde_json::from_slice::<Owner>(&bytes)).transpose();
    let owner = owner.map_err(|cause| Error::damaged(file.display(), cause))?;
    if let Some(Owner { url: other, .. }) = owner.as_ref().filter(|owner| owner.url != url) {
        return Err(Error::invalid(format!("{} is the local folder of {other}: name another", folder.display())));
    }
    let mut writers =
        owner.map(|owner| owner.writers).filter(|writers| writers.contains(&previous)).unwrap_or_default();
    if writers.is_empty() {
        if !names_in(&delta)?.is_empty() {
            let aside = folder.join(format!("{ABANDONED}{writer:016x}"));
            std::fs::rename(&delta, &aside).on(&delta)?;
            log::warn!(
                "another writer took over {url}: commits that were not checkpointed are set aside in {}",
                aside.display()
            );
        }
        lock.reset_witness()?;
    }
    std::fs::create_dir_all(&delta).on(&delta)?;
    sync_path(folder)?;

    // Openings that failed stay listed, since a manifest of theirs may yet arrive.
    writers.drain(..writers.iter().position(|&known| known == previous).unwrap_or_default());
    writers.push(writer);
    let draft = file.with_extension("draft");
    let owner = serde_json::to_vec(&Owner { url, writers }).map_err(Error::invalid)?;
    let write = std::fs::File::create(&draft).and_then(|mut out| out.write_all(&owner).and_then(|()| out.sync_all()));
    write.and_then(|()| std::fs::rename(&draft, &file)).on(&file)?;
    sync_path(folder)
}
