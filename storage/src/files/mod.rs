//! Runs and manifests, through `object_store`: in a local folder, or at a URL.

#[cfg(feature = "cloud")]
mod cloud;
mod local;
mod remote;
mod upload;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use futures::TryStreamExt;
use merged_index_columns::{Error, OnPath, Result};
use object_store::local::LocalFileSystem;
use object_store::{OBJECT_STORE_COALESCE_DEFAULT, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, coalesce_ranges};

pub(crate) use local::{HeldFile, is_litter, names_in, sync_path, sync_tree};
pub(crate) use remote::Remote;
pub use remote::is_url;
pub(crate) use upload::Upload;

use crate::blocking::unblock;

#[derive(Clone)]
pub(crate) struct Files {
    store: Arc<dyn ObjectStore>,
    /// For runs. It waits longer.
    bulk_store: Arc<dyn ObjectStore>,
    root: Arc<Root>,
}

enum Root {
    Folder(PathBuf),
    Url(Remote),
}

impl Files {
    pub fn local(folder: &Path) -> Result<Self> {
        let store = Arc::new(LocalFileSystem::new_with_prefix(folder).on(folder)?);
        Ok(Self { bulk_store: store.clone(), store, root: Arc::new(Root::Folder(folder.to_owned())) })
    }

    pub fn remote(remote: Remote) -> Result<Self> {
        Ok(Self { store: remote.connect(false)?, bulk_store: remote.connect(true)?, root: Arc::new(Root::Url(remote)) })
    }

    /// `None` at a URL.
    pub fn folder(&self) -> Option<&Path> {
        if let Root::Folder(folder) = &*self.root { Some(folder) } else { None }
    }

    pub fn is_remote(&self) -> bool {
        self.folder().is_none()
    }

    /// The folder or URL. It holds no credentials.
    pub fn location(&self) -> String {
        match &*self.root {
            Root::Folder(folder) => folder.display().to_string(),
            Root::Url(remote) => remote.url.clone(),
        }
    }

    /// Where `name` is, for people.
    pub fn describe(&self, name: &str) -> String {
        format!("{}/{name}", self.location())
    }

    /// The sorted names of the files in a folder of the database.
    pub async fn list(&self, folder: &'static str) -> Result<Vec<String>> {
        if let Some(path) = self.folder().map(|database| database.join(folder)) {
            return unblock(move || names_in(&path)).await;
        }
        let names = self.store.list(Some(&folder.into())).map_ok(|file| file.location.filename().map(str::to_owned));
        let names: Vec<_> = names.try_collect().await.map_err(|cause| self.io_error(folder, cause))?;
        let mut names: Vec<_> = names.into_iter().flatten().collect();
        names.sort();
        Ok(names)
    }

    pub async fn has_other_files_than(&self, name: &str) -> Result<bool> {
        // A console makes a folder by storing an empty object under its name.
        let is_marker = |file: &ObjectMeta| file.size == 0 && (!file.location.as_ref().contains(['/', '.']));
        let is_other = |file: &ObjectMeta| {
            file.location.as_ref() != name && !is_marker(file) && !is_litter(file.location.as_ref())
        };
        let mut others = self.store.list(None).try_filter(|file| std::future::ready(is_other(file)));
        Ok(others.try_next().await.map_err(|cause| self.io_error("", cause))?.is_some())
    }

    /// It differs between any two files that have had this name.
    pub async fn stamp(&self, name: &str) -> Result<String> {
        let file = self.store.head(&name.into()).await.map_err(|cause| self.error(name, cause))?;
        Ok(format!("{name} {} {} {}", file.size, file.last_modified, file.e_tag.unwrap_or_default()))
    }

    pub async fn read(&self, name: &str) -> Result<Bytes> {
        let read = async { self.store.get(&name.into()).await?.bytes().await };
        read.await.map_err(|cause| self.error(name, cause))
    }

    /// Returns the number of requests too. At a URL, ranges that are near each other share one.
    pub async fn read_ranges(
        &self,
        name: &str,
        held: Option<&Arc<HeldFile>>,
        ranges: &[Range<u64>],
    ) -> Result<(Vec<Bytes>, usize)> {
        let (path, requests) = (name.into(), AtomicUsize::new(0));
        let read = match held {
            Some(file) => {
                let (file, ranges, name) = (file.clone(), ranges.to_vec(), self.describe(name));
                Ok(unblock(move || file.read_ranges(&ranges).map_err(|cause| Error::io(name, cause))).await?)
            }
            None if self.is_remote() => {
                let get = |range: Range<u64>| async {
                    requests.fetch_add(1, Ordering::Relaxed);
                    let length = (range.end - range.start) as usize;
                    // The library would panic in cutting up a short reply.
                    let short = || object_store::Error::Generic { store: "", source: "the reply is short".into() };
                    Some(self.bulk_store.get_range(&path, range).await?)
                        .filter(|bytes| bytes.len() == length)
                        .ok_or_else(short)
                };
                coalesce_ranges(ranges, get, OBJECT_STORE_COALESCE_DEFAULT).await
            }
            None => self.store.get_ranges(&path, ranges).await,
        };
        let needed = ranges.iter().map(|range| range.end).max().unwrap_or_default();
        let is_whole = |parts: &[Bytes]| {
            parts.iter().zip(ranges).all(|(part, range)| part.len() as u64 == range.end - range.start)
        };
        let cut_short = || Error::damaged(self.describe(name), "it is cut short");
        match read {
            Ok(parts) if is_whole(&parts) => {
                Ok((parts, if self.is_remote() { requests.into_inner() } else { ranges.len() }))
            }
            Ok(_) => Err(cut_short()),
            Err(cause) => match self.store.head(&path).await {
                Ok(file) if file.size < needed => Err(cut_short()),
                _ => Err(self.error(name, cause)),
            },
        }
    }

    /// Creates `name` whole and durably. Returns false if it exists, which at a URL may be this
    /// call's own doing: a request whose reply is lost is sent again.
    pub async fn create(&self, name: &str, bytes: Bytes) -> Result<bool> {
        let has_created = |outcome| match outcome {
            Ok(()) => Ok(true),
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            Err(object_store::Error::NotImplemented { .. }) => Err(self.lacks_conditional_writes()),
            Err(cause) => Err(self.io_error(name, cause)),
        };
        if self.is_remote() {
            return has_created(
                self.store.put_opts(&name.into(), bytes.into(), PutMode::Create.into()).await.map(drop),
            );
        }
        // The name must not become durable before the contents.
        let draft = format!("{name}.draft");
        let created = async {
            self.store.put(&draft.as_str().into(), bytes.into()).await.map_err(|cause| self.error(&draft, cause))?;
            self.sync(&draft).await?;
            let is_new = match has_created(self.store.copy_if_not_exists(&draft.as_str().into(), &name.into()).await) {
                Err(error) => self.rename_if_free(&draft, name).await.map_err(|_| error)?,
                Ok(is_new) => is_new,
            };
            self.sync_parent(name).await.map(|()| is_new)
        };
        let created = created.await;
        self.remove(&draft).await;
        created
    }

    /// For a file system without hard links. The folder's lock keeps other writers out.
    async fn rename_if_free(&self, from: &str, to: &str) -> Result<bool> {
        let [from, to] = [from, to].map(|name| self.folder().unwrap_or(Path::new("")).join(name));
        let rename = move || match to.try_exists().on(&to)? {
            true => Err(Error::io(to.display(), "it exists")),
            false => std::fs::rename(from, &to).on(&to).map(|()| true),
        };
        unblock(rename).await
    }

    pub fn lacks_conditional_writes(&self) -> Error {
        Error::invalid(format!(
            "the store at {} does not honour conditional writes (create if absent), without which two writers \
             could overwrite each other's commits",
            self.location()
        ))
    }

    /// A file that stays behind is only waste, and the next opening removes it.
    pub async fn remove(&self, name: &str) {
        match self.store.delete(&name.into()).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
            Err(cause) => log::warn!("cannot remove a file: {}", self.io_error(name, cause)),
        }
    }

    /// An object store has made a file durable when it replies.
    async fn sync(&self, name: &str) -> Result<()> {
        let Some(path) = self.folder().map(|folder| folder.join(name)) else { return Ok(()) };
        unblock(move || sync_path(&path)).await
    }

    async fn sync_parent(&self, name: &str) -> Result<()> {
        self.sync(name.rsplit_once('/').map_or("", |(parent, _)| parent)).await
    }

    fn error(&self, name: &str, cause: object_store::Error) -> Error {
        match cause {
            object_store::Error::NotFound { .. } => Error::missing(self.describe(name)),
            cause => self.io_error(name, cause),
        }
    }

    fn io_error(&self, name: &str, cause: object_store::Error) -> Error {
        match &*self.root {
            Root::Folder(_) => Error::io(self.describe(name), cause),
            // The client's own error may hold credentials.
            Root::Url(remote) => Error::io(self.describe(name), remote.without_secrets(&cause.to_string())),
        }
    }
}
