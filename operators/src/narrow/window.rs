//! Window functions on sorted rows, which it holds until their partition ends.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::common::Result;
use datafusion::physical_plan::InputOrderMode;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use merged_index_vectors::{Rows, Windows, runs_of};

use crate::Plan;
use crate::batches::RowStream;

/// `None` unless `stock` is a window whose work it can do, in about the memory that the plan takes anyway.
pub(super) fn windows_of(stock: &Plan) -> Result<Option<Windows>> {
    let streaming =
        stock.downcast_ref::<BoundedWindowAggExec>().filter(|own| own.input_order_mode == InputOrderMode::Sorted);
    let streaming = streaming.filter(|own| holds_all_rows(own.input())).map(BoundedWindowAggExec::window_expr);
    let calls = streaming.or_else(|| stock.downcast_ref::<WindowAggExec>().map(WindowAggExec::window_expr));
    calls.map_or(Ok(None), |calls| Windows::new(calls, &stock.children()[0].schema()))
}

fn holds_all_rows(plan: &Plan) -> bool {
    let passes_on = plan.is::<ProjectionExec>() || plan.is::<BoundedWindowAggExec>();
    plan.is::<SortExec>() || plan.is::<WindowAggExec>() || passes_on && holds_all_rows(plan.children()[0])
}

pub(super) fn windowed(windows: Arc<Windows>, input: RowStream) -> RowStream {
    Box::pin(try_stream! {
        let mut held = Vec::new();
        for await rows in input {
            let rows = rows?;
            if rows.is_empty() {
                continue;
            }
            let partitions = runs_of(&windows.partition_by, &rows)?;
            let last = partitions[partitions.len() - 2] as usize;
            if last > 0 {
                held.push(rows.slice(0, last));
                yield windows.apply(Rows::concat(&std::mem::take(&mut held))?)?;
            }
            held.push(rows.slice(last, rows.len() - last));
        }
        if !held.is_empty() {
            yield windows.apply(Rows::concat(&held)?)?;
        }
    })
}
