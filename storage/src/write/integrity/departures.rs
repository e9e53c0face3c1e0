//! The keys that one foreign key's parents no longer have.

use std::sync::Arc;

use merged_index_columns::Result;
use merged_index_columns::key::RowEncoder;

use super::suspects::KeyRule;
use crate::read::whole;
use crate::rows::{Rows, differing_rows};
use crate::sort::{Keyed, Sorter};

pub(crate) struct Departures {
    pub rule: Arc<KeyRule>,
    pub deleted: Sorter,
    /// The old values, then the new.
    pub changed: Sorter,
}

impl Departures {
    pub fn new(rule: KeyRule) -> Self {
        Self { rule: Arc::new(rule), deleted: Sorter::default(), changed: Sorter::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.deleted.is_empty() && self.changed.is_empty()
    }

    pub fn note(&mut self, old: &Rows, new: Option<&Rows>) -> Result<()> {
        let Some(parent) = &self.rule.parent else { return Ok(()) };
        let (old, count) = (parent.column_values(old)?, parent.columns.len());
        let had_key = whole(&old);
        let Some(new) = new else { return self.deleted.push(Keyed::of_key(old, count, had_key)?) };
        let new = parent.column_values(new)?;
        let has_changed = &had_key & differing_rows(&old, &new, RowEncoder::for_keys)?.values();
        if has_changed.count_set_bits() == 0 {
            return Ok(());
        }
        self.changed.push(Keyed::of_key([old, new].concat(), count, has_changed)?)
    }
}
