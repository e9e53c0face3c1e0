//! Writes a file that may be too large to hold.

use bytes::{Bytes, BytesMut};
use merged_index_columns::Result;
use object_store::{MultipartUpload, ObjectStoreExt};

use super::Files;
use super::remote::in_background;

/// S3 needs each part but the last to have 5 MiB, and R2 needs them all to be of one size.
const PART_BYTES: usize = 8 << 20;

/// A file that is written in parts. If it is dropped unfinished, they are removed.
pub(crate) struct Upload {
    files: Files,
    name: String,
    parts: Option<Box<dyn MultipartUpload>>,
    unsent: BytesMut,
    sent: u64,
}

impl Upload {
    pub fn new(files: &Files, name: &str) -> Self {
        Self { files: files.clone(), name: name.to_owned(), parts: None, unsent: BytesMut::new(), sent: 0 }
    }

    pub async fn append(&mut self, bytes: Vec<u8>) -> Result<()> {
        if !self.files.is_remote() {
            return self.send(bytes.into()).await;
        }
        self.unsent.extend_from_slice(&bytes);
        while self.unsent.len() > part_bytes(self.sent) {
            let part = self.unsent.split_to(part_bytes(self.sent));
            self.send(part.freeze()).await?;
        }
        Ok(())
    }

    async fn send(&mut self, part: Bytes) -> Result<()> {
        self.sent += part.len() as u64;
        let sent = async {
            let parts = match &mut self.parts {
                Some(parts) => parts,
                none => none.insert(self.files.bulk_store.put_multipart(&self.name.as_str().into()).await?),
            };
            parts.put_part(part.into()).await
        };
        sent.await.map_err(|cause| self.files.io_error(&self.name, cause))
    }

    /// Writes the last bytes, and makes the file durable.
    pub async fn finish(mut self, last: Vec<u8>) -> Result<()> {
        let (files, name) = (self.files.clone(), self.name.clone());
        let (path, mut last) = (name.as_str().into(), Bytes::from(last));
        if files.is_remote() {
            self.append(last.into()).await?;
            last = self.unsent.split().freeze();
        }
        if self.parts.is_none() {
            files.bulk_store.put(&path, last.into()).await.map_err(|cause| files.io_error(&name, cause))?;
        } else {
            self.send(last).await?;
        }
        if let Some(parts) = &mut self.parts
            && let Err(cause) = parts.complete().await
            // If its reply was lost, the request was sent again, and found the upload finished and gone.
            && !(files.is_remote() && files.store.head(&path).await.is_ok_and(|file| file.size == self.sent))
        {
            return Err(files.io_error(&name, cause));
        }
        self.parts = None;
        files.sync(&name).await?;
        files.sync_parent(&name).await
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        // A local upload removes its own draft.
        if let Some(mut parts) = self.parts.take().filter(|_| self.files.is_remote()) {
            let (files, name) = (self.files.clone(), std::mem::take(&mut self.name));
            in_background(async move {
                if let Err(cause) = parts.abort().await {
                    log::warn!("cannot remove an unfinished upload: {}", files.io_error(&name, cause));
                }
            });
        }
    }
}

/// S3 takes 10,000 parts, so past 8 GB they grow with the file.
fn part_bytes(sent: u64) -> usize {
    PART_BYTES.max((sent / 1000) as usize)
}

#[cfg(test)]
mod tests {
    use super::part_bytes;

    #[test]
    fn a_run_of_five_terabytes_fits_the_parts_of_an_s3_upload() {
        let (mut sent, mut parts) = (0, 0);
        while sent < 5_000_000_000_000 {
            let part = part_bytes(sent) as u64;
            assert!((5 << 20..=5 << 30).contains(&part), "a part of {part} bytes");
            (sent, parts) = (sent + part, parts + 1);
        }
        assert!(parts < 10_000, "{parts} parts");
    }
}
