//! What becomes of the rows whose parents have gone, or have changed their keys.

use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array, new_null_array};
use arrow::compute::take;

use super::suspects::{KeyRule, Suspects, next_distinct};
use crate::catalog::{Action, ColumnId};
use crate::error::Result;
use crate::key::RowEncoder;
use crate::read::{Snapshot, whole};
use crate::sort::{Keyed, SortMemory, Sorter};
use crate::write::change::differing_rows;
use crate::write::{Change, Rows};

/// The keys that one foreign key's parents no longer have.
pub(super) struct Departures {
    rule: Arc<KeyRule>,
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

    /// The change that the children need, and the keys that they must not have in the end.
    pub async fn follow(self, snapshot: &Snapshot, memory: &SortMemory) -> Result<(Option<Change>, Vec<Suspects>)> {
        let (rule, mut change, mut suspects) = (&self.rule, None, Vec::new());
        let Some(key) = rule.constraint.foreign_key() else { return Ok((change, suspects)) };
        let table = &rule.own.table;
        for (sorter, action, are_deleted) in
            [(self.deleted, &key.on_delete, true), (self.changed, &key.on_update, false)]
        {
            if sorter.is_empty() {
                continue;
            }
            let keys = Arc::new(sorter.finish(&snapshot.environment.folder, memory).await?);
            let entry_columns = snapshot.catalog().entry_columns(table);
            let wanted = match action {
                Action::NoAction => {
                    suspects.push(Suspects { rule: rule.clone(), keys, have_left: true });
                    continue;
                }
                Action::Restrict => Vec::new(),
                Action::Cascade if are_deleted => entry_columns.clone(),
                _ => table.all_columns(),
            };
            let mut batches = keys.all();
            while let Some(keys) = next_distinct(&mut batches)? {
                let mut children = snapshot.matching(&rule.own, &keys, &wanted).await?;
                while let Some((places, rows)) = children.next().await? {
                    if *action == Action::Restrict {
                        return Err(rule.violation(&keys.columns, places.value(0) as usize, true));
                    }
                    let change = match &mut change {
                        Some(change) => change,
                        none => none.insert(Change::new(snapshot, &table.name, memory.clone())?),
                    };
                    let old = rows.columns(table, &entry_columns);
                    if *action == Action::Cascade && are_deleted {
                        change.delete(&old).await?;
                        continue;
                    }
                    let (mut new, mut assigned) = (rows.columns(table, &table.user_columns()), Vec::new());
                    for (column, values) in new_key(rule, action, &keys, &places, snapshot)? {
                        new[column] = values;
                        assigned.push(column);
                    }
                    change.update(&old, &new, &assigned).await?;
                }
            }
        }
        Ok((change, suspects))
    }
}

/// `places` has the row of `keys` for each child.
fn new_key(
    rule: &KeyRule,
    action: &Action,
    keys: &Keyed,
    places: &UInt32Array,
    snapshot: &Snapshot,
) -> Result<Vec<(ColumnId, ArrayRef)>> {
    let (table, columns, rows) = (&rule.own.table, &rule.own.columns, places.len());
    match action {
        Action::SetNull(set) => Ok(set
            .iter()
            .map(|&place| (columns[place], new_null_array(table.data_type(columns[place]), rows)))
            .collect()),
        Action::SetDefault(set) => set
            .iter()
            .map(|&place| Ok((columns[place], snapshot.default_values(table, columns[place], rows)?)))
            .collect(),
        _ => {
            let values = columns.iter().zip(&keys.columns[columns.len()..]);
            values.map(|(&column, values)| Ok((column, take(values, places, None)?))).collect()
        }
    }
}
