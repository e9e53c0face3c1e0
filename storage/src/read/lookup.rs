//! Finds single rows, many at a time.

use std::sync::Arc;

use arrow::array::{ArrayRef, LargeBinaryArray, UInt32Array, new_empty_array};

use super::{Purpose, Selection, Snapshot};
use crate::arrays::{interleave_arrays, take_all};
use crate::catalog::{ColumnId, Placement, Table};
use crate::chunk::Seeker;
use crate::error::{Error, Result};
use crate::key::{KeyRange, KeyRanges, Position};
use crate::write::Rows;

/// With this many rows sought in a block, one pass over it is quicker than a seek for each.
const DENSE: usize = 16;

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
        let positions = Rows::new(table.primary_key.clone(), keys.to_vec()).positions(&primary, table)?;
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
        let addresses = Rows::new(self.catalog().address_columns(table), addresses);
        let found = self.find(&home, table, &addresses.positions(&home, table)?, columns).await?;
        if found.probes.len() < addresses.len() {
            return Err(Error::damaged(format!("table {}", table.name), "an index has a row that the table lacks"));
        }
        Ok(found.columns)
    }

    pub(crate) async fn find(
        &self,
        place: &Placement,
        table: &Arc<Table>,
        positions: &LargeBinaryArray,
        columns: &[ColumnId],
    ) -> Result<Found> {
        let parse = |(probe, bytes): (usize, &[u8])| Ok((Position::parse(&place.index.key_types, bytes)?, probe));
        let mut probes = positions.iter().flatten().enumerate().map(parse).collect::<Result<Vec<_>>>()?;
        probes.sort_unstable();
        let selection = Arc::new(Selection::of_member(place, table, columns.to_vec()));
        let mut scan = self.scan_for(Purpose::Lookup, selection).over(self.ranges_around(place, &probes), false);

        let mut pieces = Vec::new();
        let mut hits = Vec::new();
        while let Some(window) = scan.next().await? {
            let probe_at = |position: &Position| probes.partition_point(|(probe, _)| probe < position);
            let mut seeker = Seeker::new(&window.chunk)?;
            let mut rows = Vec::new();
            for (position, probe) in &probes[probe_at(&window.range.start)..probe_at(&window.range.end)] {
                if let Some(row) = seeker.find(position)? {
                    hits.push((*probe as u32, (pieces.len(), rows.len())));
                    rows.push(row as u32);
                }
            }
            // Only these rows are kept, so that memory does not grow with the blocks passed.
            let taken = take_all(&window.chunk.members[0].columns, &rows.into())?;
            pieces.push(taken.iter().map(crate::arrays::compact).collect::<Result<Vec<_>>>()?);
        }
        hits.sort_unstable();
        let (probes, picks): (Vec<_>, Vec<_>) = hits.into_iter().unzip();
        let gather = |(place, &column): (usize, &ColumnId)| match pieces.is_empty() {
            true => Ok(new_empty_array(table.data_type(column))),
            false => interleave_arrays(pieces.iter().map(|piece| &piece[place]), &picks),
        };
        Ok(Found { probes: probes.into(), columns: columns.iter().enumerate().map(gather).collect::<Result<_>>()? })
    }

    fn ranges_around(&self, place: &Placement, probes: &[(Position, usize)]) -> KeyRanges {
        let around = |first: &Position, last: &Position| KeyRange { start: first.clone(), end: last.clone().next() };
        let blocks = self.largest_run(place.index.id).map_or(&[][..], |run| run.blocks());
        let mut ranges = Vec::new();
        let mut rest = probes;
        while let Some((first, _)) = rest.first() {
            let block = blocks.get(blocks.partition_point(|block| block.extent.end <= *first));
            let near = block.map_or(rest.len(), |block| rest.partition_point(|(probe, _)| *probe < block.extent.end));
            let (near, far) = rest.split_at(near);
            // With no runs there is no telling how many entries lie between two probes.
            if near.len() >= DENSE && !blocks.is_empty() {
                ranges.push(around(first, &near[near.len() - 1].0));
            } else {
                ranges.extend(near.iter().map(|(probe, _)| around(probe, probe)));
            }
            rest = far;
        }
        ranges.into_iter().collect()
    }
}
