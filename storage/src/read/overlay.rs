//! A block with newer runs laid over it, as the cache keeps it. Files never change, so the same blocks always merge to
//! the same columns, and later scans need not merge them again.

use std::hash::Hash;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::datatypes::UInt32Type;
use merged_index_columns::chunk::{Chunk, MemberRows};
use merged_index_columns::key::KeyRange;
use xxhash_rust::xxh3::Xxh3Default;

use super::Layer;
use crate::block::SelectedMember;
use crate::cache::CacheKey;
use crate::run::Reader;

/// A window with under a block's rows divided by this is merged as quickly as it is found.
const SMALL: usize = 8;

/// The names in the cache of one window's keys, and of each selected member's offsets and columns.
pub(super) struct Overlay {
    keys: Vec<CacheKey>,
    members: Vec<(CacheKey, Vec<CacheKey>)>,
}

impl Overlay {
    /// Each of `layers` comes with the selected members that are read from it. `None` unless all are runs.
    pub fn new(layers: &[(&mut Layer, u32)], range: &KeyRange, reader: &Reader) -> Option<Self> {
        let blocks = layers.iter().map(|(layer, _)| layer.block_key()).collect::<Option<Vec<_>>>()?;
        let (selection, newest, mut window) = (&reader.selection, *blocks.last()?, Xxh3Default::new());
        (&blocks, [&range.start, &range.end].map(|end| (&end.key, &end.within_key))).hash(&mut window);
        let add = |hasher: &mut Xxh3Default, (place, selected): (usize, &SelectedMember)| {
            selected.member.hash(hasher);
            layers.iter().for_each(|(_, members)| (members >> place & 1).hash(hasher));
        };
        let name = |hasher: &Xxh3Default, what: u8, number: usize| {
            let mut hasher = hasher.clone();
            (what, number).hash(&mut hasher);
            // It goes by the newest file, so that it is forgotten with that.
            CacheKey { overlay: Some(hasher.digest128().to_le_bytes()), is_narrow: selection.is_narrow, ..newest }
        };
        // Which keys there are hangs on all the selected members, and a member's rows on it alone.
        let mut all = window.clone();
        selection.members.iter().enumerate().for_each(|member| add(&mut all, member));
        let member = |(place, selected): (usize, &SelectedMember)| {
            let mut own = window.clone();
            add(&mut own, (place, selected));
            (
                name(&all, 1, place),
                selected.columns.iter().map(|&column| name(&own, 2, selected.table.slot(column))).collect(),
            )
        };
        let keys = (0..selection.index.key_types.len()).map(|place| name(&all, 0, place)).collect();
        Some(Self { keys, members: selection.members.iter().enumerate().map(member).collect() })
    }

    pub fn recall(&self, reader: &Reader) -> Option<Chunk> {
        let all =
            |names: &[CacheKey]| names.iter().map(|&name| reader.environment.cache.array(name)).collect::<Option<_>>();
        let member = |((offsets, columns), selected): (&(CacheKey, Vec<CacheKey>), &SelectedMember)| {
            let offsets = reader.environment.cache.array(*offsets)?.as_primitive_opt::<UInt32Type>()?.values().clone();
            Some(MemberRows {
                offsets,
                columns: all(columns)?,
                member: selected.member,
                identity: Vec::new(),
                deleted: None,
            })
        };
        let members = self.members.iter().zip(&reader.selection.members).map(member).collect::<Option<_>>()?;
        Some(Chunk { keys: all(&self.keys)?, members })
    }

    /// The chunk has its keys, and no tombstones.
    pub fn remember(&self, chunk: &Chunk, reader: &Reader) {
        if chunk.members.iter().map(MemberRows::row_count).sum::<usize>() * SMALL
            < reader.environment.options.block_rows
        {
            return;
        }
        let all = |names: &[CacheKey], arrays: &[ArrayRef]| {
            names.iter().zip(arrays).for_each(|(&name, array)| reader.remember(name, array))
        };
        all(&self.keys, &chunk.keys);
        for ((offsets, columns), rows) in self.members.iter().zip(&chunk.members) {
            all(&[*offsets], &[Arc::new(UInt32Array::new(rows.offsets.clone(), None))]);
            all(columns, &rows.columns);
        }
    }
}
