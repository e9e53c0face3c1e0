//! Opens a folder: finds the last commit, proves that none is lost, and only then sweeps up.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::sync::mpsc::UnboundedSender;

use crate::blocking::unblock;
use crate::cache::BlockCache;
use crate::delta::{DELTA, Delta, Generation};
use crate::engine::{Engine, Head};
use crate::environment::{Environment, Garbage};
use crate::error::{Error, OnPath, Result};
use crate::files::{Files, names_in, sync_path};
use crate::lock_file::{LOCK_FILE, LockFile};
use crate::manifest::{MANIFESTS, Manifest};
use crate::options::{Layout, Options};
use crate::read::{Snapshot, Version};
use crate::run::{RUNS, Run};

const FOLDERS: [&str; 3] = [MANIFESTS, RUNS, DELTA];

pub(crate) async fn open(folder: &Path, options: Options, garbage: UnboundedSender<Garbage>) -> Result<Engine> {
    let folder = folder.to_owned();
    let (folder, lock, newest) = unblock(move || claim(&folder)).await?;
    let files = Files::local(&folder)?;
    let (number, manifest) = match newest {
        Some(number) => {
            let name = Manifest::file_name(number);
            (number, Manifest::from_bytes(&files.read(&name).await?, &files.describe(&name))?)
        }
        None => {
            let manifest = Manifest::empty(options.store.unwrap_or_default(), options.layout.unwrap_or_default());
            files.create(&Manifest::file_name(0), manifest.to_bytes()?).await?;
            (0, manifest)
        }
    };
    let Manifest { store, layout, catalog, runs: entries, first_generation, totals } = manifest;
    let differs = |kept: &dyn std::fmt::Display, asked: &dyn std::fmt::Display| {
        Err(Error::invalid(format!(
            "database {} was created with {kept}, and cannot be opened with {asked}",
            folder.display()
        )))
    };
    match (options.store, options.layout) {
        (Some(asked), _) if asked != store => return differs(&store, &asked),
        (_, Some(asked)) if asked != layout => return differs(&layout, &asked),
        _ => {}
    }

    let cache = BlockCache::new(options.cache_bytes);
    let environment = Arc::new(Environment { folder, files, cache, options, store, layout, garbage, lock });
    let mut runs = BTreeMap::<_, Vec<_>>::new();
    for (index, entry) in
        entries.into_iter().flat_map(|(index, entries)| entries.into_iter().map(move |entry| (index, entry)))
    {
        runs.entry(index).or_default().push(Arc::new(Run::open(&environment, entry).await?));
    }
    let version = Arc::new(Version { catalog, runs, first_generation, totals });
    unblock(move || {
        let (snapshot, generation) = recover_delta(environment, version)?;
        sweep(&snapshot, number)?;
        Ok(Engine::new(
            snapshot,
            Head { next_manifest: number + 1, old_manifests: vec![number], generation, ..Head::default() },
        ))
    })
    .await
}

/// Locks the folder, and returns its full path and its newest manifest's number.
fn claim(folder: &Path) -> Result<(PathBuf, LockFile, Option<u64>)> {
    let not_a_database =
        |why: &str| Err(Error::invalid(format!("{} is not a merged-index database: {why}", folder.display())));
    if folder.exists() && !folder.is_dir() {
        return not_a_database("it is a file, and a database is a folder");
    }
    let is_ours = |name: &String| name == LOCK_FILE || FOLDERS.contains(&name.as_str());
    let names = names_in(folder)?;
    let was_locked = names.iter().any(|name| name == LOCK_FILE);
    if numbers_in(&folder.join(MANIFESTS))?.is_empty()
        && !names.is_empty()
        && !(was_locked && names.iter().all(is_ours))
    {
        return not_a_database("it holds other files, and no manifest");
    }
    std::fs::create_dir_all(folder).on(folder)?;
    let folder = folder.canonicalize().on(folder)?;
    let lock = LockFile::acquire(&folder)?;
    let newest = numbers_in(&folder.join(MANIFESTS))?.pop();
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

fn numbers_in(folder: &Path) -> Result<Vec<u64>> {
    let names = if folder.is_dir() { names_in(folder)? } else { Vec::new() };
    Ok(names.iter().filter(|name| name.len() == 20).filter_map(|name| name.parse().ok()).collect())
}

/// Returns the last commit, and the number of the generation that takes the next.
fn recover_delta(environment: Arc<Environment>, version: Arc<Version>) -> Result<(Snapshot, u64)> {
    let parent = environment.folder.join(DELTA);
    let mut totals = version.totals.clone();
    let mut deltas = Vec::new();
    let mut next_generation = version.first_generation;
    for number in numbers_in(&parent)?.into_iter().filter(|&number| number >= version.first_generation) {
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

    let witnessed = environment.lock.witnessed_commit();
    let lacks_rows = environment.layout == Layout::Rows
        && deltas.is_empty()
        && version.runs.is_empty()
        && totals.rows.values().any(|&rows| rows > 0);
    if witnessed > totals.commit || lacks_rows {
        let cause = format!(
            "commit {witnessed} was made, and only those up to {} can be read. Restore a backup, or remove {} to go on without the rest",
            totals.commit,
            environment.lock.path.display()
        );
        return Err(Error::damaged(parent.display(), cause));
    }
    let generation = deltas.last().map_or(next_generation, |delta| delta.generation.number);
    Ok((Snapshot { version, deltas: deltas.into(), pending: Arc::default(), totals, environment }, generation))
}

/// Removes what an interrupted write left behind.
fn sweep(snapshot: &Snapshot, manifest: u64) -> Result<()> {
    let folder = &snapshot.environment.folder;
    // The manifest must be durable before what it replaced is removed.
    sync_path(&folder.join(MANIFESTS))?;
    let runs = snapshot.version.runs.values().flatten().map(|run| folder.join(Run::file_name(run.entry.id())));
    let generations = snapshot.deltas.iter().map(|delta| delta.generation.folder.clone());
    let needed: HashSet<_> = runs.chain(generations).chain([folder.join(Manifest::file_name(manifest))]).collect();
    for parent in FOLDERS.map(|name| folder.join(name)) {
        let is_ours = |name: &String| name.len() >= 16 && name.bytes().take(16).all(|byte| byte.is_ascii_hexdigit());
        for path in names_in(&parent)?
            .into_iter()
            .filter(is_ours)
            .map(|name| parent.join(name))
            .filter(|path| !needed.contains(path))
        {
            if path.is_dir() { std::fs::remove_dir_all(&path) } else { std::fs::remove_file(&path) }.on(&path)?;
        }
    }
    Ok(())
}
