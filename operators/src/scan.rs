//! The rows of one side, a window at a time.

use async_stream::try_stream;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::Stream;
use merged_index_storage::KeyRanges;

use crate::exec::Pass;

impl Pass {
    /// No batch is empty.
    pub fn side_batches(&self, side: usize, ranges: KeyRanges) -> impl Stream<Item = Result<RecordBatch>> + Send {
        try_stream! {
            let mut hints = self.hints[side].clone();
            let mut scan = self.read.snapshot.scan(self.side_selections[side].clone(), ranges, self.descending);
            while let Some(mut window) = self.next_window(&mut scan).await? {
                let member = window.chunk.members.swap_remove(0);
                let rows = self.read.sides[side].evaluate(&self.read.snapshot, member, None, &mut hints).await?;
                if rows.len() > 0 {
                    yield rows.batch;
                }
            }
        }
    }
}
