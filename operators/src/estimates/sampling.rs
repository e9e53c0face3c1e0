//! Statistics from a few blocks of a table, taken as a query is planned. So they are never stale, and cost a write
//! nothing. The blocks come from the cache, or stay in it for the query.

use std::sync::Arc;

use datafusion::common::Result;
use futures::future::try_join_all;
use merged_index_storage::{KeyRange, Selection, ranges_between};

use super::Spread;
use crate::external;
use crate::index_read::IndexRead;
use crate::sample::{BLOCKS, Sample};
use crate::side::Side;

/// Unless a plan hangs on it, fewer rows are not worth a sample.
const MIN_ROWS: f64 = 4096.0;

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
        let is_key = side.placement.member().levels(&side.table).last().is_some_and(|(level, key)| {
            key == [column] && self.index.level(level).end == self.index.key_end(side.placement.member)
        });
        let keys =
            || self.snapshot.key_count(&side.placement).filter(|&keys| is_key && keys > 0).map(|keys| keys as f64);
        let known = (side.table.primary_key == [column]).then_some(rows).or_else(keys);
        // The stored bounds miss later writes.
        let span =
            self.snapshot.span(&side.placement, column).map(|(least, greatest)| greatest.abs_diff(least) as f64 + 1.0);
        let sample = self.samples[number].clone().filter(|_| !self.seeks());
        // Many rows within close bounds are likely to have all the values between.
        let sample = sample.filter(|_| span.is_none_or(|span| span * 8.0 > rows));
        let sampled = move || sample.and_then(|sample| sample.distinct(position, rows));
        let domain = move || known.or_else(sampled).unwrap_or(rows).min(span.unwrap_or(rows));
        Some(Spread::new(domain, rows, self.scanned_rows(number) * self.selectivity[number]))
    }
}
