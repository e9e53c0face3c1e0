//! Upserts and deletes by primary key. Of several for one key, the last counts.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray};
use arrow::buffer::BooleanBuffer;
use merged_index_columns::Result;

use super::Change;
use crate::rows::Rows;
use crate::sort::Keyed;

impl Change {
    pub async fn upsert(&mut self, new: &[ArrayRef]) -> Result<()> {
        self.require_primary_key()?;
        self.push_by_key(&self.new_rows(new)?, false).await
    }

    /// A key that no row has is ignored.
    pub async fn delete_keys(&mut self, primary_keys: &[ArrayRef]) -> Result<()> {
        self.require_primary_key()?;
        let keys = Rows::cast(&self.table, self.table.primary_key.clone(), primary_keys)?.checked(&self.table)?;
        self.push_by_key(&keys, true).await
    }

    async fn push_by_key(&mut self, rows: &Rows, is_delete: bool) -> Result<()> {
        let mut columns = rows.columns(&self.table, &self.table.user_columns());
        columns.push(Arc::new(BooleanArray::from(vec![is_delete; rows.len()])));
        self.by_key.push(Keyed { keys: rows.sort_keys(&self.claims.primary, &self.table)?, columns })?;
        self.make_room().await
    }

    /// Looks the keys up, in order, and stages each as an insert, an update or a delete.
    pub(super) async fn resolve_keys(&mut self) -> Result<()> {
        if self.by_key.is_empty() {
            return Ok(());
        }
        let all = self.table.user_columns();
        let mut batches =
            std::mem::take(&mut self.by_key).finish(&self.snapshot.environment.folder, &self.memory).await?.all();
        let mut next = batches.next().transpose()?;
        while let Some(Keyed { keys, mut columns }) = next {
            next = batches.next().transpose()?;
            let following = keys.iter().skip(1).chain([next.as_ref().map(|next| next.keys.value(0))]);
            let is_last: BooleanBuffer = keys.iter().zip(following).map(|(key, following)| key != following).collect();
            let is_delete = columns.pop().expect("the flag was pushed last").as_boolean().values().clone();
            let rows = Rows::new(all.clone(), columns);

            let primary_keys = rows.columns(&self.table, &self.table.primary_key);
            let found = self.snapshot.find_by_primary_key(&self.table, &primary_keys, &self.entry_columns).await?;
            let mut exists = vec![false; rows.len()];
            found.probes.values().iter().for_each(|&probe| exists[probe as usize] = true);
            let old = Rows::new(self.entry_columns.clone(), found.columns);
            let of_found = |mask: &BooleanBuffer| {
                BooleanArray::new(found.probes.values().iter().map(|&probe| mask.value(probe as usize)).collect(), None)
            };

            let (exists, upserts) = (BooleanBuffer::from(exists), &is_last & &!&is_delete);
            let (inserts, updates, deletes) =
                (&upserts & &!&exists, &upserts & &exists, &(&is_last & &is_delete) & &exists);
            if inserts.count_set_bits() > 0 {
                self.stage_insert(&rows.filter(&inserts.into())?).await?;
            }
            if updates.count_set_bits() > 0 {
                self.stage_update(&old.filter(&of_found(&updates))?, &rows.filter(&updates.into())?, &all).await?;
            }
            if deletes.count_set_bits() > 0 {
                self.stage_delete(&old.filter(&of_found(&deletes))?).await?;
            }
            self.make_room().await?;
        }
        Ok(())
    }
}
