//! Runs and manifests, through `object_store`, with the syncing that it leaves out on a local disk.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use object_store::local::LocalFileSystem;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, PutPayload};

use crate::blocking::unblock;
use crate::error::{Error, OnPath, Result};

#[derive(Clone)]
pub(crate) struct Files {
    store: Arc<dyn ObjectStore>,
    folder: PathBuf,
}

impl Files {
    pub fn local(folder: &Path) -> Result<Self> {
        Ok(Self { store: Arc::new(LocalFileSystem::new_with_prefix(folder).on(folder)?), folder: folder.to_owned() })
    }

    /// Where `name` is, for people.
    pub fn describe(&self, name: &str) -> String {
        self.folder.join(name).display().to_string()
    }

    pub async fn read(&self, name: &str) -> Result<Bytes> {
        let read = async { self.store.get(&name.into()).await?.bytes().await };
        read.await.map_err(|cause| self.error(name, cause))
    }

    pub async fn read_ranges(&self, name: &str, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let needed = ranges.iter().map(|range| range.end).max().unwrap_or_default();
        let is_whole = |parts: &[Bytes]| {
            parts.iter().zip(ranges).all(|(part, range)| part.len() as u64 == range.end - range.start)
        };
        let cut_short = || Error::damaged(self.describe(name), "it is cut short");
        match self.store.get_ranges(&name.into(), ranges).await {
            Ok(parts) if is_whole(&parts) => Ok(parts),
            Ok(_) => Err(cut_short()),
            Err(cause) => match self.store.head(&name.into()).await {
                Ok(file) if file.size < needed => Err(cut_short()),
                _ => Err(self.error(name, cause)),
            },
        }
    }

    /// Creates `name` whole and durably, unless it exists.
    pub async fn create(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        // The name must not become durable before the contents.
        let draft = format!("{name}.draft");
        let created = async {
            self.store.put(&draft.as_str().into(), bytes.into()).await.map_err(|cause| self.error(&draft, cause))?;
            self.sync(self.folder.join(&draft)).await?;
            let linked = self.store.copy_if_not_exists(&draft.as_str().into(), &name.into()).await;
            linked.map_err(|cause| self.error(name, cause))?;
            self.sync_parent(name).await
        };
        let created = created.await;
        self.remove(&draft).await;
        created
    }

    pub fn upload(&self, name: &str) -> Upload {
        Upload { files: self.clone(), name: name.to_owned(), parts: None }
    }

    /// A file that stays behind is only waste, and the next opening removes it.
    pub async fn remove(&self, name: &str) {
        match self.store.delete(&name.into()).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
            Err(cause) => log::warn!("cannot remove {}: {cause}", self.describe(name)),
        }
    }

    async fn sync(&self, path: PathBuf) -> Result<()> {
        unblock(move || sync_path(&path)).await
    }

    async fn sync_parent(&self, name: &str) -> Result<()> {
        self.sync(self.folder.join(name.rsplit_once('/').map_or("", |(parent, _)| parent))).await
    }

    fn error(&self, name: &str, cause: object_store::Error) -> Error {
        match cause {
            object_store::Error::NotFound { .. } => Error::damaged(self.describe(name), "there is no such file"),
            cause => Error::io(self.describe(name), cause),
        }
    }
}

/// A file that is written in parts.
pub(crate) struct Upload {
    files: Files,
    name: String,
    parts: Option<Box<dyn MultipartUpload>>,
}

impl Upload {
    pub async fn append(&mut self, part: PutPayload) -> Result<()> {
        let appended = async {
            let parts = match &mut self.parts {
                Some(parts) => parts,
                none => none.insert(self.files.store.put_multipart(&self.name.as_str().into()).await?),
            };
            parts.put_part(part).await
        };
        appended.await.map_err(|cause| self.files.error(&self.name, cause))
    }

    /// Writes the last part, and makes the file durable.
    pub async fn finish(self, last: PutPayload) -> Result<()> {
        let Self { files, name, parts } = self;
        let finished = async {
            let Some(mut parts) = parts else { return files.store.put(&name.as_str().into(), last).await };
            parts.put_part(last).await?;
            parts.complete().await
        };
        finished.await.map_err(|cause| files.error(&name, cause))?;
        files.sync(files.folder.join(&name)).await?;
        files.sync_parent(&name).await
    }
}

/// Makes a file's contents, or a folder's list of names, survive a power cut.
pub(crate) fn sync_path(path: &Path) -> Result<()> {
    if cfg!(windows) && path.is_dir() {
        return Ok(());
    }
    File::options().read(true).write(cfg!(windows)).open(path).and_then(|file| file.sync_all()).on(path)
}

pub(crate) fn sync_tree(folder: &Path) -> Result<()> {
    for name in names_in(folder)? {
        let path = folder.join(name);
        if path.is_dir() { sync_tree(&path)? } else { sync_path(&path)? }
    }
    sync_path(folder)
}

/// The sorted names in a local folder. A missing folder has none.
pub(crate) fn names_in(folder: &Path) -> Result<Vec<String>> {
    let entries = match std::fs::read_dir(folder) {
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.on(folder)?,
    };
    let names = entries.map(|entry| entry.map(|entry| entry.file_name().to_string_lossy().into_owned()));
    let mut names = names.collect::<Result<Vec<_>, _>>().on(folder)?;
    names.sort();
    Ok(names)
}
