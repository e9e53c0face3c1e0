//! Statistics from a few blocks of a table, taken as a query is planned. So they are never stale, and cost a write
//! nothing. The blocks come from the cache, or stay in it for the query.

use std::sync::Arc;

use datafusion::common::Result;
use futures::future::try_join_all;
use merged_index_storage::{KeyRange, Selection, ranges_between};
use merged_index_vectors::{Rows, distinct_and_runs};

use super::Spread;
use crate::external;
use crate::index_read::IndexRead;
use crate::side::Side;

/// How many blocks are read, if the plan hangs on it and if not.
const BLOCKS: (usize, usize) = (8, 3);
/// A filter that is not cheap is tested on about this many rows of each, evenly spread.
const TESTED_ROWS: usize = 1024;
/// Values are counted in this many rows of each, side by side.
const COUNTED_ROWS: usize = 512;
/// Unless a plan hangs on it, fewer rows are not worth a sample.
const MIN_ROWS: f64 = 4096.0;

/// One side's rows as read, a batch for each block.
#[derive(Debug)]
pub(crate) struct Sample(Vec<Rows>);

impl IndexRead {
    /// Replaces the guesses at the filters' selectivity. `is_joined` says that a hash join's place hangs on it.
    pub async fn sampled(mut self, is_joined: bool) -> Self {
        for number in (0..self.sides.len()).filter(|_| self.level_share == 1.0).collect::<Vec<_>>() {
            let side = &self.sides[number];
            let is_tested = side.has_filters() && side.fetched.is_empty();
            if !(is_joined && side.is_narrow || is_tested && self.scanned_rows(number) > MIN_ROWS) {
                continue;
            }
            let blocks = if is_joined { BLOCKS.0 } else { BLOCKS.1 };
            // An error here is for the query to report, if it gets to these rows.
            let Ok((sample, _)) = self.sample(side, blocks, false).await else { continue };
            if is_tested && let Ok(share) = self.passing_share(side, &sample, is_joined).await {
                self.selectivity[number] = share;
            }
            self.samples[number] = Some(Arc::new(sample));
        }
        self
    }

    async fn passing_share(&self, side: &Side, sample: &Sample, is_joined: bool) -> Result<f64> {
        let (passed, seen) = sample.test(side)?;
        if passed > 0 || !is_joined || seen as u64 >= self.snapshot.row_count(&side.table) {
            return Ok((passed as f64 + 0.5) / (seen as f64 + 1.0));
        }
        // Rows that lie together, as those of one month often do, can fall between the blocks.
        let (found, parts) = self.sample(side, BLOCKS.0, true).await?;
        let (passed, tested) = found.test(side)?;
        let of_parts = passed as f64 / tested.max(1) as f64 * found.0.len() as f64 / parts as f64;
        Ok((of_parts / 2.0).max(0.5 / (seen as f64 + 1.0)))
    }

    /// The first block of each of up to `count` parts, or the first that the filters may pass. And how many parts.
    async fn sample(&self, side: &Side, count: usize, skips_blocks: bool) -> Result<(Sample, usize)> {
        let mut selected = side.selected(&[]);
        selected.filter = selected.filter.filter(|_| skips_blocks);
        let selection =
            Arc::new(Selection { is_narrow: side.is_narrow, ..Selection::new(&self.index, vec![selected]) });
        let splits = self.snapshot.split_keys(&self.index, &self.ranges, self.index.key_types.len(), count);
        let first_block = |part: KeyRange| {
            let mut scan = self.snapshot.scan(selection.clone(), self.ranges.intersect(&part.into()), false);
            async move { scan.next().await.map_err(external) }
        };
        let windows = try_join_all(ranges_between(KeyRange::all(), &splits).into_iter().map(first_block)).await?;
        let blocks = windows.iter().flatten().map(|window| side.as_read(&window.chunk.members[0]));
        Ok((Sample(blocks.collect()), windows.len()))
    }

    /// Of a column of the output that is a table's.
    pub(crate) fn spread(&self, column: usize) -> Option<Spread> {
        let (number, output) = self.root.origin(column)?;
        let (side, position) = (&self.sides[number], self.sides[number].kept_output(output)?.1);
        let (column, rows) = (side.read_column(position), self.snapshot.row_count(&side.table) as f64);
        let is_key = side.place.member().levels(&side.table).last().is_some_and(|(level, key)| {
            key == [column] && self.index.level(level).end == self.index.key_end(side.place.member)
        });
        let keys = || self.snapshot.key_count(&side.place).filter(|&keys| is_key && keys > 0).map(|keys| keys as f64);
        let known = (side.table.primary_key == [column]).then_some(rows).or_else(keys);
        // The stored bounds miss later writes.
        let span =
            self.snapshot.span(&side.place, column).map(|(least, greatest)| greatest.abs_diff(least) as f64 + 1.0);
        let sample = self.samples[number].clone().filter(|_| !self.seeks());
        // Many rows within close bounds are likely to have all the values between.
        let sample = sample.filter(|_| span.is_none_or(|span| span * 8.0 > rows));
        let sampled = move || sample.and_then(|sample| sample.distinct(position, rows));
        let domain = move || known.or_else(sampled).unwrap_or(rows).min(span.unwrap_or(rows));
        Some(Spread::new(domain, rows, self.scanned_rows(number) * self.selectivity[number]))
    }
}

impl Sample {
    /// How many rows passed, and how many were tested.
    fn test(&self, side: &Side) -> Result<(usize, usize)> {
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
    fn distinct(&self, column: usize, rows: f64) -> Option<f64> {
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
