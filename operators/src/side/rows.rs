//! Turns a member's rows in a chunk into the side's output, still grouped by key.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use merged_index_storage::{MemberRows, Snapshot, select_offsets};
use merged_index_vectors::{Formula, Rows, Sifting, Vector};

use super::{Hint, Side};
use crate::external;

impl Side {
    /// What `evaluate` gives, for a side with no filters whose outputs are columns.
    pub async fn plain_outputs(&self, snapshot: &Snapshot, member: MemberRows) -> Result<Vec<ArrayRef>> {
        let mut columns = member.columns;
        if !self.fetched.is_empty() {
            let addresses = self.address.iter().map(|&position| columns[position].clone()).collect();
            columns.extend(Box::pin(snapshot.fetch(&self.table, addresses, &self.fetched)).await.map_err(external)?);
        }
        let outputs = self.outputs.iter().filter_map(|output| output.downcast_ref::<Column>());
        Ok(outputs.map(|output| columns[output.index()].clone()).collect())
    }

    /// `member` holds the columns that `selected` asked for.
    pub fn as_read(&self, member: &MemberRows) -> Rows {
        Rows::stored(&self.read_schema, member.columns.clone(), member.row_count())
    }

    pub fn has_cheap_filters(&self, rows: &Rows) -> bool {
        self.work.early.is_cheap(rows)
    }

    /// The output for the rows as read. Those outside `wanted` are of no use. `offsets` go on grouping the rows.
    pub async fn evaluate(
        &self,
        snapshot: &Snapshot,
        rows: Rows,
        mut offsets: Option<&mut ScalarBuffer<u32>>,
        wanted: Option<BooleanBuffer>,
        hints: &mut [Hint],
    ) -> Result<Rows> {
        let mut finish = |sifting: Sifting, columns: usize| {
            if let Some(offsets) = &mut offsets
                && let Some(survivors) = sifting.survivors()
            {
                **offsets = select_offsets(offsets, &survivors);
            }
            sifting.finish(columns)
        };
        let mut rows = finish(self.sift(rows, wanted, hints)?, self.kept);
        if !self.fetched.is_empty() {
            if rows.is_empty() {
                return Ok(Rows::of_nulls(&self.schema, 0));
            }
            let addresses = rows.project(self.address.iter().copied()).to_arrays()?;
            let fetched = Box::pin(snapshot.fetch(&self.table, addresses, &self.fetched)).await.map_err(external)?;
            rows.columns.extend(fetched.into_iter().map(Vector::from));
            rows = finish(self.work.late.apply(rows)?, usize::MAX);
        }
        self.outputs_of(&rows)
    }

    /// Tests the rows as read, as far as that needs no fetch.
    pub fn sift(&self, rows: Rows, wanted: Option<BooleanBuffer>, hints: &mut [Hint]) -> Result<Sifting> {
        let mut sifting = Sifting::new(rows, wanted);
        hints.sort_by(|a, b| a.share.total_cmp(&b.share));
        let mut apply_hints = |sifting: &mut Sifting, of_keys: bool| {
            hints.iter_mut().filter(|hint| hint.keys().is_some() == of_keys).try_for_each(|hint| hint.apply(sifting))
        };
        self.work.early.sift(&mut sifting, |sifting| apply_hints(sifting, true))?;
        apply_hints(&mut sifting, false)?;
        Ok(sifting)
    }

    /// `rows` have the kept columns, and then the fetched ones.
    pub fn outputs_of(&self, rows: &Rows) -> Result<Rows> {
        Formula::project(&self.work.outputs, rows)
    }
}
