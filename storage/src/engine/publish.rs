//! Makes a new manifest the database's state.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use merged_index_columns::{Error, ErrorKind, Result};

use super::{Engine, Head};
use crate::files::Files;
use crate::lock_file::LockFile;
use crate::manifest::Manifest;
use crate::run::Version;

impl Engine {
    /// Writes `version` as the next manifest, and makes it current.
    pub async fn publish(&self, head: &mut Head, version: Version) -> Result<()> {
        self.check_still_ours()?;
        let (environment, version) = (&self.environment, Arc::new(version));
        if environment.files.is_remote() {
            self.newest_own_manifest().await?;
        }
        let retired = environment.retire(&self.snapshot().version.file_ids(), &version.file_ids());
        let manifest = Manifest { retired, ..version.manifest(environment) };
        // Noted first, so that a cancelled call leaves the same doubt as a failed one.
        head.unsettled.push(version.clone());
        let number = match environment.files.is_remote() {
            true => self.write_remote(head, &manifest).await?,
            false => self.write_local(head, &manifest).await?,
        };
        self.make_current(head, version, number).await;
        Ok(())
    }

    /// A manifest whose writing was reported as failed may be there after all. Readers may have seen
    /// it, so it stands.
    pub async fn adopt_arrived_manifest(&self, head: &mut Head) -> Result<()> {
        if head.unsettled.is_empty() || !self.environment.files.is_remote() {
            return Ok(());
        }
        let (number, found) = self.newest_own_manifest().await?;
        let bytes = Manifest { retired: Default::default(), ..found }.to_bytes()?;
        let is_found =
            |version: &&Arc<Version>| version.manifest(&self.environment).to_bytes().is_ok_and(|own| own == bytes);
        if let Some(version) = head.unsettled.iter().find(is_found).filter(|_| number >= head.next_manifest).cloned() {
            head.old_manifests.extend(head.next_manifest..=number);
            head.next_manifest = number + 1;
            self.make_current(head, version, number).await;
        }
        Ok(())
    }

    async fn make_current(&self, head: &mut Head, version: Arc<Version>, number: u64) {
        let (environment, mut next) = (&self.environment, self.snapshot());
        next.deltas =
            next.deltas.iter().filter(|delta| delta.generation.number >= version.first_generation).cloned().collect();
        if version.totals.commit > next.totals.commit {
            next.totals = version.totals.clone();
            environment.witness(next.totals.commit);
        }
        next.version = version;
        self.install(next);
        head.unsettled.clear();
        self.compaction_due.notify_one();
        for old in std::mem::replace(&mut head.old_manifests, vec![number]).into_iter().filter(|old| *old != number) {
            environment.files.remove(&Manifest::file_name(old)).await;
        }
    }

    /// The lock keeps other writers out, so a number whose fate is unknown is simply passed over.
    async fn write_local(&self, head: &mut Head, manifest: &Manifest) -> Result<u64> {
        let (files, number) = (&self.environment.files, head.next_manifest);
        let name = Manifest::file_name(number);
        head.old_manifests.push(number);
        head.next_manifest += 1;
        match files.create(&name, manifest.to_bytes()?.into()).await {
            Ok(true) => Ok(number),
            Ok(false) => Err(Error::damaged(files.describe(&name), "another program has created it")),
            Err(error) => {
                files.remove(&name).await;
                Err(error)
            }
        }
    }

    async fn write_remote(&self, head: &mut Head, manifest: &Manifest) -> Result<u64> {
        let claimed = manifest.claim(&self.environment.files, head.next_manifest).await;
        let in_doubt = |error: Error| {
            Error::new(
                error.kind(),
                format!("{error}. The change may have been made even so: look before you repeat it"),
            )
        };
        let Some(number) = claimed.map_err(in_doubt)? else {
            return Err(self.note_takeover());
        };
        head.old_manifests.extend(head.next_manifest..=number);
        head.next_manifest = number + 1;
        Ok(number)
    }

    /// Numbers start again in a database that replaces this one, so it is the writer's name that tells.
    pub async fn newest_own_manifest(&self) -> Result<(u64, Manifest)> {
        let newest = Manifest::newest(&self.environment.files).await?;
        newest.filter(|(_, manifest)| manifest.writer == self.environment.writer).ok_or_else(|| self.note_takeover())
    }

    pub fn check_still_ours(&self) -> Result<()> {
        self.check_can_write()?;
        if self.environment.lock.iter().all(LockFile::is_in_place) { Ok(()) } else { Err(self.note_takeover()) }
    }

    fn note_takeover(&self) -> Error {
        self.is_fenced.store(true, Ordering::Release);
        self.fenced()
    }

    pub fn check_can_write(&self) -> Result<()> {
        if self.environment.options.read_only {
            return Err(Error::invalid(format!("database {} is open read-only", self.environment.files.location())));
        }
        if self.is_fenced.load(Ordering::Acquire) { Err(self.fenced()) } else { Ok(()) }
    }

    fn fenced(&self) -> Error {
        let location = self.environment.files.location();
        let message = match self.environment.files.is_remote() {
            true => format!(
                "another writer has taken over database {location}, or it was removed or replaced, without any commits that \
                 this one made after its last checkpoint: open it again to go on"
            ),
            false => format!("database {location} has been removed, moved or replaced: open it again to go on"),
        };
        Error::new(ErrorKind::Fenced, message)
    }
}

impl Manifest {
    /// Creates this manifest as `number`, or as the first after those that its own writer made
    /// without learning of it. No number is skipped, so `None` shows that another writer came first.
    pub async fn claim(&self, files: &Files, mut number: u64) -> Result<Option<u64>> {
        let bytes = Bytes::from(self.to_bytes()?);
        while !files.create(&Self::file_name(number), bytes.clone()).await? {
            let name = Self::file_name(number);
            match files.read(&name).await {
                Ok(found) if found == bytes => break,
                Ok(found) => match Self::from_bytes(&found, &files.describe(&name), files).await?.writer == self.writer
                {
                    true => number += 1,
                    false => return Ok(None),
                },
                Err(_) if Self::newest_number(files).await? > Some(number) => return Ok(None),
                Err(error) if error.is_missing() => {
                    return Err(Error::io(files.describe(&name), "it is being written"));
                }
                Err(error) => return Err(error),
            }
        }
        // A later writer removes old manifests, so the number may have been free only because it was past.
        Ok((Self::newest_number(files).await? <= Some(number)).then_some(number))
    }
}
