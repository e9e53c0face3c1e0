//! A tree of inner joins on keys alone, in a window. It starts from the rows of one side that pass their filters, and
//! follows the offsets from those to each other side. So it spends nothing on the keys that have no such row.

use datafusion::arrow::array::Array;
use datafusion::common::Result;
use merged_index_storage::{Chunk, ColumnId, in_vectors, mapped, repeat_indices};
use merged_index_vectors::{RowNumbers, Rows, bits_at, gathered, set_rows};

use super::groups::group_bounds;
use crate::index_read::IndexRead;
use crate::placed::Step;
use crate::side::{Hint, Side};
use crate::tree::{Join, Kind, Node};

/// Testing a row costs about this share of following one.
const TEST_COST: f64 = 0.25;
/// Where two tables keep a larger share of their rows, lining up all their keys costs less.
const DENSE_SHARE: f64 = 0.4;
/// Fewer rows than one in this many are picked before they are tested.
const SPARSE: usize = 4;
/// Searching for one row's key costs about as much as listing the keys of this many.
const SEARCH_COST: usize = 16;
/// Offsets that are compared with a row's number at once.
const SKIP: usize = 64;
/// Searching for one row's key costs about as much as passing that many offsets this often.
const WALK_STEPS: usize = 4;

pub(super) struct Descent<'a> {
    read: &'a IndexRead,
    /// The two sides of each join, and where its key ends.
    edges: Vec<([usize; 2], usize)>,
    /// The side, and its output, of each column.
    output: Vec<(usize, usize)>,
    /// For each side, the rows that it has lately passed and tested.
    tallies: Vec<(f64, f64)>,
}

/// Joined rows, as a row of each side that has been reached.
struct Tuples {
    rows: Vec<Option<Vec<u32>>>,
    /// The number of each such row's key, where that is known.
    keys: Vec<Option<Vec<u32>>>,
}

impl<'a> Descent<'a> {
    /// `None` unless `node` is the whole read, and such a tree.
    pub fn new(read: &'a IndexRead, node: &Node, hints: &[Vec<Hint>]) -> Option<Self> {
        let is_plain = |join: &&Join| {
            let only_picks = |step: &Step| matches!(step, Step::Project(columns, _) if (0..columns.len()).all(|own| step.source_of(own).is_some()));
            // A semi join with a table that has one row for each key is the same.
            let is_lookup = || match join.inputs[1] {
                Node::Side(side) => {
                    let Side { placement, table, .. } = &read.sides[side];
                    let is_key = |column: &ColumnId| {
                        read.index
                            .key_columns(placement.member, table)
                            .any(|own| own.1 == *column && own.0 < join.key.end)
                    };
                    !table.primary_key.is_empty() && table.primary_key.iter().all(is_key)
                }
                Node::Join(_) => false,
            };
            (join.kind == Kind::Inner || join.kind == Kind::Semi && is_lookup())
                && join.filter.is_none()
                && join.steps.iter().all(only_picks)
        };
        let joins = node.joins();
        // The rows of a semi join alone are declared to be in the order of its first table.
        let has_pairs = node.path_to(0).any(|(join, _)| join.kind == Kind::Inner);
        (read.is_narrow()
            && has_pairs
            && node.sides().len() == read.sides.len()
            && !read.fetches()
            && joins.iter().all(is_plain))
        .then_some(())?;
        let guess = |(share, hints): (&f64, &Vec<Hint>)| (share * if hints.is_empty() { 1.0 } else { 0.5 }, 1.0);
        Some(Self {
            edges: joins.iter().map(|join| (join.anchors, join.key.end)).collect(),
            output: (0..read.schema.fields().len()).map(|column| node.origin(column)).collect::<Option<_>>()?,
            tallies: read.selectivity.iter().zip(hints).map(guess).collect(),
            read,
        })
    }

    fn share(&self, side: usize) -> f64 {
        self.tallies[side].0 / self.tallies[side].1
    }

    /// The chunk has whole groups. `None` if the other way is better, or there would be over `most` rows.
    pub fn join(&mut self, chunk: &Chunk, hints: &mut [Vec<Hint>], most: usize) -> Result<Option<Rows>> {
        let sides = 0..self.read.sides.len();
        let has_null_key = chunk.keys.iter().take(self.read.index.level(0).end).any(|key| key.null_count() > 0);
        if has_null_key || sides.len() == 2 && self.share(0) * self.share(1) > DENSE_SHARE {
            return Ok(None);
        }
        let inputs: Vec<_> =
            self.read.sides.iter().zip(&chunk.members).map(|(side, rows)| side.as_read(rows)).collect();
        let all = inputs.iter().map(Rows::len).sum::<usize>() as f64;
        let cost = |&side: &usize| TEST_COST * inputs[side].len() as f64 + self.share(side) * all;
        let first = sides.clone().min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or_default();
        let mut tuples = Tuples { rows: vec![None; sides.len()], keys: vec![None; sides.len()] };
        let passing = self
            .sift(first, inputs[first].clone(), hints)?
            .unwrap_or_else(|| (0..inputs[first].len() as u32).collect());
        tuples.rows[first] = Some(passing);
        loop {
            let steps = self.edges.iter().flat_map(|&([a, b], end)| [(a, b, end), (b, a, end)]);
            let steps = steps.filter(|&(from, to, _)| tuples.rows[from].is_some() && tuples.rows[to].is_none());
            let Some((from, to, end)) = steps.min_by(|a, b| self.share(a.1).total_cmp(&self.share(b.1))) else { break };
            if tuples.rows[from].as_ref().is_some_and(Vec::is_empty) {
                return Ok(Some(Rows::of_nulls(&self.read.schema, 0)));
            }
            if !tuples.follow(chunk, from, to, end, most)? {
                return Ok(None);
            }
            let rows = RowNumbers::from(tuples.rows[to].take().unwrap_or_default());
            let passing = if !self.read.sides[to].has_filters() && hints[to].is_empty() {
                None
            } else if rows.len() * SPARSE < inputs[to].len()
                || !self.read.sides[to].has_cheap_filters(&inputs[to])
                || !hints[to].iter().all(Hint::is_resting)
            {
                self.sift(to, inputs[to].pick(&rows), hints)?
            } else {
                let sifting = self.read.sides[to].sift(inputs[to].clone(), None, &mut hints[to])?;
                self.tally(to, sifting.count(), inputs[to].len());
                sifting.survivors().map(|survivors| set_rows(&bits_at(&survivors, &rows)))
            };
            tuples.rows[to] = Some(rows.into());
            passing.iter().for_each(|passing| tuples.pick(passing));
        }
        let picked = sides.zip(tuples.rows).map(|(side, rows)| {
            let rows = RowNumbers::from(rows.unwrap_or_default());
            let is_all = rows.len() == inputs[side].len()
                && rows.iter().zip(0..).fold(true, |all, (&row, own)| all & (row == own));
            self.read.sides[side].outputs_of(&if is_all { inputs[side].clone() } else { inputs[side].pick(&rows) })
        });
        let picked = picked.collect::<Result<Vec<_>>>()?;
        let columns = self.output.iter().map(|&(side, output)| picked[side].columns[output].clone());
        Ok(Some(Rows::new(columns.collect(), picked[0].len())))
    }

    /// The numbers of those of a side's rows that pass. `None` if all.
    fn sift(&mut self, side: usize, rows: Rows, hints: &mut [Vec<Hint>]) -> Result<Option<Vec<u32>>> {
        let count = rows.len();
        let sifting = self.read.sides[side].sift(rows, None, &mut hints[side])?;
        self.tally(side, sifting.count(), count);
        Ok(sifting.surviving_rows())
    }

    fn tally(&mut self, side: usize, passed: usize, tested: usize) {
        const KEPT: f64 = 0.9;
        if tested > 0 {
            self.tallies[side] =
                (KEPT * self.tallies[side].0 + passed as f64, KEPT * self.tallies[side].1 + tested as f64);
        }
    }
}

impl Tuples {
    fn pick(&mut self, tuples: &[u32]) {
        self.rows.iter_mut().chain(&mut self.keys).flatten().for_each(|own| *own = gathered(own, tuples));
    }

    /// Adds the rows of `to` that share `columns` key columns with those of `from`. Returns false if over `most`.
    fn follow(&mut self, chunk: &Chunk, from: usize, to: usize, columns: usize, most: usize) -> Result<bool> {
        const STRIDE: usize = 8;
        let own_rows = self.rows[from].as_deref().unwrap_or_default();
        let keys = self.keys[from].take().unwrap_or_else(|| owners(&chunk.members[from].offsets, own_rows));
        let (offsets, bounds) = (&chunk.members[to].offsets[..], group_bounds(&chunk.keys, columns)?);
        let stretches = match &bounds {
            Some(bounds) => {
                mapped(&owners(bounds, &keys), |group| [0, 1].map(|end| offsets[bounds[group as usize + end] as usize]))
            }
            None => mapped(&keys, |key| [offsets[key as usize], offsets[key as usize + 1]]),
        };
        let (count, are_single) = stretches
            .iter()
            .fold((0, true), |(count, all), [start, end]| (count + (end - start) as usize, all & (end - start == 1)));
        if count > most {
            return Ok(false);
        }
        // The others are needed only while a side is still to be reached.
        let is_last = self.rows.iter().filter(|rows| rows.is_none()).count() == 1;
        match is_last {
            true => self.keys.fill(None),
            false if bounds.is_none() => (self.keys[from], self.keys[to]) = (Some(keys.clone()), Some(keys)),
            false => self.keys[from] = Some(keys),
        }
        if are_single {
            self.rows[to] = Some(mapped(&stretches, |[start, _]| start));
            return Ok(true);
        }
        let (mut tuples, mut rows, mut next) = (vec![0; count + STRIDE], vec![0; count + STRIDE], 0);
        for (&[start, end], tuple) in stretches.iter().zip(0..) {
            let mut done = 0;
            // A write of one size has no branch to mispredict. The next overwrites the excess.
            loop {
                tuples[next + done..][..STRIDE].fill(tuple);
                rows[next + done..][..STRIDE]
                    .copy_from_slice(&std::array::from_fn::<_, STRIDE, _>(|own| start + (done + own) as u32));
                done += STRIDE;
                if done >= (end - start) as usize {
                    break;
                }
            }
            next += (end - start) as usize;
        }
        tuples.truncate(count);
        rows.truncate(count);
        self.pick(&tuples);
        self.rows[to] = Some(rows);
        Ok(true)
    }
}

/// For each of `items`, the stretch of `offsets` that has it.
fn owners(offsets: &[u32], items: &[u32]) -> Vec<u32> {
    if offsets.len() < items.len() * SKIP * WALK_STEPS && in_vectors!(ascends(items)) {
        return in_vectors!(owners_in_order(offsets, items));
    }
    if items.len() * SEARCH_COST > 2 * offsets.len() + offsets[offsets.len() - 1] as usize {
        return gathered(&repeat_indices(offsets), items);
    }
    // All the searches take each step together, so that none waits for its last.
    let (mut owners, mut rest, last) = (vec![0; items.len()], offsets.len(), offsets.len() - 1);
    while rest > 1 {
        let half = rest / 2;
        for (owner, &item) in owners.iter_mut().zip(items) {
            *owner += half as u32 * u32::from(offsets[(*owner as usize + half).min(last)] <= item);
        }
        rest -= half;
    }
    owners
}

#[inline(always)]
fn ascends(items: &[u32]) -> bool {
    items.iter().zip(&items[1..]).fold(true, |all, (own, next)| all & (own <= next))
}

/// Walks the offsets once, counting how many of the next few each item has passed.
#[inline(always)]
fn owners_in_order(offsets: &[u32], items: &[u32]) -> Vec<u32> {
    let (mut owners, mut done, ends) = (Vec::with_capacity(items.len()), 0, &offsets[1..]);
    for (first, stretch) in (0..).step_by(SKIP).zip(ends.chunks(SKIP)) {
        let (mut next, last) = ([u32::MAX; SKIP], stretch[stretch.len() - 1]);
        match stretch.first_chunk() {
            Some(whole) => next = *whole,
            None => next[..stretch.len()].copy_from_slice(stretch),
        }
        while let Some(&item) = items.get(done).filter(|&&item| item < last) {
            owners.push(first + next.iter().map(|&end| u32::from(end <= item)).sum::<u32>());
            done += 1;
        }
    }
    owners
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_of_finding_owners_finds_the_stretch_that_has_the_item() {
        for (stretches, step) in [(1, 1), (63, 1), (64, 2), (65, 7), (1000, 1), (1000, 40), (5000, 2000)] {
            let lengths = (1..=stretches).map(|number: u32| number * number % 5);
            let offsets: Vec<u32> = [0]
                .into_iter()
                .chain(lengths)
                .scan(0, |end, own| Some(std::mem::replace(end, *end + own) + own))
                .collect();
            let ascending: Vec<u32> = (0..offsets[stretches as usize]).step_by(step).flat_map(|own| [own; 2]).collect();
            for items in [ascending.iter().rev().copied().collect(), ascending, Vec::new()] {
                let owner = |item: &u32| offsets.iter().rposition(|start| start <= item).unwrap() as u32;
                assert_eq!(owners(&offsets, &items), items.iter().map(owner).collect::<Vec<_>>());
            }
        }
    }
}
