//! Turns a member's rows in a chunk into the side's output, still grouped by key.

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use merged_index_storage::{MemberRows, Snapshot, select_offsets};

use super::{Expression, Hint, Side};
use crate::expressions::{batch_of, evaluate, passing};
use crate::external;

#[derive(Clone)]
pub(crate) struct SideRows {
    /// The rows of group `i` are `offsets[i]..offsets[i + 1]`.
    pub offsets: ScalarBuffer<u32>,
    pub batch: RecordBatch,
}

impl SideRows {
    pub fn len(&self) -> usize {
        self.batch.num_rows()
    }

    fn retain(&mut self, rows: BooleanBuffer) -> Result<()> {
        if rows.count_set_bits() < rows.len() {
            self.offsets = select_offsets(&self.offsets, &rows);
            self.batch = filter_record_batch(&self.batch, &BooleanArray::new(rows, None))?;
        }
        Ok(())
    }

    /// Applies `filters` in turn, the first along with `wanted`. The last does not copy the columns past `kept`.
    fn filter(&mut self, filters: &[Expression], kept: usize, mut wanted: Option<BooleanBuffer>) -> Result<()> {
        let mut passed = None;
        for filter in filters {
            passed.take().map(|rows| self.retain(rows)).transpose()?;
            if self.len() > 0 {
                let own = passing(&self.batch, filter)?;
                passed = Some(wanted.take().map_or_else(|| own.clone(), |wanted| &wanted & &own));
            }
        }
        if kept < self.batch.num_columns() {
            self.batch = self.batch.project(&(0..kept).collect::<Vec<_>>())?;
        }
        passed.map_or(Ok(()), |rows| self.retain(rows))
    }
}

impl Side {
    /// What `evaluate` gives, for a side with no filters whose outputs are columns.
    pub async fn plain_outputs(&self, snapshot: &Snapshot, member: MemberRows) -> Result<Vec<ArrayRef>> {
        let mut columns = member.columns;
        if !self.fetched.is_empty() {
            Box::pin(self.fetch(snapshot, &mut columns)).await?;
        }
        let outputs = self.outputs.iter().filter_map(|output| output.downcast_ref::<Column>());
        Ok(outputs.map(|output| columns[output.index()].clone()).collect())
    }

    async fn fetch(&self, snapshot: &Snapshot, columns: &mut Vec<ArrayRef>) -> Result<()> {
        let addresses = self.address.iter().map(|&position| columns[position].clone()).collect();
        columns.extend(snapshot.fetch(&self.table, addresses, &self.fetched).await.map_err(external)?);
        Ok(())
    }

    /// `member` holds the columns that `selected` asked for. Rows outside `wanted` are of no use.
    pub async fn evaluate(
        &self,
        snapshot: &Snapshot,
        member: MemberRows,
        wanted: Option<BooleanBuffer>,
        hints: &mut [Hint],
    ) -> Result<SideRows> {
        let count = member.row_count();
        let mut rows = SideRows { batch: batch_of(&self.read_schema, member.columns, count)?, offsets: member.offsets };
        match wanted {
            // One copy serves both.
            Some(wanted) if self.has_cheap_tests => rows.filter(&self.early_tests, self.kept, Some(wanted))?,
            wanted => {
                wanted.map(|wanted| rows.retain(wanted)).transpose()?;
                rows.filter(&self.early_tests, self.kept, None)?;
            }
        }
        for hint in hints {
            hint.test(&rows.batch)?.map(|passing| rows.retain(passing)).transpose()?;
        }
        if !self.fetched.is_empty() && rows.len() > 0 {
            let mut columns = rows.batch.columns().to_vec();
            self.fetch(snapshot, &mut columns).await?;
            rows.batch = batch_of(&self.full_schema, columns, rows.len())?;
        }
        rows.filter(&self.late_filters, usize::MAX, None)?;
        if rows.len() == 0 {
            return Ok(SideRows { batch: RecordBatch::new_empty(self.schema.clone()), ..rows });
        }
        Ok(SideRows { batch: batch_of(&self.schema, evaluate(&self.outputs, &rows.batch)?, rows.len())?, ..rows })
    }
}
