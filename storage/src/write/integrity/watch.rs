//! Notes, as a change is staged, the keys that come and go.

use std::sync::Arc;

use merged_index_columns::Result;

use super::departures::Departures;
use super::suspects::{Arrivals, KeyRule};
use crate::catalog::{ColumnId, Table};
use crate::read::Snapshot;
use crate::rows::Rows;
use crate::sort::{SortMemory, Sorter};

#[derive(Default)]
pub struct Watch {
    /// For the table's own constraints.
    arrivals: Vec<Arrivals>,
    /// For the foreign keys that lead to it. `None` until a row leaves.
    departures: Option<Vec<Departures>>,
}

impl Watch {
    pub fn new(snapshot: &Snapshot, table: &Arc<Table>) -> Result<Self> {
        let rules = table.constraints.iter().filter_map(|own| KeyRule::of(snapshot, table, own).transpose());
        Ok(Self { arrivals: rules.map(|rule| rule.map(Arrivals::new)).collect::<Result<_>>()?, departures: None })
    }

    /// Of updated rows, only the columns `assigned` are new.
    pub async fn arrive(
        &mut self,
        new: &Rows,
        assigned: Option<&[ColumnId]>,
        snapshot: &Snapshot,
        memory: &SortMemory,
    ) -> Result<()> {
        for arrivals in &mut self.arrivals {
            if assigned.is_none_or(|assigned| arrivals.rule.own.inputs().iter().any(|own| assigned.contains(own))) {
                arrivals.note(new, snapshot, memory).await?;
            }
        }
        Ok(())
    }

    /// `new` is what the rows become, unless they are deleted.
    pub fn leave(&mut self, table: &Table, old: &Rows, new: Option<&Rows>, snapshot: &Snapshot) -> Result<()> {
        if self.departures.is_none() {
            let references = snapshot.catalog().references_to(table.id);
            let in_use = references.filter(|(child, ..)| snapshot.row_count(child) > 0);
            let rules =
                in_use.filter_map(|(child, constraint, _)| KeyRule::of(snapshot, child, constraint).transpose());
            self.departures = Some(rules.map(|rule| rule.map(Departures::new)).collect::<Result<_>>()?);
        }
        self.departures.iter_mut().flatten().try_for_each(|departures| departures.note(old, new))
    }

    pub fn sorters(&mut self) -> impl Iterator<Item = &mut Sorter> {
        let departures = self.departures.iter_mut().flatten().flat_map(|own| [&mut own.deleted, &mut own.changed]);
        self.arrivals.iter_mut().map(|own| &mut own.sorter).chain(departures)
    }

    pub fn is_idle(&self) -> bool {
        self.arrivals.iter().all(|own| own.sorter.is_empty())
            && self.departures.iter().flatten().all(Departures::is_empty)
    }

    /// Those that have keys.
    pub(crate) fn into_parts(mut self) -> (Vec<Arrivals>, Vec<Departures>) {
        self.arrivals.retain(|own| !own.sorter.is_empty());
        (self.arrivals, self.departures.into_iter().flatten().filter(|own| !own.is_empty()).collect())
    }
}
