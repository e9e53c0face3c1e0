//! One member's rows in order, as the chunks and the layers of its index.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt32Array};
use futures::{Stream, StreamExt};
use merged_index_columns::Result;
use merged_index_columns::arrays::{equal_runs, repeat_indices, take_all};
use merged_index_columns::chunk::{Chunk, MemberRows};
use merged_index_columns::key::{KeyRange, Position};

use crate::block::{SelectedMember, Selection};
use crate::catalog::{ColumnId, Placement, Table};
use crate::delta::Page;
use crate::read::Layer;
use crate::rows::Rows;

/// What the batches of some entries are.
#[derive(Clone)]
pub(super) struct EntryShape {
    pub placement: Placement,
    pub table: Arc<Table>,
    pub columns: Vec<ColumnId>,
    pub are_tombstones: bool,
}

impl EntryShape {
    pub fn of_rows(placement: Placement, table: &Arc<Table>) -> Self {
        Self { columns: placement.member().columns(table), placement, table: table.clone(), are_tombstones: false }
    }

    pub fn of_tombstones(placement: Placement, table: &Arc<Table>) -> Self {
        let mut columns = placement.member().key.clone();
        columns.extend(table.identity().iter().filter(|column| !placement.member().key.contains(column)));
        Self { columns, placement, table: table.clone(), are_tombstones: true }
    }

    /// The shape's columns, then the inherited ones.
    pub fn batch(&self, rows: &Rows) -> Vec<ArrayRef> {
        let mut columns = rows.columns(&self.table, &self.columns);
        columns.extend(rows.ancestry.iter().cloned());
        columns
    }

    pub fn rows(&self, mut batch: Vec<ArrayRef>) -> Rows {
        let ancestry = batch.split_off(self.columns.len());
        Rows::new(self.columns.clone(), batch).with_ancestry(ancestry)
    }

    /// The member's rows in a chunk of its index, which has the shape's columns and `keys`.
    pub fn rows_under(&self, keys: &[ArrayRef], rows: &MemberRows) -> Result<Rows> {
        let ancestry = match &keys[..self.placement.inherited_columns()] {
            [] => Vec::new(),
            inherited => take_all(inherited, &repeat_indices(&rows.offsets).into())?,
        };
        Ok(self.rows(rows.columns.clone()).with_ancestry(ancestry))
    }

    /// `rows` are in order, and not empty. `selection` is of everything.
    pub fn chunk(&self, rows: &Rows, selection: &Selection) -> Result<Chunk> {
        let (member, count) = (self.placement.member, rows.len());
        let keys = rows.keys(&self.placement, &self.table)?;
        let offsets = equal_runs(&keys)?;
        let key_count = offsets.len() - 1;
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
            let last = rows.slice(rows.len() - 1, 1).positions(&shape.placement, &shape.table)?;
            let end = Position::parse(&shape.placement.index.key_types, last.value(0))?.next();
            let extent = KeyRange { start: std::mem::replace(&mut passed, end.clone()), end };
            Ok(Page { extent, chunk: Some(shape.chunk(&rows, &selection)?) })
        };
        Layer::of_pages(batches.map(page).boxed())
    }
}
