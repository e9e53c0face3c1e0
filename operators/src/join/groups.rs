//! Both inputs' rows for a stretch of whole join keys, lined up by offsets alone.

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use datafusion::common::Result;
use merged_index_storage::{equal_runs, keys_with_rows, rows_of_keys};

use super::picks::{Picks, RowPicker};
use crate::external;
use crate::placed::Placed;

/// Of rows that can have no partner.
pub(super) const NO_GROUP: u32 = u32::MAX;

/// An input's rows, as runs that each have one join key. The keys are numbered, and called groups.
pub(super) struct Runs {
    pub rows: Placed,
    pub offsets: ScalarBuffer<u32>,
    /// The group of each run. `None` if there is a run for each group, in order.
    pub groups: Option<Vec<u32>>,
}

impl Runs {
    pub fn one_group(rows: Placed) -> Self {
        Self { offsets: vec![0, rows.len() as u32].into(), rows, groups: None }
    }

    /// Neighbours of one group become one run.
    pub fn merged(rows: Placed, offsets: &[u32], groups: impl Iterator<Item = u32>) -> Self {
        let (mut starts, mut kept, mut count) = (vec![0; offsets.len()], vec![0; offsets.len()], 0usize);
        let mut last = None;
        for (group, &start) in groups.zip(offsets) {
            (starts[count], kept[count]) = (start, group);
            count += usize::from(last.replace(group) != Some(group));
        }
        starts[count] = rows.len() as u32;
        starts.truncate(count + 1);
        kept.truncate(count);
        Self { rows, offsets: starts.into(), groups: Some(kept) }
    }

    /// Which of the `count` groups have a row.
    pub fn present(&self, count: usize) -> BooleanBuffer {
        let Some(groups) = &self.groups else { return keys_with_rows(&self.offsets) };
        let mut is_present = vec![false; count + 1];
        groups.iter().for_each(|&group| is_present[count.min(group as usize)] = true);
        BooleanBuffer::collect_bool(count, |group| is_present[group])
    }

    /// The rows, and where each of the `count` groups starts and ends among them.
    fn by_group(self, count: usize) -> Result<(Placed, [ScalarBuffer<u32>; 2])> {
        let Some(groups) = &self.groups else {
            return Ok((self.rows, [0, 1].map(|first| self.offsets.slice(first, count))));
        };
        let (mut starts, mut ends) = (vec![0; count], vec![0; count]);
        for (run, &group) in groups.iter().enumerate().filter(|(_, group)| **group != NO_GROUP) {
            if ends[group as usize] > 0 {
                return self.sorted(groups)?.by_group(count);
            }
            (starts[group as usize], ends[group as usize]) = (self.offsets[run], self.offsets[run + 1]);
        }
        Ok((self.rows, [starts.into(), ends.into()]))
    }

    /// An earlier join of many rows to many has repeated the groups.
    fn sorted(&self, groups: &[u32]) -> Result<Self> {
        let mut order: Vec<_> = (0..groups.len()).collect();
        order.sort_by_key(|&run| groups[run]);
        let (mut picks, mut offsets) = (Vec::with_capacity(self.rows.len()), vec![0]);
        for &run in &order {
            picks.extend(self.offsets[run]..self.offsets[run + 1]);
            offsets.push(picks.len() as u32);
        }
        let mut picker = RowPicker::new(Picks::Rows(picks), false);
        let places = self.rows.picked_places(u32::MAX, |numbers| picker.pick(numbers))?;
        let rows = Placed { batch: picker.pick_rows(&self.rows.batch)?, places };
        Ok(Self::merged(rows, &offsets, order.iter().map(|&run| groups[run])))
    }
}

/// Each run of left rows has a stretch of right rows for its partners.
pub(super) struct Groups {
    pub inputs: [Placed; 2],
    pub left_offsets: ScalarBuffer<u32>,
    pub right_starts: ScalarBuffer<u32>,
    pub right_ends: ScalarBuffer<u32>,
    /// If both inputs have a run for each group.
    right_offsets: Option<ScalarBuffer<u32>>,
}

impl Groups {
    /// `joinable` leaves out those of the `count` groups whose key has a NULL.
    pub fn new(left: Runs, right: Runs, count: usize, joinable: Option<&BooleanBuffer>) -> Result<Self> {
        let right_offsets = (left.groups.is_none() && right.groups.is_none()).then(|| right.offsets.clone());
        let (right_rows, [mut right_starts, mut right_ends]) = right.by_group(count)?;
        if right_offsets.is_none() || joinable.is_some() {
            let runs = left.offsets.len() - 1;
            let (mut starts, mut ends, mut passed) = (vec![0; runs], vec![0; runs], 0);
            for run in 0..runs {
                let group = left.groups.as_ref().map_or(run, |groups| groups[run] as usize);
                let joins = group < count && joinable.is_none_or(|joinable| joinable.value(group));
                let partners = if joins { (right_starts[group], right_ends[group]) } else { (0, 0) };
                // An empty stretch lies where the last one ended, so that the stretches show no gap.
                (starts[run], ends[run]) = if partners.0 < partners.1 { partners } else { (passed, passed) };
                passed = ends[run];
            }
            (right_starts, right_ends) = (starts.into(), ends.into());
        }
        Ok(Self {
            inputs: [left.rows, right_rows],
            left_offsets: left.offsets,
            right_starts,
            right_ends,
            right_offsets,
        })
    }

    /// Each run's rows, and its partners.
    pub fn sizes(&self) -> impl Iterator<Item = (u32, u32)> {
        let left = self.left_offsets.iter().zip(&self.left_offsets[1..]).map(|(start, end)| end - start);
        left.zip(self.right_starts.iter().zip(self.right_ends.iter()).map(|(start, end)| end - start))
    }

    pub fn pair_count(&self) -> usize {
        self.sizes().map(|(left, right)| left as usize * right as usize).sum()
    }

    /// The runs in which rows can pair.
    pub fn paired(&self) -> BooleanBuffer {
        let count = self.right_ends.len();
        let (left_starts, left_ends) = (&self.left_offsets[..count], &self.left_offsets[1..=count]);
        let (right_starts, right_ends) = (&self.right_starts[..count], &self.right_ends[..count]);
        BooleanBuffer::collect_bool(count, |run| {
            (left_starts[run] < left_ends[run]) & (right_starts[run] < right_ends[run])
        })
    }

    /// An input's rows in the `paired` runs.
    pub fn rows_in(&self, input: usize, paired: &BooleanBuffer) -> BooleanBuffer {
        if let Some(offsets) = [Some(&self.left_offsets), self.right_offsets.as_ref()][input] {
            return rows_of_keys(offsets, paired);
        }
        let mut rows = vec![false; self.inputs[1].len()];
        paired
            .set_indices()
            .for_each(|run| rows[self.right_starts[run] as usize..self.right_ends[run] as usize].fill(true));
        rows.into()
    }
}

/// The first row of each run.
pub(super) fn run_starts(offsets: &ScalarBuffer<u32>) -> UInt32Array {
    UInt32Array::new(offsets.slice(0, offsets.len() - 1), None)
}

/// Which keys have no NULL among `columns`. `None` if all.
pub(super) fn without_nulls(columns: &[ArrayRef]) -> Option<BooleanBuffer> {
    let nulls = columns
        .iter()
        .filter(|column| column.null_count() > 0)
        .fold(None, |nulls, column| NullBuffer::union(nulls.as_ref(), column.nulls()));
    nulls.map(NullBuffer::into_inner)
}

/// The offsets of the runs of keys that share a prefix. `None` if each key is a group.
pub(super) type Bounds = Option<ScalarBuffer<u32>>;

pub(super) fn group_bounds(keys: &[ArrayRef], prefix: usize) -> Result<Bounds> {
    (prefix < keys.len()).then(|| equal_runs(&keys[..prefix]).map_err(external)).transpose()
}
