//! Joins one key whose rows span windows, in bounded memory: for each window of one side, the
//! other side is scanned again, unless it is small enough to hold.

use std::pin::pin;

use async_stream::try_stream;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use merged_index_storage::KeyRanges;
use tokio::task::coop::consume_budget;

use super::groups::Groups;
use super::matching::Matching;
use super::{Join, Kind};
use crate::exec::Pass;
use crate::side::SideRows;

const MAX_HELD_BYTES: usize = 1 << 20;

impl Pass {
    pub(super) fn join_large_group(
        &self,
        join: &Join,
        group: KeyRanges,
        joinable: bool,
    ) -> impl Stream<Item = Result<RecordBatch>> + Send {
        let left =
            (joinable || !join.kind.needs_partner(0)).then(|| self.nested_loop(join, 0, group.clone(), joinable));
        // The right rows that no left row matched are found by a second loop, the other way round.
        let right = (join.kind == Kind::Full).then(|| self.nested_loop(join, 1, group, joinable));
        stream::iter([left, right].into_iter().flatten()).flatten()
    }

    fn nested_loop(
        &self,
        join: &Join,
        outer: usize,
        group: KeyRanges,
        joinable: bool,
    ) -> impl Stream<Item = Result<RecordBatch>> + Send {
        try_stream! {
            let outputs_pairs = outer == 0 && join.kind.outputs_pairs();
            let mut held: Option<Vec<RecordBatch>> = (!joinable).then(Vec::new);
            let mut held_bytes = 0;
            let mut outer_batches = pin!(self.side_batches(outer, group.clone()));
            while let Some(rows) = outer_batches.try_next().await? {
                let mut matched = BooleanBuffer::new_unset(rows.num_rows());
                let mut seen = held.is_none().then(Vec::new);
                if held.is_none() {
                    held_bytes = 0;
                }
                let mut inner_batches = pin!(match held.clone() {
                    Some(batches) => stream::iter(batches).map(Ok).left_stream(),
                    None => self.side_batches(1 - outer, group.clone()).right_stream(),
                });
                while let Some(partners) = inner_batches.try_next().await? {
                    if let Some(batches) = &mut seen {
                        batches.push(partners.clone());
                        held_bytes += held_size(&partners);
                    }
                    if held_bytes > MAX_HELD_BYTES {
                        (seen, held_bytes) = (None, 0);
                    }
                    if !outputs_pairs && join.filter.is_none() {
                        // One partner settles every row of the key.
                        (matched, seen) = (BooleanBuffer::new_set(rows.num_rows()), Some(vec![partners]));
                        break;
                    }
                    let [left, right] = if outer == 0 { [rows.clone(), partners] } else { [partners, rows.clone()] };
                    let groups = Groups::new(SideRows::one_group(left), SideRows::one_group(right), None);
                    let mut matching = Matching::new(join, groups, self.batch_size);
                    while let Some(pairs) = matching.next()? {
                        if outputs_pairs && !pairs.left.is_empty() {
                            let batch = self.pairs_batch(&matching.groups, pairs)?;
                            self.account(&batch, held_bytes)?;
                            yield batch;
                        }
                        consume_budget().await;
                    }
                    if join.kind != Kind::Inner {
                        matched = &matched | &matching.matched(outer);
                    }
                    if !outputs_pairs && matched.count_set_bits() == matched.len() {
                        seen = None;
                        break;
                    }
                }
                held = held.or(seen);
                if join.kind != Kind::Inner {
                    let batch = self.settled_batch(join.kind, outer, &rows, matched)?;
                    self.account(&batch, held_bytes)?;
                    yield batch;
                }
                if join.kind.needs_partner(outer) && held.as_ref().is_some_and(Vec::is_empty) {
                    break;
                }
            }
        }
    }
}

fn held_size(batch: &RecordBatch) -> usize {
    size_of::<RecordBatch>() + batch.get_array_memory_size()
}
