//! Writes a file that may be too large to hold.

use object_store::{MultipartUpload, ObjectStoreExt, PutPayload};

use super::Files;
use crate::error::Result;

/// A file that is written in parts.
pub(crate) struct Upload {
    files: Files,
    name: String,
    parts: Option<Box<dyn MultipartUpload>>,
}

impl Upload {
    pub fn new(files: &Files, name: &str) -> Self {
        Self { files: files.clone(), name: name.to_owned(), parts: None }
    }

    /// S3 needs each part but the last to have 5 MiB.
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
        files.sync(&name).await?;
        files.sync_parent(&name).await
    }
}
