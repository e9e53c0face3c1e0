//! Counts in memory, outside any transaction, and each commit records the counts. So a number is never given
//! twice while the database is open, nor again after a commit has followed it.

use std::sync::Arc;

use merged_index_columns::{Error, Result};

use super::snapshot::Snapshot;
use crate::catalog::Sequence;

/// Among the offsets of the change feeds.
fn key_of(sequence: &Sequence) -> String {
    format!("\0{}", sequence.id)
}

impl Snapshot {
    pub fn next_values(&self, name: &str, count: usize) -> Result<Vec<i64>> {
        self.count(name, |&Sequence { step, least, greatest, cycles, .. }, next| {
            let value = |_| {
                let value = match i64::try_from(*next).ok().filter(|value| (least..=greatest).contains(value)) {
                    Some(value) => value,
                    None if cycles && step > 0 => least,
                    None if cycles => greatest,
                    None => {
                        let end = if step > 0 { greatest } else { least };
                        return Err(Error::invalid(format!("sequence {name} has reached its last value, {end}")));
                    }
                };
                *next = i128::from(value) + i128::from(step);
                Ok(value)
            };
            (0..count).map(value).collect()
        })
    }

    /// With `is_used`, the next value is the one after `value`.
    pub fn set_sequence(&self, name: &str, value: i64, is_used: bool) -> Result<()> {
        self.count(name, |&Sequence { step, least, greatest, .. }, next| {
            if !(least..=greatest).contains(&value) {
                return Err(Error::invalid(format!(
                    "sequence {name} runs from {least} to {greatest}, without {value}"
                )));
            }
            *next = i128::from(value) + i128::from(if is_used { step } else { 0 });
            Ok(())
        })
    }

    pub fn raise_sequence(&self, name: &str, above: i64) -> Result<()> {
        self.count(name, |_, next| {
            *next = (*next).max(i128::from(above) + 1);
            Ok(())
        })
    }

    /// The value that it would give next, were that in its bounds.
    pub fn position_of(&self, sequence: &Sequence) -> i128 {
        self.environment.counts.0.lock().get(&sequence.id).copied().unwrap_or_else(|| self.recorded(sequence))
    }

    fn recorded(&self, sequence: &Sequence) -> i128 {
        self.totals.offsets.get(&key_of(sequence)).and_then(|next| next.parse().ok()).unwrap_or(sequence.first)
    }

    fn count<T>(&self, name: &str, step: impl FnOnce(&Sequence, &mut i128) -> Result<T>) -> Result<T> {
        let sequence = self.catalog().objects().sequence(name)?;
        if self.environment.options.read_only {
            return Err(Error::invalid(format!("cannot advance sequence {name}: the database is open read-only")));
        }
        step(sequence, self.environment.counts.0.lock().entry(sequence.id).or_insert_with(|| self.recorded(sequence)))
    }

    /// Puts the counts into its totals, and returns whether any has changed.
    pub(crate) fn record_sequences(&mut self) -> bool {
        let sequences = self.catalog().objects().sequences.values();
        let positions = sequences.map(|sequence| (sequence, self.position_of(sequence)));
        let moved = positions.filter(|(sequence, next)| *next != self.recorded(sequence));
        let moved: Vec<_> = moved.map(|(sequence, next)| (key_of(sequence), next.to_string())).collect();
        let has_moved = !moved.is_empty();
        if has_moved {
            Arc::make_mut(&mut self.totals).offsets.extend(moved);
        }
        has_moved
    }

    pub(crate) fn forget_dropped_sequences(&mut self) {
        let kept: Vec<_> = self.catalog().objects().sequences.values().map(key_of).collect();
        let is_of_sequence = |key: &str| key.strip_prefix('\0').is_some_and(|id| id.parse::<u64>().is_ok());
        Arc::make_mut(&mut self.totals).offsets.retain(|key, _| !is_of_sequence(key) || kept.contains(key));
    }
}
