//! Finds single rows, many at a time.
//!
//! `key_rows.rs` could find each, but must look in every layer. This stops at the newest that has the row, and
//! keeps a block open for the next probe. `docs/benchmarks.md` measures the difference, under "Three readers".

use std::sync::Arc;

use arrow::array::{ArrayRef, LargeBinaryArray, UInt32Array};
use merged_index_columns::arrays::take_all;
use merged_index_columns::key::Position;
use merged_index_columns::{Error, Result};

use super::collector::Collector;
use super::{PointLayer, Snapshot};
use crate::block::{SelectedMember, Selection};
use crate::cache::Cached;
use crate::catalog::{ColumnId, Placement, Table};
use crate::delta::{index_prefix, is_tombstone};
use crate::rows::Rows;
use crate::run::{OpenBlock, RowIndex};

/// The answer to a list of probes.
pub struct Found {
    /// The probes that found a row, ascending.
    pub probes: UInt32Array,
    /// Those rows.
    pub columns: Vec<ArrayRef>,
}

impl Snapshot {
    /// The rows with the primary keys in `keys`, which has the primary key's columns and types.
    pub async fn find_by_primary_key(
        &self,
        table: &Arc<Table>,
        keys: &[ArrayRef],
        columns: &[ColumnId],
    ) -> Result<Found> {
        let primary = self.catalog().primary(table);
        let keys = self.placed(&primary, table, Rows::new(table.primary_key.clone(), keys.to_vec())).await?;
        let positions = keys.positions(&primary, table)?;
        if columns.iter().all(|&column| primary.member().holds(table, column)) {
            return self.find(&primary, table, &positions, columns).await;
        }
        let address = self.catalog().address_columns(table);
        let located = self.find(&primary, table, &positions, &address).await?;
        Ok(Found { probes: located.probes, columns: self.fetch(table, located.columns, columns).await? })
    }

    /// More columns of rows that exist, given the values of their address columns.
    pub async fn fetch(
        &self,
        table: &Arc<Table>,
        addresses: Vec<ArrayRef>,
        columns: &[ColumnId],
    ) -> Result<Vec<ArrayRef>> {
        let home = self.catalog().home(table);
        let addresses = self.placed(&home, table, Rows::new(self.catalog().address_columns(table), addresses)).await?;
        let found = self.find(&home, table, &addresses.positions(&home, table)?, columns).await?;
        if found.probes.len() < addresses.len() {
            return Err(Error::damaged(format!("table {}", table.name), "an index has a row that the table lacks"));
        }
        Ok(found.columns)
    }

    pub(crate) async fn find(
        &self,
        placement: &Placement,
        table: &Arc<Table>,
        positions: &LargeBinaryArray,
        columns: &[ColumnId],
    ) -> Result<Found> {
        let mut probes: Vec<_> = positions.iter().flatten().zip(0u32..).collect();
        probes.sort_unstable();
        let selection = Selection::of_member(placement, table, columns.to_vec());
        let mut point_layers: Vec<_> = self.point_layers(placement.index.id).map(|layer| (layer, None)).collect();
        let mut collector = Collector::new(&placement.index, &selection.members[0], 0);
        let (mut found, mut scratch) = (Vec::with_capacity(probes.len()), Vec::with_capacity(64));
        for (bytes, probe) in probes {
            let (position, rows_before) = (Position::parse(&placement.index.key_types, bytes)?, collector.rows);
            for (layer, open) in &mut point_layers {
                let is_settled = match *layer {
                    PointLayer::Store(view) => {
                        scratch.clear();
                        scratch.extend(index_prefix(placement.index.id).iter().chain(bytes));
                        let entry = view.get(&scratch)?;
                        let row = entry.as_ref().filter(|value| !is_tombstone(value));
                        row.map(|value| collector.push_entry(bytes, value)).transpose()?;
                        entry.is_some()
                    }
                    PointLayer::Run(run, part) => {
                        open.take_if(|open: &mut Open| !open.block.covers(&position));
                        let open = match open {
                            Some(open) => open,
                            none => {
                                let Some(file) = run.file_at(&position) else { continue };
                                let Some(section) = file.section(part, &self.environment).await? else { continue };
                                let Some(number) = section.block_at(&position) else { continue };
                                tokio::task::coop::consume_budget().await;
                                let block = OpenBlock::open(section, number, &self.environment, &selection).await?;
                                none.insert(Open { block, rows: None, values: None })
                            }
                        };
                        open.collect(&position, &selection.members[0], &mut collector, &mut scratch).await?
                    }
                };
                if is_settled {
                    break;
                }
            }
            found.extend((collector.rows > rows_before).then_some(probe));
        }

        let mut columns = collector.finish()?;
        if !found.is_sorted() {
            let mut order: Vec<u32> = (0..found.len() as u32).collect();
            order.sort_unstable_by_key(|&row| found[row as usize]);
            columns = take_all(&columns, &order.into())?;
            found.sort_unstable();
        }
        Ok(Found { probes: found.into(), columns })
    }
}

/// The block of a run that the last probe fell in. Each part is read when it is first needed.
struct Open<'a> {
    block: OpenBlock<'a>,
    rows: Option<Option<RowIndex>>,
    values: Option<Vec<Option<Cached>>>,
}

impl Open<'_> {
    /// Returns whether the block has an entry at `position`, be it a tombstone.
    async fn collect(
        &mut self,
        position: &Position,
        selected: &SelectedMember,
        collector: &mut Collector<'_>,
        scratch: &mut Vec<u8>,
    ) -> Result<bool> {
        let Some(key) = self.block.keys_under(&position.key, scratch).next() else { return Ok(false) };
        let rows = match &mut self.rows {
            Some(rows) => rows,
            none => none.insert(self.block.row_index(selected, true).await?),
        };
        let Some(rows) = rows else { return Ok(false) };
        let Some(row) = rows.find(key, &position.within_key[1..], scratch) else { return Ok(false) };
        if !rows.is_tombstone(row) {
            let values = match &mut self.values {
                Some(values) => values,
                none => none.insert(self.block.values(selected).await?),
            };
            collector.push_stored([&position.key[..]].into_iter(), values, row)?;
        }
        Ok(true)
    }
}
