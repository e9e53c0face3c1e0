//! Finds the part of a row's key that it inherits. That follows from its parent's row, and is stored only as its place.

use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array, new_null_array};
use futures::future::BoxFuture;
use merged_index_columns::Result;
use merged_index_columns::arrays::{equal_runs, repeat_indices, take_all};
use merged_index_columns::key::narrowed;

use super::Snapshot;
use crate::catalog::{Index, Placement, Table};
use crate::rows::Rows;

impl Snapshot {
    /// `rows`, with what they inherit in `placement`. Its index may be one that is being built from this snapshot.
    pub(crate) async fn placed(&self, placement: &Placement, table: &Table, rows: Rows) -> Result<Rows> {
        let member = placement.member();
        if member.level == 0 {
            return Ok(rows);
        }
        let ancestry = self.ancestry(&placement.index, member.level, rows.columns(table, &member.key)).await?;
        Ok(rows.with_ancestry(ancestry))
    }

    /// The key's columns before `level`, for each of `keys` at that level. They are NULL for an orphan.
    pub(crate) fn ancestry<'a>(
        &'a self,
        index: &'a Arc<Index>,
        level: usize,
        keys: Vec<ArrayRef>,
    ) -> BoxFuture<'a, Result<Vec<ArrayRef>>> {
        Box::pin(async move {
            let placement = Placement { index: index.clone(), member: index.parent_of(level) };
            let (table, types) =
                (self.catalog().table_of(placement.member()), &index.key_types[..index.level(level).start]);
            let of_orphans = || types.iter().map(|data_type| new_null_array(data_type, keys[0].len())).collect();
            // A table that is being truncated is nobody's parent in the new index, but still is in the old ones.
            if keys[0].is_empty() || self.row_count(table) == 0 && !self.catalog().has_index(index.id) {
                return Ok(of_orphans());
            }
            // Siblings tend to come together.
            let runs = equal_runs(&keys)?;
            let firsts = take_all(&keys, &UInt32Array::new(runs.slice(0, runs.len() - 1), None))?;
            let as_stored = |(values, &column)| narrowed(values, table.data_type(column));
            let firsts = firsts.iter().zip(&table.primary_key).map(as_stored).collect::<Result<_>>()?;
            let (found, parents) = self.parents(&placement, table, firsts).await?;
            if found.is_empty() {
                return Ok(of_orphans());
            }
            let mut parent_of_run = vec![None; runs.len() - 1];
            found.values().iter().zip(0..).for_each(|(&run, parent)| parent_of_run[run as usize] = Some(parent));
            let picks = repeat_indices(&runs).into_iter().map(|run| parent_of_run[run as usize]).collect();
            take_all(&parents[..types.len()], &picks)
        })
    }

    /// Which of `primary_keys` have a row, and the keys of those rows in `placement`.
    async fn parents(
        &self,
        placement: &Placement,
        table: &Arc<Table>,
        primary_keys: Vec<ArrayRef>,
    ) -> Result<(UInt32Array, Vec<ArrayRef>)> {
        let member = placement.member();
        if member.is_placed_by_primary_key(table) && self.catalog().has_index(placement.index.id) {
            let rows = self.placed(placement, table, Rows::new(table.primary_key.clone(), primary_keys)).await?;
            let found = self.find(placement, table, &rows.positions(placement, table)?, &[]).await?.probes;
            let keys = take_all(&rows.keys(placement, table)?, &found)?;
            return Ok((found, keys));
        }
        let found = self.find_by_primary_key(table, &primary_keys, &member.key).await?;
        let rows = self.placed(placement, table, Rows::new(member.key.clone(), found.columns)).await?;
        Ok((found.probes, rows.keys(placement, table)?))
    }
}
