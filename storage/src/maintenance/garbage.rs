//! Removes what no snapshot needs, once readers elsewhere have had their time with it.

use std::collections::HashSet;
use std::time::Duration;

use merged_index_columns::OnPath;
use tokio::sync::mpsc::UnboundedReceiver;

use crate::block::FileEntry;
use crate::blocking::unblock;
use crate::environment::{Environment, Garbage};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Collector<'a> {
    environment: &'a Environment,
    /// Those that are in their grace period at closing fall to the next writer.
    files: Vec<u64>,
    generations: Vec<std::path::PathBuf>,
}

impl<'a> Collector<'a> {
    pub fn new(environment: &'a Environment) -> Self {
        Self { environment, files: Vec::new(), generations: Vec::new() }
    }

    pub async fn run(&mut self, garbage: &mut UnboundedReceiver<Garbage>) {
        loop {
            let patience = if self.files.is_empty() { Duration::MAX } else { CHECK_INTERVAL };
            match tokio::time::timeout(patience, garbage.recv()).await {
                Ok(None) => return,
                first => self.collect(first.ok().flatten(), garbage).await,
            }
        }
    }

    /// Takes `first`, and all that waits behind it.
    pub async fn collect(&mut self, first: Option<Garbage>, rest: &mut UnboundedReceiver<Garbage>) {
        let mut files = HashSet::new();
        for item in first.into_iter().chain(std::iter::from_fn(|| rest.try_recv().ok())) {
            match item {
                Garbage::File(id) => _ = files.insert(id),
                Garbage::Generation(folder) => self.generations.push(folder),
            }
        }
        if !files.is_empty() {
            self.environment.cache.forget_files(&files);
        }
        self.files.extend(files.into_iter().filter(|_| !self.environment.options.read_only));
        while let Some(folder) = self.generations.pop() {
            if let Err(error) = unblock(move || std::fs::remove_dir_all(&folder).on(&folder)).await {
                log::warn!("cannot remove an old delta: {error}");
            }
        }
        for place in (0..self.files.len()).rev() {
            if !self.environment.is_in_grace(self.files[place]) {
                self.environment.files.remove(&FileEntry::name_of(self.files[place])).await;
                self.files.swap_remove(place);
            }
        }
    }
}
