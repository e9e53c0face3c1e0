//! Forms the pairs of rows that share a key, from the groups' offsets alone.

use datafusion::arrow::buffer::BooleanBuffer;

use super::groups::Groups;
use super::picks::{NO_ROW, Picks};

/// Small groups are written this many pairs at a time, with no branch on their size.
const STRIDE: usize = 8;
/// With under one row in this many groups on a side, the empty groups are skipped, not walked.
const SPARSE: usize = 4;

/// In the order of the left rows.
pub(super) struct Pairs {
    pub picks: [Picks; 2],
    pub has_padding: [bool; 2],
}

impl Pairs {
    fn new(left: Picks, right: Picks) -> Self {
        Self { picks: [left, right], has_padding: [false; 2] }
    }

    pub fn len(&self) -> usize {
        self.picks[0].len()
    }

    pub fn retain(&mut self, keep: &BooleanBuffer) {
        for picks in &mut self.picks {
            *picks = Picks::Rows(match picks {
                Picks::All(_) => keep.set_indices_u32().collect(),
                Picks::Rows(rows) => keep.set_indices().map(|pair| rows[pair]).collect(),
            });
        }
    }

    /// Adds the ascending left rows `alone`, each in its place.
    pub fn pad_right(&mut self, alone: &[u32]) {
        if alone.is_empty() {
            return;
        }
        let ([lefts, rights], count) = (self.picks.each_ref().map(Picks::to_rows), self.len() + alone.len());
        let (mut left, mut right) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let mut next = 0;
        for &row in alone {
            let before = next + lefts[next..].iter().take_while(|&&paired| paired < row).count();
            left.extend(lefts[next..before].iter().chain([&row]));
            right.extend(rights[next..before].iter().chain([&NO_ROW]));
            next = before;
        }
        left.extend(&lefts[next..]);
        right.extend(&rights[next..]);
        (self.picks, self.has_padding[1]) = ([left, right].map(Picks::Rows), true);
    }

    /// Adds the right rows `alone` at the end.
    pub fn pad_left(&mut self, alone: &[u32]) {
        if !alone.is_empty() {
            let [left, right] = self.picks.each_ref().map(Picks::to_rows);
            let picks = [[&left, &vec![NO_ROW; alone.len()][..]].concat(), [&right, alone].concat()];
            (self.picks, self.has_padding[0]) = (picks.map(Picks::Rows), true);
        }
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
        let is_sparse = groups.inputs[0].len().min(groups.inputs[1].len()) * SPARSE < groups.right_ends.len();
        let mut sparse = is_sparse.then(|| groups.paired().set_indices_u32().collect::<Vec<_>>());
        sparse.iter_mut().for_each(|groups| groups.reverse());
        Self { group: 0, done: 0, sparse }
    }

    pub fn is_at_start(&self) -> bool {
        (self.group, self.done) == (0, 0)
    }

    pub fn is_finished(&self, groups: &Groups) -> bool {
        self.group == groups.right_ends.len()
    }

    /// The left rows before this one have had all their pairs.
    pub fn settled_rows(&self, groups: &Groups) -> usize {
        let whole_rows = if self.done == 0 {
            0
        } else {
            self.done / (groups.right_ends[self.group] - groups.right_starts[self.group]) as usize
        };
        groups.left_offsets[self.group] as usize + whole_rows
    }

    /// Up to about `limit` more pairs.
    pub fn next(&mut self, groups: &Groups, limit: usize) -> Pairs {
        let count = groups.right_ends.len();
        if self.is_at_start()
            && self.sparse.is_none()
            && let Some(pairs) = with_one_parent(groups, limit.saturating_mul(2))
        {
            self.group = count;
            return pairs;
        }
        let (left_offsets, right_starts, right_ends) =
            (&groups.left_offsets[..=count], &groups.right_starts[..count], &groups.right_ends[..count]);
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
        Pairs::new(Picks::Rows(left), Picks::Rows(right))
    }
}

/// All the pairs, if each row of one input has exactly one partner, as a child has its parent.
fn with_one_parent(groups: &Groups, limit: usize) -> Option<Pairs> {
    let ([left, right], count) = (groups.inputs.each_ref().map(|rows| rows.len()), groups.right_ends.len());
    let (lefts, starts, ends) = (&groups.left_offsets[..], &groups.right_starts[..], &groups.right_ends[..]);
    let has_no_gap = || starts[1..].iter().zip(ends).fold(true, |so_far, (start, end)| so_far & (start == end));
    if count == 0 || left.max(right) > limit {
        None
    } else if starts[0] == 0
        && ends[count - 1] as usize == right
        && groups.sizes().fold(true, |so_far, (left, right)| so_far & ((left == 1) | (right == 0)))
        && has_no_gap()
    {
        Some(Pairs::new(repeated(lefts, starts, ends, right), Picks::All(right)))
    } else if groups.sizes().fold(true, |so_far, (left, right)| so_far & ((right == 1) | (left == 0))) {
        Some(Pairs::new(Picks::All(left), repeated(starts, lefts, &lefts[1..], left)))
    } else {
        None
    }
}

/// All the pairs of a left join, padded ones too, if no run has several rows on both sides.
pub(super) fn of_left_join(groups: &Groups, limit: usize) -> Option<Pairs> {
    let (lefts, starts) = (&groups.left_offsets[..], &groups.right_starts[..]);
    let add = |(count, alone, most, is_simple): (usize, u32, u32, bool), (left, right): (u32, u32)| {
        (
            count + left as usize * right.max(1) as usize,
            alone | if right == 0 { left } else { 0 },
            most.max(right),
            is_simple & ((left <= 1) | (right <= 1)),
        )
    };
    let (count, alone, most_partners, is_simple) = groups.sizes().fold((0, 0, 0, true), add);
    if alone == 0 || !is_simple || count > limit.saturating_mul(2) {
        return None;
    }
    let picks = if most_partners <= 1 {
        let partners: Vec<_> = starts
            .iter()
            .zip(&groups.right_ends[..])
            .map(|(&start, &end)| if start < end { start } else { NO_ROW })
            .collect();
        [Picks::All(count), repeated(&partners, lefts, &lefts[1..], count)]
    } else {
        let (mut left, mut right, mut pairs) = (vec![0; count + STRIDE], vec![0; count + STRIDE], 0);
        for ((&left_start, &right_start), (left_rows, right_rows)) in lefts.iter().zip(starts).zip(groups.sizes()) {
            let (total, right_step) = ((left_rows * right_rows.max(1)) as usize, u32::from(right_rows > 1));
            let first = if right_rows == 0 { NO_ROW } else { right_start };
            left[pairs..pairs + STRIDE].copy_from_slice(&stride(left_start, 1 - right_step));
            right[pairs..pairs + STRIDE].copy_from_slice(&stride(first, right_step));
            if total > STRIDE {
                fill(&mut left[pairs..pairs + total], left_start, 1 - right_step);
                fill(&mut right[pairs..pairs + total], first, right_step);
            }
            pairs += total;
        }
        [left, right].map(|mut rows| {
            rows.truncate(count);
            Picks::Rows(rows)
        })
    };
    Some(Pairs { picks, has_padding: [false, true] })
}

/// Each of `rows`, from its start to its end. Those ascend with no gap, up to `count`.
fn repeated(rows: &[u32], starts: &[u32], ends: &[u32], count: usize) -> Picks {
    let mut picks = vec![0; count + STRIDE];
    for ((&row, &start), &end) in rows.iter().zip(starts).zip(ends) {
        let (start, end) = (start as usize, end as usize);
        // The next run overwrites the excess.
        picks[start..start + STRIDE].fill(row);
        if end > start + STRIDE {
            picks[start..end].fill(row);
        }
    }
    picks.truncate(count);
    Picks::Rows(picks)
}

/// A bound on the pairs. For a few groups, counting them costs less than clearing room for `limit`.
fn most_pairs(groups: &Groups, limit: usize) -> usize {
    if groups.right_ends.len() * SPARSE >= limit { limit } else { groups.pair_count() }
}

fn stride(first: u32, step: u32) -> [u32; STRIDE] {
    std::array::from_fn(|place| first + (place as u32 & step.wrapping_neg()))
}

fn fill(rows: &mut [u32], first: u32, step: u32) {
    rows.iter_mut().zip(0..).for_each(|(row, place)| *row = first + (place & step.wrapping_neg()));
}
