//! Writes one snapshot as a new database. It is built under another name, so that a backup is
//! either whole or absent.

use std::path::Path;
use std::sync::Arc;

use merged_index_columns::key::KeyRange;
use merged_index_columns::{Error, OnPath, Result};

use crate::block::Selection;
use crate::blocking::cores;
use crate::database::Database;
use crate::files::{Files, Remote, is_url, names_in, sync_path};
use crate::options::{Layout, Options};
use crate::progress::Progress;
use crate::rewrite::Rewrite;
use crate::run::{Purpose, Version};
use crate::sort::SortMemory;

impl Database {
    /// `target` is a folder or a URL, and must be missing or empty.
    pub async fn back_up(&self, target: &Path) -> Result<()> {
        if is_url(target) { self.back_up_to_url(target).await } else { self.back_up_to_folder(target).await }
    }

    /// Until its one manifest with tables is there, the copy is an empty database.
    async fn back_up_to_url(&self, target: &Path) -> Result<()> {
        // Opening it would take it from its writer.
        let files = Files::remote(Remote::new(target, &self.options().storage_options)?)?;
        if files.has_other_files_than("").await? {
            return Err(Error::invalid(format!("cannot back up to {}: it is not empty", files.location())));
        }
        let scratch = tempfile::tempdir().on(&std::env::temp_dir())?;
        let options = Options { local_folder: Some(scratch.path().into()), ..self.options().clone() };
        self.copy_to(target, Options { layout: Some(Layout::Columns), ..options }).await
    }

    async fn back_up_to_folder(&self, target: &Path) -> Result<()> {
        let target = std::path::absolute(target).on(target)?;
        let refuse = |cause: &str| Error::invalid(format!("cannot back up to {}: {cause}", target.display()));
        if target.is_file() || !names_in(&target)?.is_empty() {
            return Err(refuse("it exists and is not an empty folder"));
        }
        if target
            .ancestors()
            .filter_map(|folder| folder.canonicalize().ok())
            .any(|folder| Some(&*folder) == self.engine.environment.files.folder())
        {
            return Err(refuse("it is inside the database"));
        }
        let parent = target.parent().ok_or_else(|| refuse("it has no parent folder"))?;
        std::fs::create_dir_all(parent).on(parent)?;
        let draft = tempfile::Builder::new().prefix(".backup-").tempdir_in(parent).on(parent)?;
        self.copy_to(draft.path(), Options { layout: Some(self.layout()), ..self.options().clone() }).await?;
        std::fs::rename(draft.path(), &target).on(&target)?;
        sync_path(parent)
    }

    async fn copy_to(&self, target: &Path, options: Options) -> Result<()> {
        let source = self.snapshot();
        let copy = Database::open(target, Options { store: Some(self.store()), read_only: false, ..options }).await?;
        // It would take changes from the slot that this database still needs.
        let mut objects = source.catalog().objects().clone();
        objects.subscriptions.values_mut().for_each(|subscription| subscription.is_enabled = false);
        let catalog = Arc::new(source.catalog().with_objects(objects)?);
        let mut version = Version { catalog, totals: source.totals.clone(), ..Version::default() };
        for index in source.catalog().indexes() {
            let memory = SortMemory::new(source.environment.options.sort_bytes);
            let rows = index.members.iter().map(|member| source.row_count(source.catalog().table_of(member))).sum();
            Progress::start(|| format!("Copying {}", source.catalog().describe(index)), Some(rows));
            let selection = Arc::new(Selection::everything(source.catalog(), index));
            let scan = |_: &KeyRange| source.scan_for(Purpose::Rewrite { keep_tombstones: false }, selection.clone());
            let marks = source.version.runs_of(index.id).iter().flat_map(|run| run.outline.marks.clone()).collect();
            let run =
                Rewrite::of_everything(marks).write(&copy.engine.environment, &index.key_types, cores(), &memory, scan);
            version.runs.extend(run.await?.map(|run| (index.id, vec![Arc::new(run)])));
        }
        copy.engine.publish(&mut *copy.engine.head.lock().await, version).await?;
        copy.engine.absorb_runs().await
    }
}
