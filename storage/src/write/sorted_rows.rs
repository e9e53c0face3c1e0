//! A sorter's rows for one member, read as a layer of its index.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt32Array};
use arrow::compute::partition;

use super::Rows;
use crate::arrays::take_all;
use crate::blocking::unblock;
use crate::catalog::{ColumnId, Placement, Table};
use crate::chunk::{Chunk, MemberRows};
use crate::error::Result;
use crate::key::{KeyRange, Position};
use crate::read::{Layer, Page, SelectedMember, Selection, Snapshot};
use crate::sort::{Keyed, Sorted, Sorter};

/// Entries for one member, in no order yet.
pub(super) struct UnsortedRows {
    pub sorter: Sorter,
    pub columns: Vec<ColumnId>,
    pub member: usize,
    pub are_tombstones: bool,
}

impl UnsortedRows {
    pub fn rows(place: &Placement, table: &Table) -> Self {
        Self {
            sorter: Sorter::default(),
            columns: place.member().columns(table),
            member: place.member,
            are_tombstones: false,
        }
    }

    pub fn tombstones(place: &Placement, table: &Table) -> Self {
        let columns = [&place.member().key[..], &place.member().identity(table)].concat();
        Self { sorter: Sorter::default(), columns, member: place.member, are_tombstones: true }
    }

    pub fn push(&mut self, rows: &Rows, place: &Placement, table: &Table) -> Result<()> {
        self.sorter.push(Keyed { keys: rows.positions(place, table)?, columns: rows.columns(table, &self.columns) })
    }

    pub async fn into_layer(self, snapshot: &Snapshot, budget: usize) -> Result<Layer> {
        let Self { sorter, columns, member, are_tombstones } = self;
        let sorted = finish_sorting(sorter, snapshot, budget).await?;
        Ok(Layer::of_sorted(SortedRows { sorted, columns, member, are_tombstones }))
    }
}

/// Below this, handing a sort to another thread takes longer than the sort.
const SMALL_SORT_BYTES: usize = 64 << 10;

pub(super) async fn finish_sorting(sorter: Sorter, snapshot: &Snapshot, budget: usize) -> Result<Sorted> {
    if !sorter.has_spilled() && sorter.total_bytes() < SMALL_SORT_BYTES {
        return sorter.finish(&snapshot.environment.folder, budget);
    }
    let folder = snapshot.environment.folder.clone();
    unblock(move || sorter.finish(&folder, budget)).await
}

/// Spills the largest of `sorters` until they fit in `budget` together.
pub(super) async fn spill_to_fit(mut sorters: Vec<&mut Sorter>, snapshot: &Snapshot, budget: usize) -> Result<()> {
    sorters.sort_by_key(|sorter| sorter.buffered_bytes());
    while sorters.iter().map(|sorter| sorter.buffered_bytes()).sum::<usize>() > budget
        && let Some(slot) = sorters.pop()
    {
        let (mut sorter, folder) = (std::mem::take(slot), snapshot.environment.folder.clone());
        *slot = unblock(move || sorter.spill(&folder, budget).map(|()| sorter)).await?;
    }
    Ok(())
}

pub(crate) struct SortedRows {
    sorted: Sorted,
    columns: Vec<ColumnId>,
    member: usize,
    are_tombstones: bool,
}

impl SortedRows {
    /// `selection` selects everything, and `rest` is all that the scan has yet to pass.
    pub fn next_page(&mut self, selection: &Selection, rest: KeyRange) -> Result<Page> {
        let Some(batch) = self.sorted.next().transpose()? else { return Ok(Page { extent: rest, chunk: None }) };
        let count = batch.len();
        let end = Position::parse(&selection.index.key_types, batch.keys.value(count - 1))?.next();
        let rows = Rows::new(self.columns.clone(), batch.columns);
        let keys = rows.keys(&selection.index, self.member, selection.table_of(self.member))?;
        let starts: Vec<u32> = partition(&keys)?.ranges().iter().map(|rows| rows.start as u32).collect();
        let member_rows = |selected: &SelectedMember| match selected.member == self.member {
            false => selected.no_rows(starts.len()),
            true => MemberRows {
                offsets: starts.iter().copied().chain([count as u32]).collect(),
                columns: rows.columns(&selected.table, &selected.columns),
                member: self.member,
                identity: rows.columns(&selected.table, &selected.identity),
                deleted: self.are_tombstones.then(|| Arc::new(BooleanArray::from(vec![true; count])) as ArrayRef),
            },
        };
        let members = selection.members.iter().map(member_rows).collect();
        let chunk = Chunk { keys: take_all(&keys, &UInt32Array::from(starts))?, members };
        Ok(Page { extent: KeyRange { start: rest.start, end }, chunk: Some(chunk) })
    }
}
