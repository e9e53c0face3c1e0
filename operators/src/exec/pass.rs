//! What one partition of a running read works with.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::{is_volatile, snapshot_physical_expr};
use futures::Stream;
use merged_index_storage::{KeyRange, KeyRanges, Scan, SelectedMember, Window};

use super::metrics::ReadMetrics;
use crate::expressions::batch_of;
use crate::external;
use crate::grouping::{GroupTable, Grouping};
use crate::index_read::IndexRead;
use crate::join::{Doubt, Node, Piece, Scope};
use crate::side::{Expression, Hint};

pub(crate) struct Pass {
    pub read: Arc<IndexRead>,
    ranges: KeyRanges,
    pub descending: bool,
    pub batch_size: usize,
    /// For each side.
    pub hints: Vec<Vec<Hint>>,
    pub selected: Vec<SelectedMember>,
    domains: Vec<Vec<KeyRanges>>,
    /// The sides whose rows were found by the key of a lower level, each with where they are.
    level_ranges: Vec<(usize, KeyRanges)>,
    pub doubts: Vec<(usize, Doubt)>,
    pub memory: MemoryReservation,
    metrics: ReadMetrics,
}

impl Pass {
    /// `filters` are over the output, and are taken as they stand now.
    pub(super) fn new(
        read: Arc<IndexRead>,
        part: KeyRange,
        filters: &[Expression],
        batch_size: usize,
        memory: MemoryReservation,
        metrics: ReadMetrics,
    ) -> Result<Self> {
        let mut hints = vec![Vec::new(); read.sides.len()];
        for filter in filters {
            let filter = snapshot_physical_expr(filter.clone())?;
            for (side, filter) in split_conjunction(&filter).into_iter().filter_map(|part| onto_side(&read, part)) {
                hints[side].push(Hint::new(filter));
            }
        }
        let mut ranges = read.ranges.intersect(&part.into());
        let mut domains: Vec<_> = read.sides.iter().map(|side| side.domains.clone()).collect();
        if hints.iter().any(|hints| !hints.is_empty()) {
            for ((side, hints), domains) in read.sides.iter().zip(&hints).zip(&mut domains) {
                let filters: Vec<_> = hints.iter().map(|hint| hint.filter.clone()).collect();
                *domains = side
                    .domains_under(&filters)
                    .iter()
                    .zip(&*domains)
                    .map(|(hinted, own)| hinted.intersect(own))
                    .collect();
            }
            ranges = ranges.intersect(&read.ranges_for(&domains));
        }
        let selected = read.sides.iter().zip(&hints).map(|(side, hints)| side.selected(hints)).collect();
        let (level_ranges, doubts) = (Vec::new(), Vec::new());
        Ok(Self {
            read,
            ranges,
            descending: false,
            batch_size,
            hints,
            selected,
            domains,
            level_ranges,
            doubts,
            memory,
            metrics,
        })
    }

    pub(super) fn into_batches(
        mut self,
        grouping: Option<Arc<Grouping>>,
    ) -> impl Stream<Item = Result<RecordBatch>> + Send {
        try_stream! {
            self.level_ranges = self.look_up_levels().await?;
            self.doubts = self.find_doubts().await?;
            let memory = || self.memory.new_empty();
            let mut groups = grouping.map(|grouping| GroupTable::new(grouping, self.batch_size, memory())).transpose()?;
            for await piece in self.pieces(&self.read.root, Scope::of(self.ranges.clone())) {
                let output = match (piece?, &mut groups) {
                    (Piece::Rows(rows), Some(groups)) => groups.add(rows)?,
                    (Piece::Passed(position), Some(groups)) => groups.pass(&position)?,
                    (Piece::Rows(rows), None) if rows.len() > 0 => {
                        let count = rows.len();
                        Some(batch_of(&self.read.schema, rows.batch.into_parts().1, count)?)
                    }
                    (_, None) => None,
                };
                if let Some(batch) = output {
                    yield batch;
                }
            }
            if let Some(batch) = groups.as_mut().map(GroupTable::take).transpose()?.flatten() {
                yield batch;
            }
        }
    }

    async fn look_up_levels(&self) -> Result<Vec<(usize, KeyRanges)>> {
        let (read, mut found) = (&self.read, Vec::new());
        for (side, domains) in self.domains.iter().enumerate() {
            for (level, domains) in read.sides[side].narrowed_levels(domains).collect::<Vec<_>>() {
                found.push((side, read.snapshot.ranges_at(&read.index, level, domains).await.map_err(external)?));
            }
        }
        Ok(found)
    }

    /// What those lookups leave of `ranges`, for one node.
    pub fn narrowed_to_levels(&self, node: &Node, ranges: KeyRanges) -> KeyRanges {
        if self.level_ranges.is_empty() {
            return ranges;
        }
        let of_side = |side: usize| {
            let own = self.level_ranges.iter().filter(|(of, _)| *of == side);
            own.fold(ranges.clone(), |ranges, (_, found)| ranges.intersect(found))
        };
        node.ranges(&of_side, &|ranges, join| ranges.widened(&self.read.index.key_types[..join.prefix]))
    }

    pub async fn next_window(&self, scan: &mut Scan) -> Result<Option<Window>> {
        let window = scan.next().await;
        self.metrics.record(scan.take_metrics());
        window.map_err(external)
    }
}

/// A filter of the output as a filter of one side, if it can be one.
fn onto_side(read: &IndexRead, filter: &Expression) -> Option<(usize, Expression)> {
    let kept = |column: &Column| {
        let (side, output) = read.root.origin(column.index())?;
        Some((side, read.sides[side].kept_output(output)?))
    };
    let sides = collect_columns(filter).iter().map(|column| Some(kept(column)?.0)).collect::<Option<Vec<_>>>()?;
    let side = *sides.first()?;
    if is_volatile(filter) || !read.root.can_drop_rows_of(side) || sides.iter().any(|&other| other != side) {
        return None;
    }
    let moved = filter.clone().transform_up(|node| {
        Ok(match node.downcast_ref::<Column>().and_then(kept) {
            Some((_, output)) => Transformed::yes(output.clone()),
            None => Transformed::no(node),
        })
    });
    Some((side, moved.ok()?.data))
}
