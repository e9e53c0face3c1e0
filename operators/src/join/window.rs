//! Evaluates a tree of joins on one chunk of whole groups, up to the inputs of its topmost join.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::UInt32Type;
use datafusion::common::Result;
use futures::future::BoxFuture;
use merged_index_storage::{Chunk, MemberRows, equal_runs, repeat_indices, rows_of_keys};

use super::groups::{Bounds, Groups, NO_GROUP, Runs, group_bounds, without_nulls};
use super::matching::Matching;
use super::output::pair_limit;
use super::pass::Pass;
use crate::external;
use crate::placed::{Placed, Sides};
use crate::side::Hint;
use crate::tree::{Join, Node};

/// One input is cut to the other's keys first if these are fewer than one in this many.
const SPARSE: usize = 4;
/// A join beneath another may hold this many batches, or as many rows as its inputs have.
pub(super) const HELD_BATCHES: usize = 4;

pub(super) struct WindowJoin<'a> {
    pass: &'a Pass,
    hints: &'a mut [Vec<Hint>],
    keys: Arc<[ArrayRef]>,
    key_count: usize,
    /// The side of the first of `members`.
    first_side: usize,
    /// Each with the keys under which its rows can be of use, if few are.
    members: Vec<(&'a MemberRows, Option<BooleanBuffer>)>,
}

impl<'a> WindowJoin<'a> {
    /// The chunk has the sides of `join`, and is not empty.
    pub fn new(pass: &'a Pass, join: &Join, chunk: &'a Chunk, hints: &'a mut [Vec<Hint>]) -> Self {
        let (keys, members) = (chunk.keys[..].into(), chunk.members.iter().map(|rows| (rows, None)).collect());
        Self { pass, hints, keys, key_count: chunk.key_count(), first_side: join.sides().start, members }
    }

    /// `None` if a join beneath would have too many rows to hold.
    pub async fn groups(&mut self, join: &Join, wanted: Sides) -> Result<Option<Groups>> {
        let bounds = group_bounds(&self.keys, join.key.end)?;
        let count = bounds.as_ref().map_or(self.key_count, |bounds| bounds.len() - 1);
        // The input that is cheaper to filter goes first, and may spare the other most of its work.
        let [left, right] = &join.inputs;
        let right_first = join.kind.needs_partner(0)
            && self.can_drop(right)
            && (!self.can_drop(left) || self.row_count(right) < self.row_count(left));
        let (first, second) = if right_first { (1, 0) } else { (0, 1) };
        let Some(first_runs) = self.runs(join, first, &bounds, wanted).await? else { return Ok(None) };
        if join.kind.needs_partner(second) {
            self.spare(join, second, &bounds, || first_runs.present(count));
        }
        let Some(second_runs) = self.runs(join, second, &bounds, wanted).await? else { return Ok(None) };
        let (left, right) = if right_first { (second_runs, first_runs) } else { (first_runs, second_runs) };
        Groups::new(left, right, count, self.joinable(join, &bounds).as_ref()).map(Some)
    }

    fn can_drop(&self, node: &Node) -> bool {
        node.sides()
            .any(|side| self.pass.read.sides[side].has_filters() || !self.hints[side].iter().all(Hint::is_resting))
    }

    fn row_count(&self, node: &Node) -> usize {
        node.sides().map(|side| self.members[side - self.first_side].0.row_count()).sum()
    }

    /// Notes that an input's rows are of use only in the groups that are `present`.
    fn spare(&mut self, join: &Join, input: usize, bounds: &Bounds, present: impl FnOnce() -> BooleanBuffer) {
        let (node, anchor, sides) = (&join.inputs[input], join.anchors[input], &self.pass.read.sides);
        let has_work = |side: usize| sides[side].has_work() || !self.hints[side].is_empty();
        let mut beneath = [node].into_iter().chain(node.path_to(anchor).map(|(join, input)| &join.inputs[input]));
        let Some(within) = beneath.find(|node| node.stays_within(join.key.end)) else { return };
        // Leaving rows out must not make an outer join pad others.
        let is_safe = node.stays_within(join.key.end) || !node.may_pad(anchor);
        if !is_safe || node.as_join().is_none() && !has_work(anchor) {
            return;
        }
        let present = present();
        if present.count_set_bits() * SPARSE < present.len()
            || within.sides().any(|side| !sides[side].fetched.is_empty())
        {
            let keys = bounds.as_ref().map_or_else(|| present.clone(), |bounds| rows_of_keys(bounds, &present));
            for (_, useful) in &mut self.members[within.sides().start - self.first_side..][..within.sides().len()] {
                *useful = Some(useful.as_ref().map_or_else(|| keys.clone(), |earlier| earlier & &keys));
            }
        }
    }

    /// Which groups have no NULL in the key. `None` if all that have rows.
    fn joinable(&self, join: &Join, bounds: &Bounds) -> Option<BooleanBuffer> {
        let first_level = self.keys.get(self.pass.read.index.level(0))?;
        if join.nulls_match || first_level.iter().all(|column| column.null_count() == 0) {
            return None;
        }
        let keys = without_nulls(&self.keys[join.key.clone()])?;
        let of_groups = |bounds: &ScalarBuffer<u32>| {
            BooleanBuffer::collect_bool(bounds.len() - 1, |group| keys.value(bounds[group] as usize))
        };
        Some(bounds.as_ref().map_or_else(|| keys.clone(), of_groups))
    }

    async fn runs(&mut self, join: &Join, input: usize, bounds: &Bounds, wanted: Sides) -> Result<Option<Runs>> {
        let anchor = join.anchors[input];
        let Node::Join(beneath) = &join.inputs[input] else {
            return self.side_runs(anchor, bounds, wanted & 1 << anchor != 0).await.map(Some);
        };
        let Some(rows) = self.whole(beneath, wanted | 1 << anchor).await? else { return Ok(None) };
        let Some(numbers) = rows.places_of(anchor).filter(|_| rows.len() > 0).map(|places| places.numbers.clone())
        else {
            return Ok(Some(Runs::merged(rows, &[0, 0], [NO_GROUP].into_iter())));
        };
        let offsets = equal_runs(std::slice::from_ref(&numbers)).map_err(external)?;
        let (numbers, group_of_key) =
            (numbers.as_primitive::<UInt32Type>(), bounds.as_ref().map(|bounds| repeat_indices(bounds)));
        let group = |&row: &u32| match numbers.value(row as usize) {
            _ if numbers.is_null(row as usize) => NO_GROUP,
            key => group_of_key.as_ref().map_or(key, |groups| groups[key as usize]),
        };
        Ok(Some(Runs::merged(rows, &offsets, offsets[..offsets.len() - 1].iter().map(group))))
    }

    async fn side_runs(&mut self, side: usize, bounds: &Bounds, is_placed: bool) -> Result<Runs> {
        let (read, (member, useful)) = (&self.pass.read, &self.members[side - self.first_side]);
        let by_group = |offsets: &ScalarBuffer<u32>| match bounds {
            Some(bounds) => bounds.iter().map(|&key| offsets[key as usize]).collect(),
            None => offsets.clone(),
        };
        let (own, useful) = (&read.sides[side], useful.as_ref().map(|keys| rows_of_keys(&member.offsets, keys)));
        let mut offsets = if is_placed { member.offsets.clone() } else { by_group(&member.offsets) };
        let rows = own
            .evaluate(&read.snapshot, own.as_read(member), Some(&mut offsets), useful, &mut self.hints[side])
            .await?;
        Ok(match is_placed {
            true => Runs {
                rows: Placed::of_side(rows, side, self.keys.clone(), &offsets),
                offsets: by_group(&offsets),
                groups: None,
            },
            false => Runs { rows: Placed::nowhere(rows), offsets, groups: None },
        })
    }

    /// All the rows of a join beneath another.
    fn whole<'b>(&'b mut self, join: &'b Join, wanted: Sides) -> BoxFuture<'b, Result<Option<Placed>>> {
        Box::pin(async move {
            let Some(groups) = self.groups(join, wanted).await? else { return Ok(None) };
            let most = (HELD_BATCHES * self.pass.batch_size).max(groups.inputs.iter().map(Placed::len).sum());
            let mut limit = pair_limit(&groups, most);
            if join.kind.outputs_pairs() {
                limit = match groups.pair_count() {
                    count if count > limit => return Ok(None),
                    count => count,
                };
            }
            self.pass.next_rows(&mut Matching::new(join, groups, limit), wanted).await.map(Some)
        })
    }
}
