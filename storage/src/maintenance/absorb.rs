//! In the rows layout, moves large writes from runs into the store, and clears out dropped indexes.
//!
//! A large write commits as a run, which is atomic at any size. The run hides the store's entries
//! while they are overwritten with the same rows, so the copy can stop and start again at any point.

use std::collections::BTreeMap;
use std::sync::Arc;

use merged_index_columns::Result;
use merged_index_columns::arrays::repeat_indices;
use merged_index_columns::chunk::Chunk;
use merged_index_columns::key::RowEncoder;

use crate::block::Selection;
use crate::blocking::unblock;
use crate::catalog::IndexId;
use crate::delta::{index_prefix, is_tombstone, row_values};
use crate::engine::Engine;
use crate::options::Layout;
use crate::read::{Layer, Scan};
use crate::run::{Purpose, Version};
use crate::store::Edit;

const REMOVALS_PER_BATCH: usize = 8192;

impl Engine {
    /// The caller has the writer's turn.
    pub async fn absorb_runs(self: &Arc<Self>) -> Result<()> {
        let version = self.snapshot().version;
        if self.environment.layout == Layout::Columns {
            return Ok(());
        }
        self.remove_dropped_indexes(&version).await?;
        if version.runs.is_empty() {
            return Ok(());
        }
        for index in version.catalog.indexes() {
            let selection = Arc::new(Selection::everything(&version.catalog, index));
            let layers = version.runs_of(index.id).iter().flat_map(Layer::of_run).collect();
            let mut scan =
                Scan::new(&self.environment, selection.clone(), layers, Purpose::Rewrite { keep_tombstones: true });
            while let Some(window) = scan.next().await? {
                self.write_unsynced(index.id, writes_of(&window.chunk, &selection)?).await?;
            }
        }
        let (engine, mut head) = (self.clone(), self.head.clone().lock_owned().await);
        let mut head = unblock(move || engine.sync_store(&mut head).map(|()| head)).await?;
        self.publish(&mut head, Version { runs: BTreeMap::new(), ..Version::clone(&version) }).await
    }

    async fn remove_dropped_indexes(self: &Arc<Self>, version: &Version) -> Result<()> {
        let written: Vec<IndexId> =
            self.snapshot().deltas.iter().flat_map(|delta| delta.record.entries.keys()).copied().collect();
        for index in written.into_iter().filter(|&index| !version.catalog.has_index(index)) {
            let mut start = index_prefix(index).to_vec();
            loop {
                let snapshot = self.snapshot();
                let removals = unblock(move || {
                    let mut removals: Vec<Edit> = Vec::new();
                    snapshot.deltas[0].view.visit(&start..&index_prefix(index + 1), false, &mut |key, _| {
                        removals.push((key.to_vec().into(), None));
                        Ok(removals.len() < REMOVALS_PER_BATCH)
                    })?;
                    Ok(removals)
                });
                let removals = removals.await?;
                let last = removals.last().map(|(key, _)| key.to_vec());
                self.write_unsynced(index, removals).await?;
                let Some(last) = last else { break };
                start = last;
            }
        }
        Ok(())
    }

    async fn write_unsynced(self: &Arc<Self>, index: IndexId, writes: Vec<Edit>) -> Result<()> {
        let (engine, mut head) = (self.clone(), self.head.clone().lock_owned().await);
        let counts = BTreeMap::from([(index, writes.len() as u64)]);
        unblock(move || engine.write_delta(&mut head, writes, &counts, engine.snapshot().totals, false)).await
    }
}

fn writes_of(chunk: &Chunk, selection: &Selection) -> Result<Vec<Edit>> {
    let keys = RowEncoder::exact(&chunk.keys)?;
    let mut writes = Vec::new();
    for (rows, selected) in chunk.members.iter().zip(&selection.members) {
        let is_stored = |column| selection.index.key_copy_of(selected.member, &selected.table, column).is_none();
        let stored = selected.columns.iter().zip(&rows.columns).filter(|(column, _)| is_stored(**column));
        let values = row_values(&stored.map(|(_, array)| array.clone()).collect::<Vec<_>>(), rows.deleted_flags())?;
        let identity = RowEncoder::for_keys(&rows.identity)?;
        for (row, (key, value)) in repeat_indices(&rows.offsets).into_iter().zip(values).enumerate() {
            let mut position = index_prefix(selection.index.id).to_vec();
            keys.append(key as usize, &mut position);
            position.push(selected.member as u8);
            identity.append(row, &mut position);
            writes.push((position.into(), (!is_tombstone(&value)).then(|| value.into())));
        }
    }
    Ok(writes)
}
