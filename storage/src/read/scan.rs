//! Walks key ranges in windows, each within one block of every layer, and merges the layers.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use merged_index_columns::Result;
use merged_index_columns::chunk::{Chunk, Keep, Seeker, merge};
use merged_index_columns::key::{KeyRange, KeyRanges};

use super::Layer;
use super::overlay::Overlay;
use crate::block::{Selection, Want};
use crate::environment::Environment;
use crate::run::{Purpose, Reader, ScanMetrics};

/// All the selected rows in `range`, save some that their filters rule out.
pub struct Window {
    pub range: KeyRange,
    pub chunk: Chunk,
}

pub struct Scan {
    /// Oldest first.
    layers: Vec<Layer>,
    /// What is left, the next range last.
    ranges: Vec<KeyRange>,
    reader: Reader,
}

impl Scan {
    pub(crate) fn new(
        environment: &Arc<Environment>,
        selection: Arc<Selection>,
        layers: Vec<Layer>,
        purpose: Purpose,
    ) -> Self {
        let reader = Reader {
            environment: environment.clone(),
            selection,
            descending: false,
            metrics: ScanMetrics::default(),
            purpose,
        };
        Self { layers, ranges: vec![KeyRange::all()], reader }
    }

    /// A descending scan yields its windows, and the rows in each, last first.
    pub(crate) fn over(mut self, ranges: KeyRanges, descending: bool) -> Self {
        self.ranges = ranges.into_vec();
        if !descending {
            self.ranges.reverse();
        }
        self.reader.descending = descending;
        self
    }

    pub fn selection(&self) -> &Arc<Selection> {
        &self.reader.selection
    }

    pub(crate) fn keeps_tombstones(&self) -> bool {
        self.reader.purpose == Purpose::Rewrite { keep_tombstones: true }
    }

    /// The counts since the last call.
    pub fn take_metrics(&mut self) -> ScanMetrics {
        std::mem::take(&mut self.reader.metrics)
    }

    /// Goes on from the far side of `passed`.
    pub fn skip_past(&mut self, passed: &KeyRange) {
        while let Some(range) = self.ranges.last_mut() {
            match self.reader.descending {
                false if range.start < passed.end => range.start = passed.end.clone(),
                true if range.end > passed.start => range.end = passed.start.clone(),
                _ => {}
            }
            if !range.is_empty() {
                break;
            }
            self.ranges.pop();
        }
    }

    /// The next window that has rows.
    pub async fn next(&mut self) -> Result<Option<Window>> {
        while let Some(rest) = self.ranges.last().cloned() {
            tokio::task::coop::consume_budget().await;
            let range = self.next_range(rest).await?;
            self.skip_past(&range);
            if let Some(chunk) = self.read(&range).await?.filter(|chunk| !chunk.is_empty()) {
                let chunk = if self.reader.descending { chunk.reversed()? } else { chunk };
                return Ok(Some(Window { range, chunk }));
            }
        }
        Ok(None)
    }

    /// Moves the layers on, and returns as much of `rest` as lies within one block of each.
    async fn next_range(&mut self, rest: KeyRange) -> Result<KeyRange> {
        let (mut range, descending) = (rest.clone(), self.reader.descending);
        // Lone keys come last, since it is the other layers that tell whether they are needed.
        for is_lone in [false, true] {
            for place in 0..self.layers.len() {
                if self.layers[place].is_lone() != is_lone {
                    continue;
                }
                let is_needed = !is_lone || self.needs_lone_keys(&self.layers[place], &range);
                match &mut self.layers[place] {
                    Layer::Run(cursor) if !is_needed => cursor.pass(),
                    layer => layer.seek(&rest, &mut self.reader).await?,
                }
                match self.layers[place].extent() {
                    Some(extent) if !descending && extent.end < range.end => range.end = extent.end.clone(),
                    Some(extent) if descending && extent.start > range.start => range.start = extent.start.clone(),
                    _ => {}
                }
            }
        }
        Ok(range)
    }

    /// An inner join needs them only where another run, or the delta, may bring them partners.
    fn needs_lone_keys(&self, lone: &Layer, range: &KeyRange) -> bool {
        let selection = &self.reader.selection;
        let is_inner = selection.groups_by_whole_key()
            && selection.has_two_members()
            && selection.members.iter().all(|selected| selected.required);
        let may_bring_partners = |layer: &Layer| {
            !layer.shares_run(lone) && (layer.is_lone() || layer.extent().is_some_and(|extent| extent.overlaps(range)))
        };
        !is_inner || range.start.splits_key() || range.end.splits_key() || self.layers.iter().any(may_bring_partners)
    }

    async fn read(&mut self, range: &KeyRange) -> Result<Option<Chunk>> {
        let reader = &mut self.reader;
        let selection = reader.selection.clone();
        let splits_key = range.start.splits_key() || range.end.splits_key();

        // A member's rows can be ruled out only in the oldest layers. Above a layer that is read,
        // even a row that fails the filter counts, because it hides its older version.
        let (mut present, mut overlapping) = (0, 0);
        let mut layers = Vec::new();
        for layer in self.layers.iter_mut().filter(|layer| layer.extent().is_some_and(|extent| extent.overlaps(range)))
        {
            present |=
                Want::members_where(&selection.members, |place| layer.may_have(place, &selection.members[place]));
            overlapping += 1;
            if present != 0 {
                layers.push((layer, present));
            }
        }
        if !selection.is_useful(present) && !selection.is_cut_by(range) {
            layers.clear();
        }
        reader.metrics.blocks_skipped += overlapping - layers.len();

        let last = Keep {
            tombstones: reader.purpose == Purpose::Rewrite { keep_tombstones: true },
            identity: reader.purpose != Purpose::Query,
        };
        let only_useful = !splits_key
            && selection.groups_by_whole_key()
            && layers.iter().skip(1).all(|(layer, _)| layer.shares_run(layers[0].0));
        let oldest =
            layers.first().and_then(|(layer, _)| layer.run()).filter(|_| reader.purpose == Purpose::Query).cloned();
        // Newest first, so that the large old layer is copied once, and not at all if nothing is over it.
        let mut merged: Option<Chunk> = None;
        let (mut may_recall, mut overlay) = (reader.purpose == Purpose::Query && !only_useful, None);
        while !layers.is_empty() {
            if may_recall && merged.is_none() && layers.len() > 1 {
                overlay = Overlay::new(&layers, range, reader);
                may_recall = overlay.is_none();
                if let Some(chunk) = overlay.as_ref().and_then(|overlay| overlay.recall(reader)) {
                    reader.metrics.blocks_read += layers.len();
                    return Ok(Some(chunk));
                }
            }
            let (age, (layer, members)) = (layers.len() - 1, layers.swap_remove(layers.len() - 1));
            let must_slice = !layer.extent().is_some_and(|extent| range.contains(extent));
            let identity = age > 0 || merged.is_some() || last.identity || (must_slice && splits_key);
            let keys = identity || must_slice || splits_key || selection.keys;
            let want = Want { members, identity, keys, only_useful };
            let Some(chunk) = layer.load(want, reader).await? else { continue };
            let chunk = if must_slice { Seeker::new(&chunk)?.slice(range)? } else { chunk };
            if let Some((oldest, _)) =
                oldest.as_ref().zip(layer.run()).filter(|(oldest, own)| !Arc::ptr_eq(oldest, own))
            {
                oldest
                    .toll
                    .fetch_add(chunk.members.iter().map(|rows| rows.row_count() as u64).sum(), Ordering::Relaxed);
            }
            let keep = if age == 0 { last } else { Keep { tombstones: true, identity: true } };
            merged = match merged {
                merged if chunk.is_empty() => merged,
                None => Some(chunk),
                Some(newer) => Some(merge(&chunk, &newer, keep)?),
            };
        }
        let merged = if last.tombstones { merged } else { merged.map(Chunk::without_tombstones).transpose()? };
        if let Some((overlay, chunk)) = overlay.zip(merged.as_ref()).filter(|(_, chunk)| !chunk.keys.is_empty()) {
            overlay.remember(chunk, reader);
        }
        Ok(merged)
    }
}
