//! The keys that a hash join holds, which it hands to the reads beneath it before they start.

use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::physical_plan::metrics::Count;
use merged_index_vectors::{KeySet, Rows, Vector};

/// A read may seek up to this many keys one by one.
const FEW_KEYS: usize = 1024;

/// For one column of a join's key. Each run of the join fills it anew.
#[derive(Debug, Default)]
pub struct KeyFilter(Mutex<Option<Arc<Keys>>>);

#[derive(Debug)]
pub(crate) struct Keys {
    pub kind: DataType,
    /// If they are integers underneath.
    pub set: Option<KeySet>,
    /// If they are few. None is NULL.
    pub few: Option<ArrayRef>,
    /// The rows that reads have dropped for it.
    pub dropped: Count,
}

impl KeyFilter {
    /// Returns the bytes that it takes.
    pub(crate) fn fill(&self, keys: &Vector, dropped: Count) -> Result<usize> {
        let mut rows = Rows::new(vec![keys.clone()], keys.len());
        keys.nulls().iter().for_each(|nulls| rows = rows.only(nulls.inner()));
        let keys = &rows.columns[0];
        let (set, few) =
            (keys.integers().map(|keys| KeySet::new(&keys)), (keys.len() <= FEW_KEYS).then(|| keys.to_array()));
        let bytes = set.as_ref().map_or(0, KeySet::memory_size);
        let keys = Keys { kind: keys.kind().clone(), set, few: few.transpose()?, dropped };
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Arc::new(keys));
        Ok(bytes)
    }

    pub(crate) fn keys(&self) -> Option<Arc<Keys>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
