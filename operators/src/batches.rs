//! The streams between our operators, whose batches are narrow, and their way out to DataFusion's.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt};
use merged_index_storage::compact;
use merged_index_vectors::Rows;

use crate::external;

pub(crate) type RowStream = BoxStream<'static, Result<Rows>>;

/// Small batches are gathered up to about this size, however few their rows.
const GATHERED_BYTES: usize = 1 << 20;

/// Counts the rows and the time, which includes that of the operators that feed it directly, and stops at `limit`.
pub(crate) fn measured(
    rows: RowStream,
    metrics: &ExecutionPlanMetricsSet,
    partition: usize,
    limit: Option<usize>,
) -> RowStream {
    let (baseline, mut wanted) = (BaselineMetrics::new(metrics, partition), limit.unwrap_or(usize::MAX));
    let mut rows = Some(rows);
    let next = move |task: &mut std::task::Context| {
        rows.take_if(|_| wanted == 0);
        let _timer = baseline.elapsed_compute().timer();
        let polled = rows.as_mut().map_or(std::task::Poll::Ready(None), |rows| rows.poll_next_unpin(task));
        polled.map_ok(|rows| {
            let rows = if rows.len() > wanted { rows.slice(0, wanted) } else { rows };
            wanted -= rows.len();
            baseline.record_output(rows.len());
            rows
        })
    };
    futures::stream::poll_fn(next).boxed()
}

pub(crate) fn add_estimate(metrics: &ExecutionPlanMetricsSet, rows: f64) {
    MetricBuilder::new(metrics).global_gauge("estimated_rows").set(rows.round() as usize);
}

/// The task starts at the first poll, and ends when the stream is dropped.
pub(crate) fn in_own_task(open: impl FnOnce() -> Result<RowStream> + Send + 'static) -> RowStream {
    Box::pin(try_stream! {
        let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
        let task = SpawnedTask::spawn(async move {
            let mut input = open()?;
            while let Some(rows) = input.next().await
                && sender.send(rows?).await.is_ok()
            {}
            Ok::<_, DataFusionError>(())
        });
        while let Some(rows) = receiver.recv().await {
            yield rows;
        }
        task.join_unwind().await.map_err(|cause| DataFusionError::ExecutionJoin(Box::new(cause)))??;
    })
}

/// Joins batches so small that each operator's work on them would be mostly overhead.
pub(crate) fn coalesced(input: RowStream, size: usize) -> RowStream {
    Box::pin(try_stream! {
        let (mut small, mut count, mut bytes) = (Vec::new(), 0, 0);
        for await rows in input {
            let rows = rows?;
            let passes = rows.len() * if rows.has_plain_strings() { 256 } else { 32 } >= size;
            if !passes && !rows.is_empty() {
                let rows = rows.detached()?;
                (count, bytes) = (count + rows.len(), bytes + rows.memory_size());
                small.push(rows);
            }
            if count > 0 && (passes || count * 2 >= size || bytes > GATHERED_BYTES) {
                (count, bytes) = (0, 0);
                yield Rows::concat(&std::mem::take(&mut small))?;
            }
            if passes {
                yield rows;
            }
        }
        if count > 0 {
            yield Rows::concat(&small)?;
        }
    })
}

pub(crate) fn to_batches(rows: RowStream, schema: SchemaRef, context: &Arc<TaskContext>) -> SendableRecordBatchStream {
    let batches = resized(rows, schema.clone(), context.session_config().batch_size());
    Box::pin(cooperative(RecordBatchStreamAdapter::new(schema, batches.boxed())))
}

fn resized(input: RowStream, schema: SchemaRef, size: usize) -> impl Stream<Item = Result<RecordBatch>> {
    try_stream! {
        let mut small = Gathered::default();
        for await rows in input {
            let rows = rows?;
            for start in (0..rows.len()).step_by(size) {
                let piece = rows.slice(start, size.min(rows.len() - start)).to_batch(&schema)?;
                // Copying a batch costs more than passing it on a little short.
                let passes = piece.num_rows() * 8 >= size;
                let is_due = passes || small.rows + piece.num_rows() > size || small.bytes > GATHERED_BYTES;
                if let Some(gathered) = if is_due { small.take()? } else { None } {
                    yield gathered;
                }
                if passes {
                    yield piece;
                } else {
                    small.push(&piece)?;
                }
            }
        }
        if let Some(gathered) = small.take()? {
            yield gathered;
        }
    }
}

#[derive(Default)]
struct Gathered {
    batches: Vec<RecordBatch>,
    rows: usize,
    bytes: usize,
}

impl Gathered {
    /// A few rows of a block would keep all of it alive, and be charged for it by the operators above.
    fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = batch.columns().iter().map(compact).collect::<Result<_, _>>().map_err(external)?;
        let batch = RecordBatch::try_new_with_options(
            batch.schema(),
            columns,
            &RecordBatchOptions::new().with_row_count(Some(batch.num_rows())),
        )?;
        self.rows += batch.num_rows();
        self.bytes += batch.get_array_memory_size();
        self.batches.push(batch);
        Ok(())
    }

    fn take(&mut self) -> Result<Option<RecordBatch>> {
        let Self { batches, .. } = std::mem::take(self);
        Ok(batches.first().map(|first| concat_batches(first.schema_ref(), &batches)).transpose()?)
    }
}
