//! The stage of an aggregate that takes rows.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};
use futures::{StreamExt, TryStreamExt};
use merged_index_vectors::{Aggregation, Expression, Formula, GroupTable, JoinTable, Rows, runs_of};

use crate::batches::{RowStream, coalesced};

#[derive(Clone, Debug)]
pub(super) struct Aggregate {
    aggregation: Arc<Aggregation>,
    /// If so it gives states, and may give a group's in several parts.
    is_partial: bool,
    has_keys: bool,
    /// The keys by which its input is sorted. It gives out the groups as those change.
    sorted_by: Arc<[Formula]>,
}

/// Of sorted groups it holds no more than this, and for no more batches, so that a `LIMIT` soon has them.
const SORTED: (usize, usize) = (2048, 16);

impl Aggregate {
    pub fn new(stage: &AggregateExec) -> Result<Option<Self>> {
        let is_partial = match stage.mode() {
            AggregateMode::Partial => true,
            AggregateMode::Single | AggregateMode::SinglePartitioned => false,
            _ => return Ok(None),
        };
        let has_keys = !stage.group_expr().is_true_no_grouping();
        let (keys, input) = (stage.group_expr().input_exprs(), stage.input().schema());
        let sorted_by = match stage.input_order_mode() {
            InputOrderMode::Linear => Vec::new(),
            InputOrderMode::PartiallySorted(places) => places.iter().map(|&place| keys[place].clone()).collect(),
            InputOrderMode::Sorted => keys,
        };
        let is_exact = |key: &Expression| key.data_type(&input).is_ok_and(|kind| JoinTable::takes(&kind));
        let keeps_order = !sorted_by.is_empty() || stage.properties().output_ordering().is_some();
        // DataFusion's own stops early if a LIMIT wants only some groups.
        if stage.limit_options().is_some()
            || !sorted_by.iter().all(is_exact)
            || keeps_order && stage.group_expr().has_grouping_set()
        {
            return Ok(None);
        }
        let sorted_by = Formula::of_each(&sorted_by, &input, true)?.into();
        let aggregation = Aggregation::new(stage, stage.schema(), !is_partial, keeps_order, true)?;
        Ok(aggregation.map(|aggregation| Self { aggregation: Arc::new(aggregation), is_partial, has_keys, sorted_by }))
    }

    /// Whether the plan must keep to a memory limit by spilling, which only DataFusion's own can.
    pub fn may_need_to_spill(&self) -> bool {
        self.has_keys && !self.is_partial
    }

    pub fn rows(self, input: RowStream, partition: usize, context: &TaskContext) -> Result<RowStream> {
        let (can_give_way, size) = (self.is_partial && self.has_keys, context.session_config().batch_size());
        let memory = MemoryConsumer::new(format!("NarrowAggregateExec[{partition}]")).with_can_spill(can_give_way);
        let (memory, mut table) = (memory.register(context.memory_pool()), GroupTable::new(self.aggregation)?);
        Ok(Box::pin(try_stream! {
            let (mut input, mut passes_rows_on, mut batches) = (coalesced(input, size).fuse(), false, 0);
            while !input.is_done() {
                let (mut is_futile, mut rest) = (false, None);
                if let Some(mut rows) = input.try_next().await? {
                    batches += 1;
                    if !self.sorted_by.is_empty() && (table.group_count() > SORTED.0 || batches > SORTED.1) {
                        let runs = runs_of(&self.sorted_by, &rows)?;
                        let last = runs[runs.len() - 2] as usize;
                        if last > 0 {
                            (rest, rows) = (Some(rows.slice(last, rows.len() - last)), rows.slice(0, last));
                        }
                    }
                    table.add(&rows)?;
                    let reserved = memory.try_resize(table.memory_size());
                    is_futile = table.is_futile();
                    let gives_way = can_give_way && (reserved.is_err() || is_futile || passes_rows_on || table.is_scattered());
                    if !gives_way && rest.is_none() {
                        reserved?;
                        continue;
                    }
                }
                for groups in table.take(input.is_done())?.into_iter().map(Rows::from) {
                    for start in (0..groups.len()).step_by(size) {
                        yield groups.slice(start, size.min(groups.len() - start));
                    }
                }
                memory.free();
                batches = 0;
                if is_futile && can_give_way {
                    table.stop_grouping();
                    passes_rows_on = true;
                }
                rest.iter().try_for_each(|rows| table.add(rows))?;
            }
        }))
    }
}
