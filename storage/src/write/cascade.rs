//! What becomes of the rows whose parents have gone, or have changed their keys.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array, new_null_array};
use arrow::compute::take;
use merged_index_columns::limits::MAX_CASCADE_DEPTH;
use merged_index_columns::{Error, Result};

use super::change::Change;
use super::draft::Draft;
use super::integrity::{Departures, KeyRule, Suspects, Watch, next_distinct};
use crate::catalog::{Action, ColumnId};
use crate::engine::Engine;
use crate::read::Snapshot;
use crate::sort::{Keyed, SortMemory};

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

impl Departures {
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
