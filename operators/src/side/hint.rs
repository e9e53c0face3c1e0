//! A filter from an operator above, which will drop the same rows itself. Applying it is optional.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_expr::expressions::CaseExpr;

use crate::expressions::{Expression, passing};

/// A hint that drops too little is tried only on every so many chunks.
const REST: usize = 31;

#[derive(Clone)]
pub(crate) struct Hint {
    /// Over a side's kept columns.
    pub filter: Expression,
    tests_rows: bool,
    resting: usize,
}

impl Hint {
    pub fn new(filter: Expression) -> Self {
        // A partitioned join's filter routes each row through a CASE, which costs more than the
        // join's own probe. It still serves to seek and to skip blocks.
        let routes_rows = filter.exists(|part| Ok(part.is::<CaseExpr>())).unwrap_or(true);
        Self { filter, tests_rows: !routes_rows, resting: 0 }
    }

    /// The rows that pass, if dropping the others is worth the copy.
    pub fn test(&mut self, batch: &RecordBatch) -> Result<Option<BooleanBuffer>> {
        if !self.tests_rows || self.resting > 0 || batch.num_rows() == 0 {
            self.resting = self.resting.saturating_sub(1);
            return Ok(None);
        }
        let passing = passing(batch, &self.filter)?;
        if passing.count_set_bits() * 2 > passing.len() {
            self.resting = REST;
            return Ok(None);
        }
        Ok(Some(passing))
    }
}
