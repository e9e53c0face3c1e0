//! Builds an index from its tables. A table that is stored in the index's order is not sorted.

use std::sync::Arc;

use futures::stream;
use merged_index_columns::Result;
use merged_index_columns::key::{KeyRange, Position, skip_values};

use super::entries::{Entries, SortedEntries, ascends};
use super::pages::EntryShape;
use crate::block::{Mark, Selection};
use crate::blocking::{Task, cores};
use crate::catalog::{ColumnId, Index, Placement};
use crate::progress::Progress;
use crate::read::{Layer, Scan, Snapshot};
use crate::rewrite::Rewrite;
use crate::run::{Purpose, Run};
use crate::sort::SortMemory;

const PURPOSE: Purpose = Purpose::Rewrite { keep_tombstones: false };

enum MemberEntries {
    InOrder(InOrder),
    Sorted(SortedEntries),
}

/// A table whose home has its rows in the order of a new member.
struct InOrder {
    shape: EntryShape,
    /// For each stretch of the home, its first key in the new index.
    marks: Vec<Mark>,
    /// Where each of those stretches starts in the home.
    starts: Vec<Position>,
}

/// `target` has the index in its catalog, and `source` has its tables' rows.
pub(super) async fn build_index(
    index: &Arc<Index>,
    target: &Snapshot,
    source: &Snapshot,
    memory: &SortMemory,
) -> Result<Option<Run>> {
    let catalog = target.catalog();
    let shape = |(member, own)| EntryShape::of_rows(Placement { index: index.clone(), member }, catalog.table_of(own));
    let has_rows = |shape: &EntryShape| target.row_count(&shape.table) > 0;
    let shapes: Vec<_> = index.members.iter().enumerate().map(shape).filter(has_rows).collect();
    let rows = shapes.iter().map(|shape| target.row_count(&shape.table)).sum();

    Progress::start(|| format!("Checking the order for {}", catalog.describe(index)), Some(rows));
    let checks: Vec<_> =
        shapes.iter().map(|shape| Task::spawn(InOrder::check(shape.clone(), source.clone()))).collect();
    let ordered = futures::future::try_join_all(checks).await?;
    let (unordered, mut held) = (ordered.iter().filter(|ordered| ordered.is_none()).count(), 0);
    let (mut sources, mut marks) = (Vec::new(), Vec::new());
    for (shape, ordered) in shapes.into_iter().zip(ordered) {
        if let Some(ordered) = ordered {
            marks.extend(ordered.marks.iter().cloned());
            sources.push(MemberEntries::InOrder(ordered));
            continue;
        }
        Progress::start(|| format!("Sorting {}", shape.table.name), Some(source.row_count(&shape.table)));
        let (scan, mut entries) = (scan_home(&shape, shape.columns.clone(), source), Entries::new(shape));
        let memory = memory.beside(held, unordered);
        entries.add_all(scan, source, &memory).await?;
        held += entries.sorter.bytes_once_sorted();
        let sorted = entries.into_sorted(source, &memory).await?;
        marks.extend(sorted.marks()?);
        sources.push(MemberEntries::Sorted(sorted));
    }

    Progress::start(|| format!("Writing {}", catalog.describe(index)), Some(rows));
    let selection = Arc::new(Selection::everything(catalog, index));
    let scan = |range: &KeyRange| {
        let layer = |member: &MemberEntries| match member {
            MemberEntries::InOrder(ordered) => ordered.layer(&selection, range, source),
            MemberEntries::Sorted(sorted) => sorted.layer(&selection, range),
        };
        Scan::new(&target.environment, selection.clone(), sources.iter().map(layer).collect(), PURPOSE)
    };
    Rewrite::of_everything(marks).write(&target.environment, &index.key_types, cores(), memory, scan).await
}

pub(super) fn scan_home(shape: &EntryShape, columns: Vec<ColumnId>, source: &Snapshot) -> Scan {
    source
        .scan_for(PURPOSE, Arc::new(Selection::of_member(&source.catalog().home(&shape.table), &shape.table, columns)))
}

impl InOrder {
    /// It reads only the columns of the new positions, and stops at the first that is out of order.
    async fn check(shape: EntryShape, source: Snapshot) -> Result<Option<Self>> {
        if shape.placement.inherited_columns() > 0 {
            return Ok(None);
        }
        let narrow = EntryShape::of_tombstones(shape.placement.clone(), &shape.table);
        let (mut scan, mut last) = (scan_home(&shape, narrow.columns.clone(), &source), Vec::new());
        let (mut marks, mut starts) = (Vec::new(), Vec::new());
        while let Some(mut window) = scan.next().await? {
            let rows = narrow.rows(window.chunk.members.swap_remove(0).columns);
            let positions = rows.positions(&shape.placement, &shape.table)?;
            if *positions.value(0) <= last[..] || !ascends(&positions) {
                return Ok(None);
            }
            Progress::advance(rows.len());
            positions.value(rows.len() - 1).clone_into(&mut last);
            marks.push(Mark(
                skip_values(&shape.placement.index.key_types, &mut positions.value(0))?.to_vec(),
                rows.len() as u64,
            ));
            starts.push(window.range.start);
        }
        Ok(Some(Self { shape, marks, starts }))
    }

    /// It is whole only in `range`, which splits no key.
    fn layer(&self, selection: &Arc<Selection>, range: &KeyRange, source: &Snapshot) -> Layer {
        let first = self.marks.partition_point(|mark| mark.0 < range.start.key).checked_sub(1);
        let from =
            KeyRange { start: first.map(|first| self.starts[first].clone()).unwrap_or_default(), ..KeyRange::all() };
        let scan = scan_home(&self.shape, self.shape.columns.clone(), source).over(from.into(), false);
        let next = async |(mut scan, shape): (Scan, EntryShape)| {
            let rows = scan.next().await?.map(|mut window| shape.rows(window.chunk.members.swap_remove(0).columns));
            Ok(rows.map(|rows| (rows, (scan, shape))))
        };
        self.shape.layer(selection, stream::try_unfold((scan, self.shape.clone()), next))
    }
}
