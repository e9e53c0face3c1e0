//! `x NOT IN (…)` is never true if the list has a NULL, and is true of a NULL only if the list is empty.
//! Both are facts about the whole list, not about one partition.

use std::pin::pin;

use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use futures::TryStreamExt;
use merged_index_storage::{KeyRange, KeyRanges};

use super::pass::{Doubt, Pass, Scope};
use crate::placed::Placed;
use crate::tree::Join;

impl Pass {
    /// Of each such join, with the side that is its list.
    pub async fn find_doubts(&self) -> Result<Vec<(usize, Doubt)>> {
        let (index, mut doubts) = (&self.read.index, Vec::new());
        for join in self.read.root.joins().into_iter().filter(|join| join.null_aware.is_some()) {
            let list = KeyRanges::product(&self.read.sides[join.anchors[1]].domains[index.level(0)], &index.key_types);
            for (doubt, nulls) in [(Doubt::All, join.key.end), (Doubt::Nulls, 0)] {
                let ranges = list.intersect(&KeyRange::prefix(&KeyRange::null_key(nulls)).into());
                if pin!(self.rows(&join.inputs[1], Scope::of(ranges))).try_next().await?.is_some() {
                    doubts.push((join.anchors[1], doubt));
                    break;
                }
            }
        }
        Ok(doubts)
    }

    pub(super) fn doubt_of(&self, join: &Join) -> Option<Doubt> {
        let own = self.doubts.iter().find(|(list, _)| join.null_aware.is_some() && *list == join.anchors[1]);
        own.map(|(_, doubt)| *doubt)
    }

    /// The rows that are `matched`, or that may be.
    pub(super) fn with_doubts(&self, join: &Join, rows: &Placed, matched: BooleanBuffer) -> BooleanBuffer {
        match (self.doubt_of(join), join.null_aware.and_then(|column| rows.batch.columns[column].nulls())) {
            (Some(Doubt::All), _) => BooleanBuffer::new_set(rows.len()),
            (Some(Doubt::Nulls), Some(nulls)) => &matched | &!nulls.inner(),
            _ => matched,
        }
    }
}
