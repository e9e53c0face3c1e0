//! Removes what no snapshot needs, once readers elsewhere have had their time with it.

use std::time::Duration;

use tokio::sync::mpsc::UnboundedReceiver;

use crate::blocking::unblock;
use crate::environment::{Environment, Garbage};
use crate::error::OnPath;
use crate::run::Run;

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Collector<'a> {
    pub environment: &'a Environment,
    /// Those that are left at closing fall to the next writer.
    pub in_grace: Vec<u64>,
}

impl Collector<'_> {
    pub async fn run(&mut self, garbage: &mut UnboundedReceiver<Garbage>) {
        loop {
            let patience = if self.in_grace.is_empty() { Duration::MAX } else { CHECK_INTERVAL };
            match tokio::time::timeout(patience, garbage.recv()).await {
                Ok(Some(item)) => self.collect(item).await,
                Ok(None) => return,
                Err(_) => self.remove_due_runs().await,
            }
        }
    }

    pub async fn collect(&mut self, garbage: Garbage) {
        match garbage {
            Garbage::Run(id) => {
                self.environment.cache.forget_run(id);
                self.in_grace.extend((!self.environment.options.read_only).then_some(id));
                self.remove_due_runs().await;
            }
            Garbage::Generation(folder) => {
                if let Err(error) = unblock(move || std::fs::remove_dir_all(&folder).on(&folder)).await {
                    log::warn!("cannot remove an old delta: {error}");
                }
            }
        }
    }

    async fn remove_due_runs(&mut self) {
        while let Some(place) = self.in_grace.iter().position(|&id| !self.environment.is_in_grace(id)) {
            self.environment.files.remove(&Run::file_name(self.in_grace[place])).await;
            self.in_grace.swap_remove(place);
        }
    }
}
