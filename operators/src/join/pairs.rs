//! Forms the pairs of rows that share a key, from the groups' offsets alone.

use datafusion::arrow::buffer::BooleanBuffer;

use super::groups::Groups;

/// On the right of a pair: the left row has no partner.
pub(super) const NO_ROW: u32 = u32::MAX;
/// Small groups are written this many pairs at a time, with no branch on their size.
const STRIDE: usize = 8;
/// With under one row in this many groups on a side, the empty groups are skipped, not walked.
const SPARSE: usize = 4;

/// Row numbers, in the order of the left rows.
#[derive(Default)]
pub(super) struct Pairs {
    pub left: Vec<u32>,
    pub right: Vec<u32>,
    pub has_padding: bool,
}

impl Pairs {
    pub fn retain(&mut self, keep: &BooleanBuffer) {
        for rows in [&mut self.left, &mut self.right] {
            *rows = keep.set_indices().map(|pair| rows[pair]).collect();
        }
    }

    /// Adds the ascending left rows `alone`, each in its place.
    pub fn pad(&mut self, alone: &[u32]) {
        if alone.is_empty() {
            return;
        }
        let count = self.left.len() + alone.len();
        let (mut left, mut right) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let mut next = 0;
        for &row in alone {
            let before = next + self.left[next..].iter().take_while(|&&paired| paired < row).count();
            left.extend(self.left[next..before].iter().chain([&row]));
            right.extend(self.right[next..before].iter().chain([&NO_ROW]));
            next = before;
        }
        left.extend(&self.left[next..]);
        right.extend(&self.right[next..]);
        *self = Self { left, right, has_padding: true };
    }
}

pub(super) struct PairCursor {
    group: usize,
    /// How many of that group's pairs are already out.
    done: usize,
    /// If few groups can have pairs, those of them that are still to come, last first.
    sparse: Option<Vec<u32>>,
}

impl PairCursor {
    pub fn new(groups: &Groups) -> Self {
        let is_sparse = groups.left.len().min(groups.right.len()) * SPARSE < groups.right_ends.len();
        let mut sparse = is_sparse.then(|| groups.paired().set_indices_u32().collect::<Vec<_>>());
        sparse.iter_mut().for_each(|groups| groups.reverse());
        Self { group: 0, done: 0, sparse }
    }

    pub fn is_finished(&self, groups: &Groups) -> bool {
        self.group == groups.right_ends.len()
    }

    /// The left rows before this one have had all their pairs.
    pub fn settled_rows(&self, groups: &Groups) -> usize {
        let whole_rows = if self.done == 0 {
            0
        } else {
            self.done / (groups.right_ends[self.group] - groups.right.offsets[self.group]) as usize
        };
        groups.left.offsets[self.group] as usize + whole_rows
    }

    /// Up to about `limit` more pairs.
    pub fn next(&mut self, groups: &Groups, limit: usize) -> Pairs {
        let count = groups.right_ends.len();
        let (left_offsets, right_starts, right_ends) =
            (&groups.left.offsets[..=count], &groups.right.offsets[..count], &groups.right_ends[..count]);
        let limit = limit.min(most_pairs(groups, limit));
        let (mut left, mut right) = (vec![0; limit + STRIDE], vec![0; limit + STRIDE]);
        let (mut group, mut pairs) = (self.group, 0);
        while group < count && pairs <= limit {
            let (left_start, right_start) = (left_offsets[group], right_starts[group]);
            let (left_rows, right_rows) =
                ((left_offsets[group + 1] - left_start) as usize, (right_ends[group] - right_start) as usize);
            let total = left_rows * right_rows;
            if total <= STRIDE && (left_rows <= 1 || right_rows <= 1) && self.done == 0 {
                let (left_step, right_step) = if left_rows <= 1 { (0, 1) } else { (1, 0) };
                left[pairs..pairs + STRIDE].copy_from_slice(&stride(left_start, left_step));
                right[pairs..pairs + STRIDE].copy_from_slice(&stride(right_start, right_step));
                pairs += total;
            } else {
                let end = total.min(self.done + limit + 1 - pairs);
                while self.done < end {
                    let (row, partner) = (self.done / right_rows, self.done % right_rows);
                    let run =
                        if right_rows == 1 { end - self.done } else { (right_rows - partner).min(end - self.done) };
                    let (left_step, right_step) = if right_rows == 1 { (1, 0) } else { (0, 1) };
                    fill(&mut left[pairs..pairs + run], left_start + row as u32, left_step);
                    fill(&mut right[pairs..pairs + run], right_start + partner as u32, right_step);
                    (self.done, pairs) = (self.done + run, pairs + run);
                }
                if end < total {
                    break;
                }
                self.done = 0;
            }
            group = match &mut self.sparse {
                None => group + 1,
                Some(rest) => {
                    rest.pop_if(|next| *next as usize == group);
                    rest.pop().map_or(count, |next| next as usize)
                }
            };
        }
        self.group = group;
        left.truncate(pairs);
        right.truncate(pairs);
        Pairs { left, right, has_padding: false }
    }
}

/// A bound on the pairs. For a few groups, counting them costs less than clearing room for `limit`.
fn most_pairs(groups: &Groups, limit: usize) -> usize {
    if groups.right_ends.len() * SPARSE >= limit {
        return groups.left.len().saturating_mul(groups.right.len());
    }
    let lefts = groups.left.offsets.windows(2).map(|rows| (rows[1] - rows[0]) as usize);
    let rights = groups.right.offsets.iter().zip(&groups.right_ends).map(|(start, end)| (end - start) as usize);
    lefts.zip(rights).map(|(left, right)| left * right).sum()
}

fn stride(first: u32, step: u32) -> [u32; STRIDE] {
    std::array::from_fn(|place| first + (place as u32 & step.wrapping_neg()))
}

fn fill(rows: &mut [u32], first: u32, step: u32) {
    rows.iter_mut().zip(0..).for_each(|(row, place)| *row = first + (place & step.wrapping_neg()));
}
