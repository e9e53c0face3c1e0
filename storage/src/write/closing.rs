//! What a change does once all its rows are staged: it resolves and checks its keys, and moves descendants.

use std::sync::Arc;

use arrow::array::{Array, AsArray, LargeBinaryBuilder};
use arrow::buffer::BooleanBuffer;
use merged_index_columns::Result;
use merged_index_columns::chunk::Chunk;
use merged_index_columns::key::{KeyRange, decode_keys, encode_keys, partition_point, skip_values};

use super::change::{Change, Target};
use super::moves::Moves;
use crate::block::Selection;
use crate::catalog::Placement;
use crate::run::Purpose;
use crate::sort::{Keyed, Sorted, Sorter, spill_to_fit};

impl Change {
    /// Nothing more may be staged after it.
    pub(super) async fn close(&mut self) -> Result<()> {
        self.resolve_keys().await?;
        self.claims.check(&self.snapshot, &self.table, &self.memory).await?;
        for target in 0..self.targets.len() {
            if let Some(moves) = self.targets[target].moves.take()
                && moves.may_move(&self.snapshot)?
            {
                Box::pin(self.move_descendants(moves)).await?;
            }
        }
        Ok(())
    }

    async fn move_descendants(&mut self, moves: Moves) -> Result<()> {
        let (index, level, snapshot) = (moves.placement.index.clone(), moves.level, self.snapshot.clone());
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
    async fn by_old_prefix(&mut self, Moves { placement, level, sorter, .. }: Moves) -> Result<Sorted> {
        let (folder, columns) = (&self.snapshot.environment.folder, placement.index.level(level));
        let (types, of_orphans) = (&placement.index.key_types[columns.clone()], KeyRange::null_key(columns.start));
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
    let types = &targets[0].added.shape.placement.index.key_types[..level.start];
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
