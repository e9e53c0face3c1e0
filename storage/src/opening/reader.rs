//! Opens a database beside its writer, with no lock and no write, and follows its manifests.

use std::collections::HashMap;
use std::sync::Arc;

use merged_index_columns::{Error, ErrorKind, Result};
use tokio::sync::mpsc::UnboundedSender;

use super::checks::{check_kind, not_a_database};
use crate::block::{FileEntry, RunEntry};
use crate::blocking::unblock;
use crate::engine::{Engine, Head};
use crate::environment::{Environment, Garbage};
use crate::files::{Files, HeldFile};
use crate::manifest::Manifest;
use crate::options::{Layout, Options};
use crate::read::Snapshot;
use crate::run::{Run, RunFile, Version};

/// A writer may replace a manifest, and remove its runs, while they are being opened.
const ATTEMPTS: usize = 20;

pub(super) async fn open(files: Files, options: Options, garbage: UnboundedSender<Garbage>) -> Result<Engine> {
    let Some((_, manifest)) = Manifest::newest(&files).await? else {
        return Err(not_a_database(files.location(), "it has no manifest"));
    };
    check_kind(&manifest, &options, &files)?;
    let environment = Environment::new(std::env::temp_dir(), files, options, &manifest, garbage, None);
    let engine = Engine::new(Snapshot::new(Arc::default(), environment), Head::default());
    engine.refresh().await.map(|()| engine)
}

fn check_layout(manifest: &Manifest, files: &Files) -> Result<()> {
    if manifest.layout == Layout::Rows {
        let location = files.location();
        return Err(Error::invalid(format!(
            "database {location} has the rows layout, which has no checkpoints to read"
        )));
    }
    Ok(())
}

/// Reads no file. Those that `known` has are shared with it.
pub(crate) async fn load_version(
    environment: &Environment,
    manifest: Manifest,
    known: &Version,
) -> Result<Arc<Version>> {
    let known_files: HashMap<_, _> = known.files().map(|file| (file.entry.id, file)).collect();
    let new = manifest.files().map(|entry| entry.id).filter(|id| !known_files.contains_key(id)).collect();
    let mut held = hold_open(environment, new).await?;
    let Manifest { mut catalog, runs, first_generation, totals, .. } = manifest;
    let mut file = |entry: FileEntry| match (known_files.get(&entry.id), held.remove(&entry.id)) {
        (Some(&file), _) => file.clone(),
        (None, held) => RunFile::new(environment, entry, held),
    };
    let mut run = |RunEntry { files, outline }| Arc::new(Run::new(files.into_iter().map(&mut file).collect(), outline));
    let runs = runs.into_iter().map(|(index, runs)| (index, runs.into_iter().map(&mut run).collect())).collect();
    // What was prepared on a catalog stays valid while that very catalog is in use.
    if !known.catalog.tables().is_empty()
        && serde_json::to_vec(&catalog).ok() == serde_json::to_vec(&known.catalog).ok()
    {
        catalog = known.catalog.clone();
    }
    Ok(Arc::new(Version { catalog, runs, first_generation, totals }))
}

/// A reader of a folder holds its files open, so that the writer may remove them.
async fn hold_open(environment: &Environment, ids: Vec<u64>) -> Result<HashMap<u64, HeldFile>> {
    let Some(folder) = environment.files.folder().filter(|_| environment.options.read_only && !ids.is_empty()) else {
        return Ok(HashMap::new());
    };
    let folder = folder.to_owned();
    let open = move |id| HeldFile::open(&folder.join(FileEntry::name_of(id))).transpose().map(|file| (id, file));
    let mut held = HashMap::new();
    for (id, file) in unblock(|| Ok(ids.into_iter().map_while(open).collect::<Vec<_>>())).await? {
        match file {
            Ok(file) => _ = held.insert(id, file),
            Err(error) => return Err(RunFile::explained(id, environment, error).await),
        }
    }
    Ok(held)
}

impl Engine {
    /// Moves a reader on to the newest manifest. A restored backup's number may be any, so it is the
    /// file that is compared. All that a reader keeps is named by random ids, and holds in any history.
    pub async fn refresh(&self) -> Result<()> {
        let (files, mut head, mut attempts) = (&self.environment.files, self.head.lock().await, 0);
        loop {
            let number = Manifest::newest_number(files).await?;
            // A folder's listing can miss both the file that is being added and the one being removed.
            if number < head.old_manifests.first().copied().or(Some(0)) && attempts < 2 {
                attempts += 1;
                continue;
            }
            let Some(number) = number else {
                return Err(Error::new(
                    ErrorKind::Busy,
                    format!("database {} has been removed, or is being replaced", files.location()),
                ));
            };
            let load = async {
                let stamp = files.stamp(&Manifest::file_name(number)).await?;
                if stamp == head.stamp {
                    return Ok(None);
                }
                let manifest = Manifest::read(files, number).await?;
                check_layout(&manifest, files)?;
                Ok(Some((stamp, load_version(&self.environment, manifest, &self.snapshot().version).await?)))
            };
            match load.await {
                Ok(None) => return Ok(()),
                Ok(Some((stamp, version))) => {
                    (head.stamp, head.old_manifests) = (stamp, vec![number]);
                    self.install(self.snapshot().of_version(version));
                    return Ok(());
                }
                Err::<_, Error>(error)
                    if (error.kind() == ErrorKind::Busy || error.is_missing()) && attempts < ATTEMPTS =>
                {
                    attempts += 1
                }
                Err(error) => return Err(error),
            }
        }
    }
}
