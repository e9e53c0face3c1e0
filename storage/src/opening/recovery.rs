//! Finds a writer's last commit, proves that none is lost, and only then sweeps up.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use merged_index_columns::{Error, ErrorKind, OnPath, Result};
use tokio::sync::mpsc::UnboundedSender;

use super::{load_version, trial};
use crate::block::{FileEntry, RUNS};
use crate::blocking::unblock;
use crate::delta::{DELTA, Delta, Generation};
use crate::engine::{Engine, Head};
use crate::environment::{Environment, Garbage};
use crate::files::{Files, names_in, sync_path};
use crate::lock_file::{LOCK_FILE, LockFile};
use crate::manifest::{MANIFESTS, Manifest, numbers_among};
use crate::options::{Layout, Options};
use crate::read::Snapshot;
use crate::run::Version;

/// What a writer has once it has the right to write.
pub(super) struct Start {
    /// Where the delta is.
    pub folder: PathBuf,
    pub lock: LockFile,
    pub files: Files,
    pub number: u64,
    pub manifest: Manifest,
    /// The names in the folder of runs.
    pub runs: Vec<String>,
}

pub(super) async fn recover(start: Start, options: Options, garbage: UnboundedSender<Garbage>) -> Result<Engine> {
    let Start { folder, lock, files, number, manifest, runs } = start;
    // A URL was listed before its manifest was read, and so may have more.
    let listed: foldhash::HashSet<_> = runs.iter().filter_map(|name| id_of(name)).collect();
    if let Some(file) = manifest.files().find(|file| !files.is_remote() && !listed.contains(&file.id)) {
        return Err(Error::missing(files.describe(&FileEntry::name_of(file.id))));
    }
    let environment = Environment::new(folder, files, options, &manifest, garbage, Some(lock));
    let version = load_version(&environment, manifest, &Version::default()).await?;
    let recover = move || {
        let delta = environment.folder.join(DELTA);
        if let Some(copy) = trial::copy_of(&delta)
            && let Err(error) = recover_delta(environment.clone(), version.clone(), copy.path())
            && error.kind() == ErrorKind::Damaged
        {
            let message = error.to_string().replace(&*copy.path().to_string_lossy(), &delta.to_string_lossy());
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        let (snapshot, generation) = recover_delta(environment, version, &delta)?;
        sweep_delta(&snapshot).map(|()| (snapshot, generation))
    };
    let (snapshot, generation) = unblock(recover).await?;
    sweep_files(&snapshot, number, runs).await?;
    let head = Head { next_manifest: number + 1, old_manifests: vec![number], generation, ..Head::default() };
    Ok(Engine::new(snapshot, head))
}

/// Returns the last commit, and the number of the generation that takes the next.
fn recover_delta(environment: Arc<Environment>, version: Arc<Version>, parent: &Path) -> Result<(Snapshot, u64)> {
    let mut totals = version.totals.clone();
    let mut deltas = Vec::new();
    let mut next_generation = version.first_generation;
    for number in numbers_among(&names_in(parent)?).into_iter().filter(|&number| number >= version.first_generation) {
        next_generation = number + 1;
        let folder = parent.join(format!("{number:020}"));
        if !Generation::is_ready(&folder) {
            continue;
        }
        let open = || Delta::recover(Generation::open(&environment, number, folder.clone())?);
        // The stores panic on some kinds of damage.
        let opened = std::panic::catch_unwind(std::panic::AssertUnwindSafe(open));
        let Some(delta) = opened.map_err(|_| Error::damaged(folder.display(), "its store cannot read it"))?? else {
            continue;
        };
        if delta.record.follows > totals.commit {
            let cause = format!("commits {} to {} are not there", totals.commit + 1, delta.record.follows);
            return Err(Error::damaged(parent.display(), cause));
        }
        // What a killed process wrote may still be only in the operating system's memory.
        delta.generation.store.sync()?;
        if delta.record.totals.commit > totals.commit {
            totals = delta.record.totals.clone();
        }
        deltas.push(delta);
    }

    let witnessed = environment.lock.as_ref().map_or(0, LockFile::witnessed_commit);
    let lacks_rows = environment.layout == Layout::Rows
        && deltas.is_empty()
        && version.runs.is_empty()
        && totals.rows.values().any(|&rows| rows > 0);
    if witnessed > totals.commit || lacks_rows {
        let cause = format!(
            "commit {witnessed} was made, and only those up to {} can be read. Restore a backup, or remove {} to go on without the rest",
            totals.commit,
            environment.folder.join(LOCK_FILE).display()
        );
        return Err(Error::damaged(parent.display(), cause));
    }
    let generation = deltas.last().map_or(next_generation, |delta| delta.generation.number);
    Ok((Snapshot { deltas: deltas.into(), totals, ..Snapshot::new(version, environment) }, generation))
}

fn is_ours(name: &str) -> bool {
    name.len() >= 16 && name.bytes().take(16).all(|byte| byte.is_ascii_hexdigit())
}

fn id_of(file_name: &str) -> Option<u64> {
    u64::from_str_radix(file_name, 16).ok().filter(|_| file_name.len() == 16)
}

/// Removes the generations that a checkpoint has replaced, or that a crash left half made.
fn sweep_delta(snapshot: &Snapshot) -> Result<()> {
    // The manifest must be durable before what it replaced is removed.
    snapshot.environment.files.folder().map(|folder| sync_path(&folder.join(MANIFESTS))).transpose()?;
    let parent = snapshot.environment.folder.join(DELTA);
    for path in names_in(&parent)?.into_iter().filter(|name| is_ours(name)).map(|name| parent.join(name)) {
        if snapshot.deltas.iter().all(|delta| delta.generation.folder != path) {
            if path.is_dir() { std::fs::remove_dir_all(&path) } else { std::fs::remove_file(&path) }.on(&path)?;
        }
    }
    Ok(())
}

/// Removes old manifests, and the files that no reader may still need.
async fn sweep_files(snapshot: &Snapshot, manifest: u64, runs: Vec<String>) -> Result<()> {
    let environment = &snapshot.environment;
    let needed: foldhash::HashSet<_> = snapshot.version.files().map(|file| file.entry.id).collect();
    let mut leftovers = Vec::new();
    for name in runs.into_iter().filter(|name| is_ours(name)) {
        match id_of(&name) {
            Some(id) if needed.contains(&id) => {}
            Some(id) if environment.is_in_grace(id) => drop(environment.dispose_on_drop(Garbage::File(id))),
            _ => leftovers.push(format!("{RUNS}/{name}")),
        }
    }
    // A higher number is a later writer's.
    let is_old = |name: &String| is_ours(name) && name.parse().ok().is_none_or(|number: u64| number < manifest);
    let manifests = environment.files.list(MANIFESTS).await?;
    leftovers.extend(manifests.into_iter().filter(is_old).map(|name| format!("{MANIFESTS}/{name}")));
    for name in leftovers {
        match environment.files.folder().map(|folder| folder.join(&name)) {
            // `object_store` refuses the names of its own unfinished files.
            Some(path) => unblock(move || std::fs::remove_file(&path).on(&path)).await?,
            None => environment.files.remove(&name).await,
        }
    }
    Ok(())
}
