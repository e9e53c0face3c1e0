//! Writes one snapshot as a new database. It is built under another name, so that a backup is
//! either whole or absent.

use std::path::Path;
use std::sync::Arc;

use crate::database::Database;
use crate::error::{Error, OnPath, Result};
use crate::files::{names_in, sync_path};
use crate::options::Options;
use crate::progress::Progress;
use crate::read::{Purpose, Selection, Version};
use crate::run::write_run;

impl Database {
    /// `target` must be missing or an empty folder.
    pub async fn back_up(&self, target: &Path) -> Result<()> {
        let target = std::path::absolute(target).on(target)?;
        let refuse = |cause: &str| Error::invalid(format!("cannot back up to {}: {cause}", target.display()));
        if target.is_file() || !names_in(&target)?.is_empty() {
            return Err(refuse("it exists and is not an empty folder"));
        }
        if target.ancestors().filter_map(|folder| folder.canonicalize().ok()).any(|folder| folder == self.folder()) {
            return Err(refuse("it is inside the database"));
        }
        let parent = target.parent().ok_or_else(|| refuse("it has no parent folder"))?;
        std::fs::create_dir_all(parent).on(parent)?;
        let draft = tempfile::Builder::new().prefix(".backup-").tempdir_in(parent).on(parent)?;

        let source = self.snapshot();
        let copy = Database::open(
            draft.path(),
            Options { store: Some(self.store()), layout: Some(self.layout()), ..self.options().clone() },
        )
        .await?;
        let mut version =
            Version { catalog: source.catalog().clone(), totals: source.totals.clone(), ..Version::default() };
        for index in source.catalog().indexes() {
            let rows = index.members.iter().map(|member| source.row_count(source.catalog().table_of(member))).sum();
            Progress::start(|| format!("Copying {}", source.catalog().describe(index)), Some(rows));
            let scan = source.scan_for(
                Purpose::Rewrite { keep_tombstones: false },
                Arc::new(Selection::everything(source.catalog(), index)),
            );
            version.runs.extend(write_run(&copy.engine.environment, scan).await?.map(|run| (index.id, vec![run])));
        }
        copy.engine.publish(&mut *copy.engine.head.lock().await, version).await?;
        copy.engine.absorb_runs().await?;
        drop(copy);
        std::fs::rename(draft.path(), &target).on(&target)?;
        sync_path(parent)
    }
}
