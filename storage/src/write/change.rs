//! One statement's writes to one table. They are staged apart from the transaction, so the
//! statement does not see them, and a failure leaves none behind.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt64Array};

use super::Rows;
use super::primary_key::Claims;
use super::sorted_rows::{UnsortedRows, spill_to_fit};
use crate::catalog::{ColumnId, Placement, ROW_ID, Table};
use crate::error::{Error, Result};
use crate::key::RowEncoder;
use crate::read::Snapshot;
use crate::sort::Sorter;

/// What a change did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changed {
    pub inserted: u64,
    pub updated: u64,
    pub deleted: u64,
}

/// "Old" rows are given as the values of the table's entry columns; new rows, of all its columns.
pub struct Change {
    pub(super) table: Arc<Table>,
    /// What the statement reads.
    pub(super) snapshot: Snapshot,
    pub(super) targets: Vec<Target>,
    pub(super) claims: Claims,
    /// Upserts and deletes by primary key, which are resolved at the end.
    pub(super) by_key: Sorter,
    pub(super) entry_columns: Vec<ColumnId>,
    pub(super) next_row_id: u64,
    pub(super) changed: Changed,
    pub(super) sort_bytes: usize,
}

/// The entries for one of the table's placements. Where both have a position, `added` wins.
pub(super) struct Target {
    pub place: Placement,
    pub removed: UnsortedRows,
    pub added: UnsortedRows,
}

impl Change {
    pub(super) fn new(snapshot: &Snapshot, table: &str, sort_bytes: usize) -> Result<Self> {
        let catalog = snapshot.catalog();
        let table = catalog.table(table)?.clone();
        let target = |place| Target {
            removed: UnsortedRows::tombstones(&place, &table),
            added: UnsortedRows::rows(&place, &table),
            place,
        };
        Ok(Self {
            targets: catalog.placements(&table).map(target).collect(),
            claims: Claims::new(catalog.primary(&table)),
            by_key: Sorter::default(),
            entry_columns: catalog.entry_columns(&table),
            next_row_id: snapshot.totals.next_row_id,
            changed: Changed::default(),
            snapshot: snapshot.clone(),
            table,
            sort_bytes,
        })
    }

    pub fn table(&self) -> &Arc<Table> {
        &self.table
    }

    pub async fn insert(&mut self, new: &[ArrayRef]) -> Result<()> {
        let mut new = self.new_rows(new)?;
        if self.table.primary_key.is_empty() {
            let ids = self.next_row_id..self.next_row_id + new.len() as u64;
            self.next_row_id = ids.end;
            new = new.with(ROW_ID, Arc::new(UInt64Array::from_iter_values(ids)));
        }
        self.claims.claim(&new, &self.table)?;
        self.stage_insert(&new)?;
        self.spill_to_fit().await
    }

    pub async fn delete(&mut self, old: &[ArrayRef]) -> Result<()> {
        let old = Rows::new(self.entry_columns.clone(), old.to_vec());
        self.claims.release(&old, &self.table)?;
        self.stage_delete(&old)?;
        self.spill_to_fit().await
    }

    /// Only the columns `assigned` may differ between a row of `old` and the same row of `new`.
    pub async fn update(&mut self, old: &[ArrayRef], new: &[ArrayRef], assigned: &[ColumnId]) -> Result<()> {
        let old = Rows::new(self.entry_columns.clone(), old.to_vec());
        let mut new = self.new_rows(new)?;
        if let Some(ids) = old.get(ROW_ID) {
            new = new.with(ROW_ID, ids.clone());
        }
        self.claims.release(&old, &self.table)?;
        self.claims.claim(&new, &self.table)?;
        self.stage_update(&old, &new, assigned)?;
        self.spill_to_fit().await
    }

    pub(super) fn user_columns(&self) -> Vec<ColumnId> {
        (0..self.table.schema.fields().len()).collect()
    }

    pub(super) fn new_rows(&self, columns: &[ArrayRef]) -> Result<Rows> {
        Rows::checked(&self.table, self.user_columns(), columns)
    }

    pub(super) fn require_primary_key(&self) -> Result<()> {
        if self.table.primary_key.is_empty() {
            return Err(Error::invalid(format!("table {} has no primary key to find rows by", self.table.name)));
        }
        Ok(())
    }

    pub(super) fn stage_insert(&mut self, new: &Rows) -> Result<()> {
        self.changed.inserted += new.len() as u64;
        self.targets.iter_mut().try_for_each(|target| target.added.push(new, &target.place, &self.table))
    }

    pub(super) fn stage_delete(&mut self, old: &Rows) -> Result<()> {
        self.changed.deleted += old.len() as u64;
        self.targets.iter_mut().try_for_each(|target| target.removed.push(old, &target.place, &self.table))
    }

    pub(super) fn stage_update(&mut self, old: &Rows, new: &Rows, assigned: &[ColumnId]) -> Result<()> {
        self.changed.updated += new.len() as u64;
        let table = &*self.table;
        for Target { place, removed, added } in &mut self.targets {
            let touched: Vec<_> =
                assigned.iter().copied().filter(|&column| place.member().holds(table, column)).collect();
            if touched.is_empty() {
                continue;
            }
            let moved = differing_rows(
                &old.columns(table, &removed.columns),
                &new.columns(table, &removed.columns),
                RowEncoder::for_keys,
            )?;
            if moved.true_count() > 0 {
                removed.push(&old.filter(&moved)?, place, table)?;
            }
            if touched.iter().all(|&column| old.get(column).is_some()) && !place.member().holds_all() {
                let differs =
                    differing_rows(&old.columns(table, &touched), &new.columns(table, &touched), RowEncoder::exact)?;
                added.push(&new.filter(&differs)?, place, table)?;
            } else {
                added.push(new, place, table)?;
            }
        }
        Ok(())
    }

    pub(super) async fn spill_to_fit(&mut self) -> Result<()> {
        let entries = self.targets.iter_mut().flat_map(|target| [&mut target.removed.sorter, &mut target.added.sorter]);
        let sorters = entries.chain([&mut self.claims.sorter, &mut self.by_key]).collect();
        spill_to_fit(sorters, &self.snapshot, self.sort_bytes).await
    }
}

fn differing_rows(
    old: &[ArrayRef],
    new: &[ArrayRef],
    encoder: fn(&[ArrayRef]) -> Result<RowEncoder>,
) -> Result<BooleanArray> {
    let (rows, old, new) = (old[0].len(), encoder(old)?, encoder(new)?);
    let (mut before, mut after) = (Vec::new(), Vec::new());
    let differs = (0..rows).map(|row| {
        before.clear();
        after.clear();
        old.append(row, &mut before);
        new.append(row, &mut after);
        before != after
    });
    Ok(BooleanArray::new(differs.collect(), None))
}
