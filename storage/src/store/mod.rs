//! The ordered key-value stores that can hold the delta.

mod fjall;
mod interface;
mod sled;
mod sled_tree;

use std::path::Path;

use merged_index_columns::Result;

pub(crate) use interface::{Edit, OrderedStore, StoreView, Visitor, directed};

use crate::options::Store;

/// Opens the store in `folder`, or creates it.
pub(crate) fn open_store(store: Store, folder: &Path, cache_bytes: u64) -> Result<Box<dyn OrderedStore>> {
    Ok(match store {
        Store::Fjall => Box::new(fjall::FjallStore::open(folder, cache_bytes)?),
        Store::Sled => Box::new(sled::SledStore::open(folder, cache_bytes)?),
    })
}

#[cfg(test)]
mod conformance;
