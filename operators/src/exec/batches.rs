//! Brings a stream's batches to the batch size, and stops it at a limit.

use std::pin::pin;

use async_stream::try_stream;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::Result;
use futures::{Stream, TryStreamExt};
use merged_index_storage::compact;

use crate::external;

/// Small batches are gathered up to about this size, however few their rows.
const GATHERED_BYTES: usize = 1 << 20;

pub(super) fn resized(
    input: impl Stream<Item = Result<RecordBatch>>,
    size: usize,
    limit: Option<usize>,
) -> impl Stream<Item = Result<RecordBatch>> {
    try_stream! {
        let mut input = pin!(input);
        let mut wanted = limit.unwrap_or(usize::MAX);
        let mut small = Gathered::default();
        while wanted > 0 {
            let Some(batch) = input.try_next().await? else { break };
            let rows = batch.num_rows().min(wanted);
            wanted -= rows;
            for start in (0..rows).step_by(size) {
                let piece = batch.slice(start, size.min(rows - start));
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
