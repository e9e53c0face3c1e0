//! The rows of a few blocks of a table, and what they suggest of the whole.

use datafusion::common::Result;
use merged_index_vectors::{Rows, distinct_and_runs};

use crate::side::Side;

/// How many blocks are read, if the plan hangs on it and if not.
pub(crate) const BLOCKS: (usize, usize) = (8, 3);
/// A filter that is not cheap is tested on about this many rows of each, evenly spread.
pub(crate) const TESTED_ROWS: usize = 1024;
/// Values are counted in this many rows of each, side by side.
pub(crate) const COUNTED_ROWS: usize = 512;

/// One side's rows as read, a batch for each block.
#[derive(Debug)]
pub(crate) struct Sample(pub Vec<Rows>);

impl Sample {
    /// How many rows passed, and how many were tested.
    pub(crate) fn test(&self, side: &Side) -> Result<(usize, usize)> {
        self.0.iter().try_fold((0, 0), |(passed, seen), rows| {
            let step =
                if side.has_cheap_filters(rows) { 1 } else { (rows.len() * self.0.len() / BLOCKS.0 / TESTED_ROWS) | 1 };
            let rows = match step {
                1 => rows.clone(),
                _ => rows.pick(&(0..rows.len() as u32).step_by(step).collect()),
            };
            Ok((passed + side.sift(rows.clone(), None, &mut [])?.count(), seen + rows.len()))
        })
    }

    /// How many values a column has in a table of `rows`. Equal neighbours count as one draw, and the draws as random.
    pub(crate) fn distinct(&self, column: usize, rows: f64) -> Option<f64> {
        let each = COUNTED_ROWS * BLOCKS.0 / self.0.len().max(1);
        let parts: Vec<_> = self.0.iter().map(|own| own.columns[column].slice(0, own.len().min(each))).collect();
        let seen = parts.iter().map(|part| part.len()).sum::<usize>();
        let (distinct, draws) = distinct_and_runs(&parts).ok().filter(|_| seen > 0)?;
        let (distinct, draws) = (distinct as f64, draws as f64);
        let (mut low, mut high) = (distinct, (rows * draws / seen as f64).max(distinct));
        while high > low * 1.05 {
            let values = (low * high).sqrt();
            *if values * -(-draws / values).exp_m1() < distinct { &mut low } else { &mut high } = values;
        }
        Some(high)
    }
}
