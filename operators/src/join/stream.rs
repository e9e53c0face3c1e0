//! Walks the index for one node of a read, and joins each window's keys.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::common::Result;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use merged_index_storage::{Chunk, KeyRange, MemberRows, Selection, Window};
use merged_index_vectors::Rows;

use super::descent::Descent;
use super::groups::group_bounds;
use super::large_group::LargeGroup;
use super::matching::Matching;
use super::output::pair_limit;
use super::pass::{Doubt, Pass, Piece, Scope};
use super::window::{HELD_BATCHES, WindowJoin};
use crate::grouping::{Grouping, OpenGroups};
use crate::placed::Placed;
use crate::tree::{Join, Node};

impl Pass {
    pub fn pieces<'a>(&'a self, node: &'a Node, mut scope: Scope) -> BoxStream<'a, Result<Piece>> {
        scope.foci.retain(|focus| node.sides().contains(&focus.side));
        for focus in scope.foci.extract_if(.., |focus| node.stays_within(focus.prefix)) {
            scope.ranges = scope.ranges.intersect(&focus.ranges);
        }
        scope.ranges = self.narrowed_to_levels(node, scope.ranges);
        match node {
            Node::Side(side) => self.side_pieces(*side, scope.ranges, scope.wanted & 1 << side != 0).boxed(),
            Node::Join(join) if self.doubt_of(join) == Some(Doubt::All) => futures::stream::empty().boxed(),
            Node::Join(join) => self.joined_pieces(node, join, scope).boxed(),
        }
    }

    /// No batch is empty.
    pub fn rows<'a>(&'a self, node: &'a Node, scope: Scope) -> impl Stream<Item = Result<Placed>> + Send + 'a {
        self.pieces(node, scope).try_filter_map(|piece| match piece {
            Piece::Rows(rows) if rows.len() > 0 => std::future::ready(Ok(Some(rows))),
            _ => std::future::ready(Ok(None)),
        })
    }

    fn joined_pieces(&self, node: &Node, join: &Join, scope: Scope) -> impl Stream<Item = Result<Piece>> + Send {
        try_stream! {
            let mut scan = self.read.snapshot.scan(self.selection(node, join), scope.ranges.clone(), self.descending);
            let mut hints = self.hints.clone();
            let mut descent = Descent::new(&self.read, node, &hints).filter(|_| scope.wanted == 0);
            while let Some(window) = self.next_window(&mut scan).await? {
                let unfinished = self.unfinished_group(join, &window)?;
                let Window { range, mut chunk } = window;
                if unfinished.is_some() {
                    let groups = group_starts(&chunk, join)?;
                    chunk = chunk.slice_keys(0..groups[groups.len() - 1]);
                }
                let mut waiting = vec![chunk];
                while let Some(chunk) = waiting.pop() {
                    if chunk.is_empty() {
                        continue;
                    }
                    let most = (HELD_BATCHES * self.batch_size).max(chunk.members.iter().map(MemberRows::row_count).sum());
                    if let Some(rows) = descent.as_mut().map(|own| own.join(&chunk, &mut hints, most)).transpose()?.flatten() {
                        yield Piece::Rows(self.finished(join, Placed::nowhere(rows))?);
                    } else if let Some(groups) = WindowJoin::new(self, join, &chunk, &mut hints).groups(join, scope.wanted).await? {
                        let limit = pair_limit(&groups, self.batch_size);
                        let mut matching = Matching::new(join, groups, limit);
                        yield Piece::Rows(self.next_rows(&mut matching, scope.wanted).await?);
                        while !matching.is_finished {
                            yield Piece::Rows(self.next_rows(&mut matching, scope.wanted).await?);
                        }
                    } else if let groups @ [_, _, ..] = &group_starts(&chunk, join)?[..] {
                        let middle = groups[groups.len() / 2];
                        waiting.extend([middle..chunk.key_count(), 0..middle].map(|keys| chunk.slice_keys(keys)));
                    } else {
                        for await rows in self.join_large_group(join, LargeGroup::of(join, &chunk.keys, 0)?, &scope) {
                            yield Piece::Rows(rows?);
                        }
                    }
                }
                let passed = unfinished.as_ref().map_or(range.end, |group| group.range.end.clone());
                if let Some(group) = unfinished {
                    scan.skip_past(&group.range);
                    for await rows in self.join_large_group(join, group, &scope) {
                        yield Piece::Rows(rows?);
                    }
                }
                yield Piece::Passed(passed);
            }
        }
    }

    fn selection(&self, node: &Node, join: &Join) -> Arc<Selection> {
        let member = |side: usize| {
            let mut member = self.selected[side].clone();
            member.required = node.requires(side);
            member
        };
        let index = &self.read.index;
        let keys = join.prefix < index.key_types.len() || self.read.sides.len() > 2;
        Arc::new(Selection {
            index: index.clone(),
            members: node.sides().map(member).collect(),
            keys,
            prefix: join.prefix,
            is_narrow: self.read.is_narrow(),
        })
    }

    /// The window's last group, if it may go on in the next.
    fn unfinished_group(&self, join: &Join, Window { range, chunk }: &Window) -> Result<Option<LargeGroup>> {
        let far_end = if self.descending { &range.start } else { &range.end };
        if chunk.keys.is_empty() || !far_end.splits_group(&self.read.index.key_types[..join.prefix]) {
            return Ok(None);
        }
        let group = LargeGroup::of(join, &chunk.keys, chunk.key_count() - 1)?;
        let KeyRange { start, end } = &group.range;
        Ok(if self.descending { start < far_end } else { far_end < end }.then_some(group))
    }

    /// No batch is empty.
    pub(crate) fn into_rows(mut self, grouping: Option<Arc<Grouping>>) -> impl Stream<Item = Result<Rows>> + Send {
        try_stream! {
            self.level_ranges = self.look_up_levels().await?;
            self.doubts = self.find_doubts().await?;
            let memory = || self.memory.new_empty();
            let mut groups = grouping.map(|grouping| OpenGroups::new(grouping, self.batch_size, memory())).transpose()?;
            for await piece in self.pieces(&self.read.root, Scope::of(self.ranges.clone())) {
                let output = match (piece?, &mut groups) {
                    (Piece::Rows(rows), Some(groups)) => groups.add(rows).map(|()| None)?,
                    (Piece::Passed(position), Some(groups)) => groups.pass(&position)?,
                    (Piece::Rows(rows), None) if rows.len() > 0 => Some(rows.batch),
                    (_, None) => None,
                };
                if let Some(rows) = output {
                    yield rows;
                }
            }
            if let Some(rows) = groups.as_mut().map(OpenGroups::take).transpose()?.flatten() {
                yield rows;
            }
        }
    }
}

/// The first key of each of the chunk's groups.
fn group_starts(chunk: &Chunk, join: &Join) -> Result<Vec<usize>> {
    Ok(match group_bounds(&chunk.keys, join.prefix)? {
        Some(bounds) => bounds[..bounds.len() - 1].iter().map(|&key| key as usize).collect(),
        None => (0..chunk.key_count()).collect(),
    })
}
