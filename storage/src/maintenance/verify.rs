//! Checks every checksum against the disk, that each index agrees with its tables, and that rows are under their parents.

use std::hash::BuildHasher;
use std::sync::Arc;

use merged_index_columns::arrays::{repeat_indices, take_all};
use merged_index_columns::key::{KeyRanges, RowEncoder};
use merged_index_columns::{Error, Result};

use crate::block::Selection;
use crate::blocking::unblock;
use crate::catalog::{ColumnId, Placement, Table};
use crate::delta::Delta;
use crate::engine::Engine;
use crate::manifest::Manifest;
use crate::progress::Progress;
use crate::read::Snapshot;
use crate::rows::Rows;
use crate::run::Purpose;

impl Engine {
    /// Returns what it checked.
    pub async fn verify(&self) -> Result<Snapshot> {
        let snapshot = {
            let head = self.head.lock().await;
            // A reader's may be gone by now, and was checked when it was read.
            if !self.environment.options.read_only {
                Manifest::read(&self.environment.files, head.old_manifests[0]).await?;
            }
            self.snapshot()
        };
        let deltas = snapshot.deltas.clone();
        unblock(move || deltas.iter().try_for_each(Delta::verify)).await?;
        let catalog = snapshot.catalog();
        for index in catalog.indexes() {
            let runs = snapshot.version.runs_of(index.id);
            Progress::start(
                || format!("Checking the files of {}", catalog.describe(index)),
                Some(runs.iter().map(|run| run.entries()).sum()),
            );
            for file in runs.iter().flat_map(|run| &run.files) {
                file.verify(&self.environment).await?;
            }
        }
        for table in catalog.tables() {
            let home = catalog.home(table);
            for placement in catalog.placements(table) {
                let columns = placement.member().columns(table);
                let (rows, digest) = digest(&snapshot, &placement, table, &columns).await?;
                let is_home = (placement.index.id, placement.member) == (home.index.id, home.member);
                if rows != snapshot.row_count(table)
                    || (!is_home && digest != self::digest(&snapshot, &home, table, &columns).await?.1)
                {
                    let cause = format!(
                        "its {rows} rows of table {} differ from the table's {}",
                        table.name,
                        snapshot.row_count(table)
                    );
                    return Err(Error::damaged(catalog.describe(&placement.index), cause));
                }
            }
        }
        Ok(snapshot)
    }
}

/// The number of rows, and a hash of them that does not depend on their order.
async fn digest(
    snapshot: &Snapshot,
    placement: &Placement,
    table: &Arc<Table>,
    columns: &[ColumnId],
) -> Result<(u64, u64)> {
    Progress::start(|| format!("Checking the rows of {}", table.name), Some(snapshot.row_count(table)));
    let selection = Arc::new(Selection::of_member(placement, table, columns.to_vec()));
    let mut scan =
        snapshot.scan_for(Purpose::Rewrite { keep_tombstones: false }, selection).over(KeyRanges::all(), false);
    let (mut rows, mut digest, mut bytes) = (0, 0u64, Vec::new());
    while let Some(window) = scan.next().await? {
        let member = &window.chunk.members[0];
        if placement.inherited_columns() > 0 {
            let rows = snapshot.placed(placement, table, Rows::new(columns.to_vec(), member.columns.clone())).await?;
            let stored = take_all(&window.chunk.keys[..rows.ancestry.len()], &repeat_indices(&member.offsets).into())?;
            if stored != rows.ancestry {
                let cause = format!("a row of table {} is not under its parent", table.name);
                return Err(Error::damaged(snapshot.catalog().describe(&placement.index), cause));
            }
        }
        let encoder = RowEncoder::exact(&member.columns)?;
        for row in 0..member.row_count() {
            bytes.clear();
            encoder.append(row, &mut bytes);
            digest = digest.wrapping_add(foldhash::quality::FixedState::default().hash_one(&bytes));
        }
        rows += member.row_count() as u64;
        Progress::advance(member.row_count());
    }
    Ok((rows, digest))
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, Int32Array, RecordBatch};

    use super::*;
    use crate::{Database, IndexDefinition, MemberDefinition, Options, SortMemory};

    #[tokio::test]
    async fn an_index_that_missed_a_write_is_reported() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(folder.path(), Options::default()).await.unwrap();
        let row = |value| {
            RecordBatch::try_from_iter(
                [("id", 1), ("v", value)]
                    .map(|(name, value)| (name, Arc::new(Int32Array::from(vec![value])) as ArrayRef)),
            )
            .unwrap()
        };
        let mut transaction = database.begin().await.unwrap();
        transaction
            .create_table(Table { primary_key: vec![0], ..Table::new("t".into(), row(0).schema()) })
            .await
            .unwrap();
        let member = MemberDefinition {
            table: "t".into(),
            key: vec!["id".into()],
            include: Some(vec!["v".into()]),
            partner: None,
        };
        transaction
            .create_index(
                &IndexDefinition { name: "copy".into(), members: vec![member] },
                &SortMemory::new(1 << 20),
                None,
            )
            .await
            .unwrap();
        transaction.commit().await.unwrap();
        let mut older = None;
        for value in [1, 2] {
            let mut transaction = database.begin().await.unwrap();
            let mut change = transaction.change("t", SortMemory::new(1 << 20)).unwrap();
            change.upsert(row(value).columns()).await.unwrap();
            transaction.apply(change).await.unwrap();
            transaction.commit().await.unwrap();
            database.optimize().await.unwrap();
            older.get_or_insert(database.verify().await.unwrap());
        }

        let mut version = crate::run::Version::clone(&database.snapshot().version);
        let copy = version.catalog.index("copy").unwrap().id;
        version.runs.insert(copy, older.unwrap().version.runs[&copy].clone());
        database.engine.publish(&mut *database.engine.head.lock().await, version).await.unwrap();
        assert!(database.verify().await.unwrap_err().to_string().starts_with("index copy is damaged"));
    }
}
