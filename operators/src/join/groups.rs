//! Both sides' rows for a stretch of whole join keys.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::partition;
use datafusion::common::Result;
use merged_index_storage::{Chunk, MemberRows, rows_of_keys};

use super::Join;
use crate::exec::Pass;
use crate::side::{Hint, SideRows};

/// One side is cut to the other's keys first if these are fewer than one in this many.
const SPARSE: usize = 4;

pub(super) struct Groups {
    pub left: SideRows,
    pub right: SideRows,
    /// Where each group's partners on the right end. A NULL key has none, and ends at its start.
    pub right_ends: ScalarBuffer<u32>,
}

impl Groups {
    pub fn new(left: SideRows, right: SideRows, joinable: Option<&BooleanBuffer>) -> Self {
        let ends = right.offsets.slice(1, right.offsets.len() - 1);
        let right_ends = match joinable {
            Some(joinable) => {
                joinable.iter().enumerate().map(|(group, joins)| right.offsets[group + usize::from(joins)]).collect()
            }
            None => ends,
        };
        Self { left, right, right_ends }
    }

    /// The groups in which rows can pair.
    pub fn paired(&self) -> BooleanBuffer {
        let count = self.right_ends.len();
        let (left_starts, left_ends) = (&self.left.offsets[..count], &self.left.offsets[1..=count]);
        let (right_starts, right_ends) = (&self.right.offsets[..count], &self.right_ends[..count]);
        BooleanBuffer::collect_bool(count, |group| {
            (left_starts[group] < left_ends[group]) & (right_starts[group] < right_ends[group])
        })
    }
}

/// The keys of a chunk that share a prefix, as ranges of keys. `None` if each key is a group.
pub(super) fn group_bounds(chunk: &Chunk, prefix: usize) -> Result<Option<Vec<usize>>> {
    if prefix >= chunk.keys.len() {
        return Ok(None);
    }
    let ends = partition(&chunk.keys[..prefix])?.ranges().into_iter().map(|keys| keys.end);
    Ok(Some([0].into_iter().chain(ends).collect()))
}

/// Which keys have no NULL among `columns`. `None` if all.
pub(super) fn without_nulls(columns: &[ArrayRef]) -> Option<BooleanBuffer> {
    let nulls = columns
        .iter()
        .filter(|column| column.null_count() > 0)
        .fold(None, |nulls, column| NullBuffer::union(nulls.as_ref(), column.nulls()));
    nulls.map(NullBuffer::into_inner)
}

impl Pass {
    /// `bounds` are those of `group_bounds`.
    pub(super) async fn groups(
        &self,
        join: &Join,
        chunk: Chunk,
        bounds: Option<&[usize]>,
        hints: &mut [Vec<Hint>],
    ) -> Result<Groups> {
        let mut joinable =
            without_nulls(&chunk.keys[..join.prefix.min(chunk.keys.len())]).filter(|_| !join.nulls_match);
        let Ok(mut members) = <[MemberRows; 2]>::try_from(chunk.members) else {
            unreachable!("a join selects two members")
        };
        if let Some(bounds) = bounds {
            joinable = joinable.map(|keys| bounds[..bounds.len() - 1].iter().map(|&key| keys.value(key)).collect());
            for rows in &mut members {
                rows.offsets = bounds.iter().map(|&key| rows.offsets[key]).collect();
            }
        }

        // The side that is cheaper to filter goes first, and may spare the other most of its work.
        let sides = &self.read.sides;
        let can_drop = |side: usize| sides[side].has_filters() || !hints[side].is_empty();
        let right_first = join.kind.needs_partner(0)
            && can_drop(1)
            && (!can_drop(0) || members[1].row_count() < members[0].row_count());
        let (first, second) = if right_first { (1, 0) } else { (0, 1) };
        members.swap(0, first);
        let [first_rows, second_rows] = members;
        let first_rows = sides[first].evaluate(&self.read.snapshot, first_rows, None, &mut hints[first]).await?;
        let can_spare = join.kind.needs_partner(second) && (sides[second].has_work() || !hints[second].is_empty());
        let keys = can_spare
            .then(|| first_rows.present())
            .filter(|keys| keys.count_set_bits() * SPARSE < keys.len() || !sides[second].fetched.is_empty());
        let wanted = keys.map(|keys| rows_of_keys(&second_rows.offsets, &keys));
        let second_rows = sides[second].evaluate(&self.read.snapshot, second_rows, wanted, &mut hints[second]).await?;
        let (left, right) = if right_first { (second_rows, first_rows) } else { (first_rows, second_rows) };
        Ok(Groups::new(left, right, joinable.as_ref()))
    }
}
