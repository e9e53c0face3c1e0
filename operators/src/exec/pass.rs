//! What one partition of a running read works with.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::{is_volatile, snapshot_physical_expr};
use futures::Stream;
use merged_index_storage::{KeyRange, KeyRanges, Scan, SelectedMember, Selection, Window};

use super::metrics::ReadMetrics;
use crate::external;
use crate::index_read::{IndexRead, Source};
use crate::side::{Expression, Hint};

pub(crate) struct Pass {
    pub read: Arc<IndexRead>,
    pub ranges: KeyRanges,
    pub descending: bool,
    pub batch_size: usize,
    /// For each side.
    pub hints: Vec<Vec<Hint>>,
    /// For each side, a selection of it alone.
    pub side_selections: Vec<Arc<Selection>>,
    pub memory: MemoryReservation,
    pub(super) metrics: ReadMetrics,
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
        if hints.iter().any(|hints| !hints.is_empty()) {
            let domains = read.sides.iter().zip(&hints).map(|(side, hints)| {
                let filters: Vec<_> = hints.iter().map(|hint| hint.filter.clone()).collect();
                side.domains_under(&filters)
                    .iter()
                    .zip(&side.domains)
                    .map(|(hinted, own)| hinted.intersect(own))
                    .collect()
            });
            ranges = ranges.intersect(&read.ranges_for(&domains.collect::<Vec<_>>()));
        }
        let alone = |member: SelectedMember| {
            Arc::new(Selection { index: read.index.clone(), members: vec![member], keys: false })
        };
        let side_selections = read.sides.iter().zip(&hints).map(|(side, hints)| alone(side.selected(hints))).collect();
        Ok(Self { read, ranges, descending: false, batch_size, hints, side_selections, memory, metrics })
    }

    pub(super) fn into_batches(self) -> impl Stream<Item = Result<RecordBatch>> + Send {
        try_stream! {
            if let Some(join) = &self.read.join {
                for await batch in self.joined_batches(join) {
                    yield batch?;
                }
            } else {
                for await batch in self.side_batches(0, self.ranges.clone()) {
                    let batch = batch?;
                    yield self.output_batch(batch.columns().to_vec(), batch.num_rows())?;
                }
            }
        }
    }

    pub async fn next_window(&self, scan: &mut Scan) -> Result<Option<Window>> {
        let window = scan.next().await;
        self.metrics.record(scan.take_metrics());
        window.map_err(external)
    }

    pub fn output_batch(&self, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
        Ok(RecordBatch::try_new_with_options(
            self.read.schema.clone(),
            columns,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )?)
    }
}

/// A filter of the output as a filter of one side, if it can be one.
fn onto_side(read: &IndexRead, filter: &Expression) -> Option<(usize, Expression)> {
    let kept = |column: &Column| match *read.output.get(column.index())? {
        Source::Side { side, output } => Some((side, read.sides[side].kept_output(output)?)),
        Source::Mark => None,
    };
    let sides = collect_columns(filter).iter().map(|column| Some(kept(column)?.0)).collect::<Option<Vec<_>>>()?;
    let side = *sides.first()?;
    if is_volatile(filter) || !read.can_drop_rows_of(side) || sides.iter().any(|&other| other != side) {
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
