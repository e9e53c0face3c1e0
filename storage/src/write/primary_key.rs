//! Checks a statement against the primary key as a whole, so that `SET id = id + 1` passes.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use arrow::compute::filter;
use merged_index_columns::{ConstraintKind, Error, Result};

use crate::catalog::{Placement, Table};
use crate::read::Snapshot;
use crate::rows::{Rows, describe_values};
use crate::sort::{Keyed, SortMemory, Sorter};

/// The identities that a statement's new rows claim, and that its old rows release. Rows come placed in `primary`.
pub(super) struct Claims {
    pub primary: Placement,
    /// The identity's columns, then whether the row is a claim.
    pub sorter: Sorter,
    is_needed: bool,
}

/// What the statement does with one identity.
#[derive(Default)]
struct Uses {
    position: Vec<u8>,
    claims: usize,
    releases: usize,
}

impl Claims {
    pub fn new(primary: Placement) -> Self {
        Self { primary, sorter: Sorter::default(), is_needed: true }
    }

    /// In a table that was empty, a key can only clash with one of the statement's own. The two then
    /// meet among the sorted entries of the primary placement, which are checked for that.
    pub fn leave_to_the_entries(&mut self) {
        (self.sorter, self.is_needed) = (Sorter::default(), false);
    }

    pub fn claim(&mut self, new: &Rows, table: &Table) -> Result<()> {
        // Row ids are unique by construction.
        if table.primary_key.is_empty() || !self.is_needed { Ok(()) } else { self.push(new, table, true) }
    }

    pub fn release(&mut self, old: &Rows, table: &Table) -> Result<()> {
        self.push(old, table, false)
    }

    fn push(&mut self, rows: &Rows, table: &Table, is_claim: bool) -> Result<()> {
        let mut columns = rows.columns(table, table.identity());
        columns.push(Arc::new(BooleanArray::from(vec![is_claim; rows.len()])));
        self.sorter.push(Keyed { keys: rows.positions(&self.primary, table)?, columns })
    }

    pub async fn check(&mut self, snapshot: &Snapshot, table: &Arc<Table>, memory: &SortMemory) -> Result<()> {
        if self.sorter.is_empty() {
            return Ok(());
        }
        let mut batches = std::mem::take(&mut self.sorter).finish(&snapshot.environment.folder, memory).await?.all();
        let mut uses = Uses::default();
        let mut next = batches.next().transpose()?;
        while let Some(Keyed { keys, columns }) = next {
            tokio::task::coop::consume_budget().await;
            next = batches.next().transpose()?;
            let (is_claim, identity) = columns.split_last().expect("the flag was pushed last");
            let is_claim = is_claim.as_boolean();
            let following = keys.iter().skip(1).chain([next.as_ref().map(|next| next.keys.value(0))]);
            let mut must_be_free = Vec::with_capacity(keys.len());
            for (row, (position, following)) in keys.iter().flatten().zip(following).enumerate() {
                if uses.position != position {
                    (uses.claims, uses.releases) = (0, 0);
                    position.clone_into(&mut uses.position);
                }
                *(if is_claim.value(row) { &mut uses.claims } else { &mut uses.releases }) += 1;
                let is_last = following != Some(position);
                if is_last && uses.releases > 1 {
                    return Err(changed_twice(table, identity, row));
                }
                if is_last && uses.claims > 1 {
                    return Err(duplicate(table, identity, row));
                }
                must_be_free.push(is_last && uses.releases == 0);
            }
            if snapshot.row_count(table) > 0 && must_be_free.contains(&true) {
                let positions = filter(&keys, &BooleanArray::from(must_be_free))?;
                let taken = snapshot.find(&self.primary, table, positions.as_binary(), &table.primary_key).await?;
                if !taken.probes.is_empty() {
                    return Err(duplicate(table, &taken.columns, 0));
                }
            }
        }
        Ok(())
    }
}

pub(super) fn duplicate(table: &Table, key: &[ArrayRef], row: usize) -> Error {
    let key = describe_values(table, &table.primary_key, key, row);
    let name = table.name_of_primary_key();
    let message = format!("PRIMARY KEY violation: duplicate key {key} in table {} (constraint {name})", table.name);
    Error::violated(ConstraintKind::PrimaryKey, &table.name, &name, message)
}

fn changed_twice(table: &Table, identity: &[ArrayRef], row: usize) -> Error {
    let row = if table.primary_key.is_empty() {
        "a row".into()
    } else {
        format!("the row {}", describe_values(table, &table.primary_key, identity, row))
    };
    Error::invalid(format!(
        "the statement would change {row} of table {} more than once: it matches several source rows",
        table.name
    ))
}
