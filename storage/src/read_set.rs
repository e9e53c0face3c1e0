//! What a transaction read before it took the writer's turn. It may write only if all of that still holds.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::ArrayRef;
use futures::future::BoxFuture;
use merged_index_columns::{Error, ErrorKind, Result};

use crate::catalog::TableId;
use crate::engine::Engine;
use crate::read::Snapshot;

/// They are repeated while other writers wait. Further ones count as reads of their whole tables.
const MAX_REREADS: usize = 64;

/// Repeats a small read in a snapshot, and gives its columns, or `None` if it cannot.
pub type Reread = Box<dyn Fn(Snapshot) -> BoxFuture<'static, Option<Vec<ArrayRef>>> + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct Reads {
    whole_tables: BTreeSet<TableId>,
    small: Vec<Arc<(Vec<TableId>, Reread)>>,
}

impl Reads {
    pub fn add(&mut self, tables: &[TableId], again: impl FnOnce() -> Option<Reread>) {
        match (self.small.len() < MAX_REREADS).then(again).flatten() {
            Some(again) => self.small.push(Arc::new((tables.to_vec(), again))),
            None => self.whole_tables.extend(tables),
        }
    }

    /// Fails unless they would give in `now` what they gave in `then`.
    pub async fn check(&self, then: &Snapshot, now: &Snapshot, engine: &Engine) -> Result<()> {
        if then.has_same_rows(now) {
            return Ok(());
        }
        let changed = |tables: &mut dyn Iterator<Item = &TableId>| {
            let queue = engine.queue.lock();
            tables.copied().find(|&table| queue.has_changed(table, then.totals.commit))
        };
        let conflict = |table: TableId| {
            let name = then.catalog().table_by_id(table).map_or("", |table| &table.name);
            let message = format!(
                "another transaction has changed table {name} since this one read it: roll back, and try again"
            );
            Err(Error::new(ErrorKind::Busy, message))
        };
        if let Some(table) = changed(&mut self.whole_tables.iter()) {
            return conflict(table);
        }
        for (tables, again) in self.small.iter().map(|read| &**read) {
            let Some(table) = changed(&mut tables.iter()) else { continue };
            let before = again(then.clone()).await;
            if before.is_none() || !Arc::ptr_eq(then.catalog(), now.catalog()) || before != again(now.clone()).await {
                return conflict(table);
            }
        }
        Ok(())
    }
}
