//! One member's rows in order, as the chunks and the layers of its index.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt32Array};
use arrow::compute::kernels::cmp::distinct;
use futures::{Stream, StreamExt};

use super::Rows;
use crate::arrays::take_all;
use crate::catalog::{ColumnId, Placement, Table};
use crate::chunk::{Chunk, MemberRows};
use crate::error::Result;
use crate::key::{KeyRange, Position};
use crate::read::{Layer, Page, SelectedMember, Selection};

/// What the batches of some entries are.
#[derive(Clone)]
pub(super) struct EntryShape {
    pub place: Placement,
    pub table: Arc<Table>,
    pub columns: Vec<ColumnId>,
    pub are_tombstones: bool,
}

impl EntryShape {
    pub fn of_rows(place: Placement, table: &Arc<Table>) -> Self {
        Self { columns: place.member().columns(table), place, table: table.clone(), are_tombstones: false }
    }

    pub fn of_tombstones(place: Placement, table: &Arc<Table>) -> Self {
        let columns = [&place.member().key[..], &place.member().identity(table)].concat();
        Self { columns, place, table: table.clone(), are_tombstones: true }
    }

    pub fn rows(&self, columns: Vec<ArrayRef>) -> Rows {
        Rows::new(self.columns.clone(), columns)
    }

    /// `rows` are in order, and not empty. `selection` is of everything.
    pub fn chunk(&self, rows: &Rows, selection: &Selection) -> Result<Chunk> {
        let (member, count) = (self.place.member, rows.len());
        let keys = rows.keys(&self.place.index, member, &self.table)?;
        let mut changes = arrow::buffer::BooleanBuffer::new_unset(count - 1);
        for key in &keys {
            changes = &changes | distinct(&key.slice(0, count - 1), &key.slice(1, count - 1))?.values();
        }
        let mut offsets = Vec::with_capacity(changes.count_set_bits() + 2);
        offsets.extend([0].into_iter().chain(changes.set_indices_u32().map(|row| row + 1)).chain([count as u32]));
        let (key_count, offsets) = (offsets.len() - 1, arrow::buffer::ScalarBuffer::from(offsets));
        let member_rows = |selected: &SelectedMember| match selected.member == member {
            false => selected.no_rows(key_count),
            true => MemberRows {
                offsets: offsets.clone(),
                columns: rows.columns(&selected.table, &selected.columns),
                member,
                identity: rows.columns(&selected.table, &selected.identity),
                deleted: self.are_tombstones.then(|| Arc::new(BooleanArray::from(vec![true; count])) as ArrayRef),
            },
        };
        let members = selection.members.iter().map(member_rows).collect();
        let starts = UInt32Array::new(offsets.slice(0, key_count), None);
        Ok(Chunk { keys: if key_count == count { keys } else { take_all(&keys, &starts)? }, members })
    }

    /// `batches` ascend, and none is empty.
    pub fn layer(
        &self,
        selection: &Arc<Selection>,
        batches: impl Stream<Item = Result<Rows>> + Send + 'static,
    ) -> Layer {
        let (shape, selection, mut passed) = (self.clone(), selection.clone(), Position::default());
        let page = move |rows: Result<Rows>| {
            let rows = rows?;
            let last = rows.slice(rows.len() - 1, 1).positions(&shape.place, &shape.table)?;
            let end = Position::parse(&shape.place.index.key_types, last.value(0))?.next();
            let extent = KeyRange { start: std::mem::replace(&mut passed, end.clone()), end };
            Ok(Page { extent, chunk: Some(shape.chunk(&rows, &selection)?) })
        };
        Layer::of_pages(batches.map(page).boxed())
    }
}
