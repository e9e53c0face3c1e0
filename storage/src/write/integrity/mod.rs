//! Keeps the constraints that span rows: UNIQUE and FOREIGN KEY.
//!
//! While a change is staged, a [`Watch`] notes the keys that could break one, in sorters that spill. Once it is in
//! the draft, its cascades follow as further changes. Last, each noted key is looked up in the result. So the order
//! of a statement's rows never matters, and a violation costs only the draft.

mod cascade;
mod conflicts;
mod deferred;
mod key_set;
mod suspects;
mod watch;

use std::collections::VecDeque;
use std::sync::Arc;

pub use conflicts::Conflicts;
pub(super) use deferred::Deferred;
pub(super) use suspects::validate;
pub(super) use watch::Watch;

use super::transaction::Draft;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::limits::MAX_CASCADE_DEPTH;
use crate::sort::SortMemory;

impl Draft {
    pub(super) async fn enforce(&mut self, watch: Watch, engine: &Arc<Engine>, memory: &SortMemory) -> Result<()> {
        let (mut waiting, mut all) = (VecDeque::from([(watch, 0)]), Vec::new());
        while let Some((watch, depth)) = waiting.pop_front() {
            let (suspects, departures) = watch.into_parts();
            for suspects in suspects {
                all.push(suspects.sorted(&self.snapshot, memory).await?);
            }
            for departures in departures {
                let (change, suspects) = departures.follow(&self.snapshot, memory).await?;
                all.extend(suspects);
                let Some(change) = change else { continue };
                let (changed, watch) = self.apply(change, engine).await?;
                // Deletes end with the rows. Keys that are handed round in a circle would not.
                if depth == MAX_CASCADE_DEPTH && changed.updated > 0 {
                    return Err(Error::invalid(format!(
                        "an update cascades more than {MAX_CASCADE_DEPTH} levels deep"
                    )));
                }
                waiting.push_back((watch, depth + usize::from(changed.updated > 0)));
            }
        }
        for suspects in all {
            if !self.deferred.takes(&suspects) {
                suspects.check(&self.snapshot).await?;
            }
        }
        Ok(())
    }
}
