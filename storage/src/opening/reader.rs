//! Opens a database beside its writer, with no lock and no write, and follows its manifests.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::try_join_all;
use tokio::sync::mpsc::UnboundedSender;

use super::{check_kind, not_a_database};
use crate::engine::{Engine, Head};
use crate::environment::{Environment, Garbage};
use crate::error::{Error, ErrorKind, Result};
use crate::files::Files;
use crate::manifest::Manifest;
use crate::options::{Layout, Options};
use crate::read::{Snapshot, Version};
use crate::run::{Run, RunEntry};

/// A writer may replace a manifest, and remove its runs, while they are being opened.
const ATTEMPTS: usize = 20;

pub(super) async fn open(files: Files, options: Options, garbage: UnboundedSender<Garbage>) -> Result<Engine> {
    let Some((_, manifest)) = Manifest::newest(&files).await? else {
        return Err(not_a_database(files.location(), "it has no manifest"));
    };
    check_kind(&manifest, &options, &files)?;
    if manifest.layout == Layout::Rows {
        let location = files.location();
        return Err(Error::invalid(format!(
            "database {location} has the rows layout, which has no checkpoints to read"
        )));
    }
    let environment = Environment::new(std::env::temp_dir(), files, options, &manifest, garbage, None);
    let engine = Engine::new(Snapshot::of_version(Arc::default(), environment), Head::default());
    engine.refresh().await.map(|()| engine)
}

/// Opens the manifest's runs, but for those that `known` has.
pub(crate) async fn load_version(
    environment: &Environment,
    manifest: Manifest,
    known: &Version,
) -> Result<Arc<Version>> {
    let Manifest { mut catalog, runs: entries, first_generation, totals, .. } = manifest;
    let open = async |entry: RunEntry| match known.runs.values().flatten().find(|run| run.entry.id() == entry.id()) {
        Some(run) => Ok(run.clone()),
        None => Run::open(environment, entry).await.map(Arc::new),
    };
    let mut runs = BTreeMap::new();
    for (index, entries) in entries {
        runs.insert(index, try_join_all(entries.into_iter().map(&open).collect::<Vec<_>>()).await?);
    }
    // What was prepared on a catalog stays valid while that very catalog is in use.
    if serde_json::to_vec(&catalog).ok() == serde_json::to_vec(&known.catalog).ok() {
        catalog = known.catalog.clone();
    }
    Ok(Arc::new(Version { catalog, runs, first_generation, totals }))
}

impl Engine {
    /// Moves a reader on to the newest manifest.
    pub async fn refresh(&self) -> Result<()> {
        let (mut head, mut attempts) = (self.head.lock().await, 0);
        loop {
            let files = &self.environment.files;
            let Some((number, manifest)) = Manifest::newest_from(files, head.next_manifest).await? else {
                return Ok(());
            };
            match load_version(&self.environment, manifest, &self.snapshot().version).await {
                Ok(version) => {
                    (head.next_manifest, head.old_manifests) = (number + 1, vec![number]);
                    self.install(Snapshot::of_version(version, self.environment.clone()));
                    return Ok(());
                }
                Err(error) if error.kind() == ErrorKind::Busy && attempts < ATTEMPTS => attempts += 1,
                Err(error) => return Err(error),
            }
        }
    }
}
