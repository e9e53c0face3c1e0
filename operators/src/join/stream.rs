//! Walks the index, and joins each window's keys.

use std::pin::pin;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::{Stream, TryStreamExt};
use merged_index_storage::{KeyRange, KeyRanges, Selection, Window, encode_key};
use tokio::task::coop::consume_budget;

use super::groups::{Groups, group_bounds, without_nulls};
use super::matching::Matching;
use super::{Join, Kind};
use crate::exec::Pass;
use crate::external;

impl Pass {
    pub fn joined_batches(&self, join: &Join) -> impl Stream<Item = Result<RecordBatch>> + Send {
        try_stream! {
            let ranges = if join.null_aware { self.ranges_for_not_in().await? } else { self.ranges.clone() };
            let mut scan = self.read.snapshot.scan(self.selection(join), ranges, self.descending);
            let mut hints = self.hints.clone();
            while let Some(window) = self.next_window(&mut scan).await? {
                let mut bounds = group_bounds(&window.chunk, join.prefix)?;
                let unfinished = self.unfinished_group(join, &window)?;
                let mut chunk = window.chunk;
                if unfinished.is_some() {
                    let whole_keys = bounds.as_mut().map_or(chunk.key_count() - 1, |bounds| {
                        bounds.pop();
                        bounds[bounds.len() - 1]
                    });
                    chunk = chunk.slice_keys(0..whole_keys);
                }
                if !chunk.is_empty() {
                    let groups = self.groups(join, chunk, bounds.as_deref(), &mut hints).await?;
                    for await batch in self.join_groups(join, groups) {
                        yield batch?;
                    }
                }
                if let Some((group, has_null)) = unfinished {
                    scan.skip_past(&group);
                    for await batch in self.join_large_group(join, group.into(), join.nulls_match || !has_null) {
                        yield batch?;
                    }
                }
            }
        }
    }

    fn selection(&self, join: &Join) -> Arc<Selection> {
        let is_whole_key = join.prefix == self.read.index.key_types.len();
        let mut members: Vec<_> = self.side_selections.iter().map(|alone| alone.members[0].clone()).collect();
        for (side, member) in members.iter_mut().enumerate() {
            member.required = is_whole_key && join.kind.needs_partner(1 - side);
        }
        Arc::new(Selection { index: self.read.index.clone(), members, keys: !is_whole_key })
    }

    /// The window's last group if it may go on in the next, and whether its key has a NULL.
    fn unfinished_group(&self, join: &Join, Window { range, chunk }: &Window) -> Result<Option<(KeyRange, bool)>> {
        let far_end = if self.descending { &range.start } else { &range.end };
        if chunk.keys.is_empty() || (join.prefix == chunk.keys.len() && !far_end.splits_key()) {
            return Ok(None);
        }
        let (keys, last) = (&chunk.keys[..join.prefix], chunk.key_count() - 1);
        let group = KeyRange::prefix(&encode_key(keys, last).map_err(external)?);
        let goes_on = if self.descending { group.start < *far_end } else { *far_end < group.end };
        Ok(goes_on.then(|| (group, without_nulls(keys).is_some_and(|keys| !keys.value(last)))))
    }

    fn join_groups(&self, join: &Join, groups: Groups) -> impl Stream<Item = Result<RecordBatch>> + Send {
        try_stream! {
            let mut matching = Matching::new(join, groups, self.batch_size);
            let mut padded = 0;
            while let Some(mut pairs) = matching.next()? {
                if matches!(join.kind, Kind::Left | Kind::Full) {
                    let settled = matching.settled_rows();
                    let alone = !&matching.matched(0).slice(padded, settled - padded);
                    pairs.pad(&alone.set_indices().map(|row| (padded + row) as u32).collect::<Vec<_>>());
                    padded = settled;
                }
                if join.kind.outputs_pairs() && !pairs.left.is_empty() {
                    let batch = self.pairs_batch(&matching.groups, pairs)?;
                    self.account(&batch, 0)?;
                    yield batch;
                }
                consume_budget().await;
            }
            let rest = match join.kind {
                Kind::Inner | Kind::Left => None,
                Kind::Full if matching.matched(1).count_set_bits() == matching.groups.right.len() => None,
                Kind::Full => Some((1, &matching.groups.right)),
                Kind::Semi | Kind::Anti | Kind::Mark => Some((0, &matching.groups.left)),
            };
            if let Some((side, rows)) = rest {
                let batch = self.settled_batch(join.kind, side, &rows.batch, matching.matched(side))?;
                self.account(&batch, 0)?;
                yield batch;
            }
        }
    }

    /// `x NOT IN (…)` is never true if the list has a NULL, and is true of a NULL only if the list
    /// is empty. Both are facts about the whole right side, not about this partition.
    async fn ranges_for_not_in(&self) -> Result<KeyRanges> {
        let has_rows_in = async |range: KeyRange| {
            let ranges = self.read.sides[1].domains[0].intersect(&range.into());
            pin!(self.side_batches(1, ranges)).try_next().await.map(|batch| batch.is_some())
        };
        if has_rows_in(KeyRange::null()).await? {
            return Ok(std::iter::empty().collect());
        }
        let not_null = self.ranges.intersect(&KeyRange::not_null().into());
        Ok(if not_null != self.ranges && has_rows_in(KeyRange::all()).await? { not_null } else { self.ranges.clone() })
    }
}
