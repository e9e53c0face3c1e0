//! Moves the descendants of the rows that a statement adds, removes or puts elsewhere in a hierarchy.
//!
//! The rows under one primary key are under its row if there is one, and else among the orphans. So each
//! key that the statement touches has an old and a new prefix, and all that lies under the old one moves.

use std::sync::Arc;

use arrow::array::{Array, AsArray, LargeBinaryArray, LargeBinaryBuilder};
use arrow::buffer::BooleanBuffer;

use super::change::Target;
use super::{Change, Rows};
use crate::catalog::{Placement, Table};
use crate::chunk::Chunk;
use crate::error::Result;
use crate::key::{KeyRange, decode_keys, encode_keys, partition_point, skip_values};
use crate::read::{Purpose, Selection, Snapshot};
use crate::sort::{Keyed, Sorted, Sorter, spill_to_fit};

/// In the order in which one key's are sorted.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Leaves,
    Arrives,
}

/// Where a statement's rows were and will be, as the parents of one level.
pub(super) struct Moves {
    place: Placement,
    level: usize,
    /// Each key is a primary key, a step, and the key's columns before the level.
    pub sorter: Sorter,
    has_leavers: bool,
}

impl Moves {
    /// `None` if no row could inherit from those of `place`.
    pub fn of(snapshot: &Snapshot, place: &Placement) -> Option<Self> {
        let (index, level) = (&place.index, place.member().child_level?);
        let has_rows = |member: usize| snapshot.row_count(snapshot.catalog().table_of(&index.members[member])) > 0;
        index.descendants(level).any(has_rows).then(|| Self {
            place: place.clone(),
            level,
            sorter: Sorter::default(),
            has_leavers: false,
        })
    }

    pub fn note(&mut self, placed: &Rows, table: &Table, step: Step) -> Result<()> {
        let (keys, level) = (placed.keys(&self.place, table)?, self.place.index.level(self.level));
        let (above, own) = (encode_keys(&keys[..level.start])?, encode_keys(&keys[level])?);
        let notes = (0..own.len()).map(|row| [own.value(row), &[step as u8], above.value(row)].concat());
        self.has_leavers |= matches!(step, Step::Leaves);
        self.sorter.push(Keyed { keys: LargeBinaryArray::from_iter_values(notes), columns: Vec::new() })
    }

    /// New rows move nothing unless there are orphans.
    pub fn may_move(&self, snapshot: &Snapshot) -> Result<bool> {
        let of_orphans = KeyRange::prefix(&KeyRange::null_key(self.place.index.level(self.level).start));
        Ok(self.has_leavers
            || !self.sorter.is_empty() && snapshot.may_have_entries(self.place.index.id, &of_orphans)?)
    }
}

impl Change {
    pub(super) async fn move_descendants(&mut self, moves: Moves) -> Result<()> {
        let (index, level, snapshot) = (moves.place.index.clone(), moves.level, self.snapshot.clone());
        let (first_target, mut selection) = (self.targets.len(), Selection::everything(snapshot.catalog(), &index));
        selection.members.retain(|selected| index.descendants(level).any(|own| own == selected.member));
        let selection = Arc::new(selection);
        for batch in self.by_old_prefix(moves).await?.all() {
            let batch = batch?;
            let scan = snapshot.scan_for(Purpose::Rewrite { keep_tombstones: false }, selection.clone());
            let mut scan = scan.over(snapshot.ranges_under(&index, &batch.keys), false);
            while let Some(window) = scan.next().await? {
                if self.targets.len() == first_target {
                    self.targets.extend(selection.members.iter().map(|selected| {
                        Target::new(Placement { index: index.clone(), member: selected.member }, &selected.table, None)
                    }));
                }
                stage(&window.chunk, &batch, index.level(level), &mut self.targets[first_target..])?;
                self.make_room().await?;
            }
        }
        Ok(())
    }

    /// The old prefix of each key that moves, with the columns that come before it in the new one.
    async fn by_old_prefix(&mut self, Moves { place, level, sorter, .. }: Moves) -> Result<Sorted> {
        let (folder, columns) = (&self.snapshot.environment.folder, place.index.level(level));
        let (types, of_orphans) = (&place.index.key_types[columns.clone()], KeyRange::null_key(columns.start));
        let (mut batches, mut sorted) = (sorter.finish(folder, &self.memory).await?.all(), Sorter::default());
        let (mut next, mut ends) = (batches.next().transpose()?, [of_orphans.clone(), of_orphans.clone()]);
        while let Some(Keyed { keys: notes, .. }) = next {
            next = batches.next().transpose()?;
            let following = notes.iter().skip(1).chain([next.as_ref().map(|next| next.keys.value(0))]);
            let (mut from, mut to) =
                (LargeBinaryBuilder::with_capacity(1, 32), LargeBinaryBuilder::with_capacity(1, 32));
            for (mut note, following) in notes.iter().flatten().zip(following) {
                let key = skip_values(types, &mut note)?;
                note[1..].clone_into(&mut ends[usize::from(note[0])]);
                if following.is_none_or(|following| !following.starts_with(key)) {
                    if ends[0] != ends[1] {
                        from.append_value([&ends[0], key].concat());
                        to.append_value(&ends[1]);
                    }
                    ends.iter_mut().for_each(|end| end.clone_from(&of_orphans));
                }
            }
            sorted.push(Keyed { keys: from.finish(), columns: vec![Arc::new(to.finish())] })?;
            spill_to_fit(&mut [&mut sorted], folder, &self.memory).await?;
        }
        sorted.finish(folder, &self.memory).await
    }
}

/// `level` is the columns of the parents' key. `targets` are for the chunk's members.
fn stage(chunk: &Chunk, moves: &Keyed, level: std::ops::Range<usize>, targets: &mut [Target]) -> Result<()> {
    let (from, to) = (&moves.keys, moves.columns[0].as_binary::<i64>());
    let destination = |prefix: &[u8]| {
        let row = partition_point(0..from.len(), |row| from.value(row) < prefix);
        (row < from.len() && from.value(row) == prefix).then(|| to.value(row))
    };
    let destinations: Vec<_> = encode_keys(&chunk.keys[..level.end])?.iter().flatten().map(destination).collect();
    let chunk = chunk.only_keys(&destinations.iter().map(Option::is_some).collect::<BooleanBuffer>())?;
    let types = &targets[0].added.shape.place.index.key_types[..level.start];
    let mut new_keys = decode_keys(types, destinations.into_iter().flatten())?;
    new_keys.extend_from_slice(&chunk.keys[level.start..]);
    for (Target { removed, added, .. }, rows) in
        targets.iter_mut().zip(&chunk.members).filter(|of| of.1.row_count() > 0)
    {
        removed.push(&added.shape.rows_under(&chunk.keys, rows)?)?;
        added.push(&added.shape.rows_under(&new_keys, rows)?)?;
    }
    Ok(())
}
