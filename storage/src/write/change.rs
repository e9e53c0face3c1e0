//! One statement's writes to one table. They are staged apart from the transaction, so the
//! statement does not see them, and a failure leaves none behind.

use std::sync::Arc;

use arrow::array::{ArrayRef, UInt64Array};
use merged_index_columns::key::RowEncoder;
use merged_index_columns::{Error, Result};

use super::admission::admitted;
use super::entries::{Entries, write_entries};
use super::integrity::Watch;
use super::moves::{Moves, Step};
use super::pages::EntryShape;
use super::primary_key::Claims;
use crate::catalog::{ColumnId, Generated, Index, Placement, ROW_ID, Table};
use crate::read::Snapshot;
use crate::rows::{Rows, differing_rows};
use crate::run::Run;
use crate::sort::{SortMemory, Sorter, spill_to_fit};

/// From here on, writing a run and a manifest takes no longer than writing the delta.
const MANY_ROWS: u64 = 4096;

pub(super) type NewRuns = Vec<(Arc<Index>, Run)>;

/// What a change did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changed {
    pub inserted: u64,
    pub updated: u64,
    pub deleted: u64,
}

/// "Old" rows are given as the values of the table's entry columns; new rows, of all its columns.
pub struct Change {
    pub(super) table: Arc<Table>,
    pub(super) snapshot: Snapshot,
    pub(super) targets: Vec<Target>,
    pub(super) claims: Claims,
    pub(super) watch: Watch,
    /// Upserts and deletes by primary key, which are resolved at the end.
    pub(super) by_key: Sorter,
    pub(super) entry_columns: Vec<ColumnId>,
    pub(super) next_row_id: u64,
    pub(super) changed: Changed,
    pub(super) memory: SortMemory,
    /// Whether it goes into runs of its own, and not into the delta.
    pub(super) is_large: bool,
}

/// The entries for one of the table's placements, or for descendants that move. Where both have a position, `added` wins.
pub(super) struct Target {
    pub removed: Entries,
    pub added: Entries,
    /// If the rows have descendants there.
    pub moves: Option<Moves>,
}

impl Target {
    pub fn new(placement: Placement, table: &Arc<Table>, moves: Option<Moves>) -> Self {
        Self {
            removed: Entries::new(EntryShape::of_tombstones(placement.clone(), table)),
            added: Entries::new(EntryShape::of_rows(placement, table)),
            moves,
        }
    }

    /// Rows that have an ancestry have that of the table's primary placement.
    async fn placed(&mut self, rows: &Rows, snapshot: &Snapshot) -> Result<Rows> {
        let EntryShape { placement, table, .. } = &self.added.shape;
        if !rows.ancestry.is_empty() && snapshot.catalog().primary(table).index.id == placement.index.id {
            return Ok(rows.clone());
        }
        snapshot.placed(placement, table, rows.clone().with_ancestry(Vec::new())).await
    }

    fn note(&mut self, placed: &Rows, step: Step) -> Result<()> {
        self.moves.as_mut().map_or(Ok(()), |moves| moves.note(placed, &self.added.shape.table, step))
    }

    async fn remove(&mut self, old: &Rows, snapshot: &Snapshot) -> Result<()> {
        let old = self.placed(old, snapshot).await?;
        self.note(&old, Step::Leaves)?;
        self.removed.push(&old)
    }
}

impl Change {
    pub(super) fn new(snapshot: &Snapshot, table: &str, memory: SortMemory) -> Result<Self> {
        let catalog = snapshot.catalog();
        let table = catalog.table(table)?.clone();
        let target = |placement: Placement| Target::new(placement.clone(), &table, Moves::of(snapshot, &placement));
        Ok(Self {
            targets: catalog.placements(&table).map(target).collect(),
            claims: Claims::new(catalog.primary(&table)),
            watch: Watch::new(snapshot, &table)?,
            by_key: Sorter::default(),
            entry_columns: catalog.entry_columns(&table),
            next_row_id: snapshot.totals.next_row_id,
            changed: Changed::default(),
            snapshot: snapshot.clone(),
            table,
            memory,
            is_large: false,
        })
    }

    pub fn table(&self) -> &Arc<Table> {
        &self.table
    }

    /// What the statement reads.
    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    pub async fn insert(&mut self, new: &[ArrayRef]) -> Result<()> {
        let mut new = self.new_rows(new)?;
        if self.table.primary_key.is_empty() {
            let ids = self.next_row_id..self.next_row_id + new.len() as u64;
            self.next_row_id = ids.end;
            new = new.with(ROW_ID, Arc::new(UInt64Array::from_iter_values(ids)));
        }
        let new = self.in_primary(new).await?;
        self.claims.claim(&new, &self.table)?;
        self.stage_insert(&new).await?;
        self.make_room().await
    }

    pub async fn delete(&mut self, old: &[ArrayRef]) -> Result<()> {
        let old = self.in_primary(Rows::new(self.entry_columns.clone(), old.to_vec())).await?;
        self.claims.release(&old, &self.table)?;
        self.stage_delete(&old).await?;
        self.make_room().await
    }

    /// Only the columns `assigned` may differ between a row of `old` and the same row of `new`.
    pub async fn update(&mut self, old: &[ArrayRef], new: &[ArrayRef], assigned: &[ColumnId]) -> Result<()> {
        let old = Rows::new(self.entry_columns.clone(), old.to_vec());
        let mut new = self.new_rows(new)?;
        if let Some(ids) = old.get(ROW_ID) {
            new = new.with(ROW_ID, ids.clone());
        }
        let (old, new) = (self.in_primary(old).await?, self.in_primary(new).await?);
        self.claims.release(&old, &self.table)?;
        self.claims.claim(&new, &self.table)?;
        self.stage_update(&old, &new, assigned).await?;
        self.make_room().await
    }

    async fn in_primary(&mut self, rows: Rows) -> Result<Rows> {
        self.snapshot.placed(&self.claims.primary, &self.table, rows).await
    }

    /// The rows as they would be stored. Given those, it returns the same.
    pub fn admitted(&self, columns: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        admitted(&self.table, columns, &self.snapshot)
    }

    pub(super) fn new_rows(&self, columns: &[ArrayRef]) -> Result<Rows> {
        Ok(Rows::new(self.table.user_columns(), self.admitted(columns)?))
    }

    pub(super) fn require_primary_key(&self) -> Result<()> {
        if self.table.primary_key.is_empty() {
            return Err(Error::invalid(format!("table {} has no primary key to find rows by", self.table.name)));
        }
        Ok(())
    }

    pub(super) async fn stage_insert(&mut self, new: &Rows) -> Result<()> {
        self.changed.inserted += new.len() as u64;
        self.watch.arrive(new, None, &self.snapshot, &self.memory).await?;
        for target in &mut self.targets {
            let new = target.placed(new, &self.snapshot).await?;
            target.note(&new, Step::Arrives)?;
            target.added.push(&new)?;
        }
        Ok(())
    }

    pub(super) async fn stage_delete(&mut self, old: &Rows) -> Result<()> {
        self.changed.deleted += old.len() as u64;
        self.watch.leave(&self.table, old, None, &self.snapshot)?;
        for target in &mut self.targets {
            target.remove(old, &self.snapshot).await?;
        }
        Ok(())
    }

    pub(super) async fn stage_update(&mut self, old: &Rows, new: &Rows, assigned: &[ColumnId]) -> Result<()> {
        self.changed.updated += new.len() as u64;
        let table = &*self.table;
        let is_computed = |(&column, how)| matches!(how, &Generated::Stored(_)).then_some(column);
        let assigned: Vec<_> = assigned.iter().copied().chain(table.generated.iter().filter_map(is_computed)).collect();
        self.watch.arrive(new, Some(&assigned), &self.snapshot, &self.memory).await?;
        self.watch.leave(table, old, Some(new), &self.snapshot)?;
        for target in &mut self.targets {
            let (placement, position) = (target.added.shape.placement.clone(), &target.removed.shape.columns);
            let member = placement.member();
            let touched: Vec<_> = assigned.iter().copied().filter(|&column| member.holds(table, column)).collect();
            if touched.is_empty() {
                continue;
            }
            let moved =
                differing_rows(&old.columns(table, position), &new.columns(table, position), RowEncoder::for_keys)?;
            let new = target.placed(new, &self.snapshot).await?;
            if moved.true_count() > 0 {
                target.remove(&old.filter(&moved)?, &self.snapshot).await?;
                if target.moves.is_some() {
                    target.note(&new.filter(&moved)?, Step::Arrives)?;
                }
            }
            if touched.iter().all(|&column| old.get(column).is_some()) && !member.holds_all() {
                let differs =
                    differing_rows(&old.columns(table, &touched), &new.columns(table, &touched), RowEncoder::exact)?;
                target.added.push(&new.filter(&differs)?)?;
            } else {
                target.added.push(&new)?;
            }
        }
        Ok(())
    }

    /// Writes or spills what has been staged, until the rest fits in memory.
    pub(super) async fn make_room(&mut self) -> Result<()> {
        self.check_size()?;
        for target in &mut self.targets {
            target.added.write_waiting().await?;
        }
        let entries = self.targets.iter_mut().flat_map(|Target { removed, added, moves }| {
            [&mut removed.sorter, &mut added.sorter].into_iter().chain(moves.as_mut().map(|moves| &mut moves.sorter))
        });
        let mut sorters: Vec<_> =
            entries.chain([&mut self.claims.sorter, &mut self.by_key]).chain(self.watch.sorters()).collect();
        spill_to_fit(&mut sorters, &self.snapshot.environment.folder, &self.memory).await?;
        self.check_size()
    }

    fn check_size(&mut self) -> Result<()> {
        let sorters = || self.targets.iter().flat_map(|target| [&target.removed.sorter, &target.added.sorter]);
        let environment = &self.snapshot.environment;
        // Each scan would decode them from the delta, until the next checkpoint.
        let are_many = environment.checkpoints_early()
            && self.changed.inserted + self.changed.updated + self.changed.deleted > MANY_ROWS;
        let limit = environment.options.checkpoint_bytes / 4;
        if self.is_large
            || !are_many
                && !sorters().any(Sorter::has_spilled)
                && sorters().map(Sorter::total_bytes).sum::<usize>() <= limit
        {
            return Ok(());
        }
        self.expect_many()
    }

    pub(super) fn expect_many(&mut self) -> Result<()> {
        self.is_large = true;
        if self.snapshot.row_count(&self.table) == 0 {
            self.claims.leave_to_the_entries();
        }
        self.targets.iter_mut().try_for_each(|target| target.added.expect_many(&self.snapshot))
    }

    /// A run for each target, so an index may get several.
    pub(super) async fn write_runs(&mut self) -> Result<NewRuns> {
        let mut runs = Vec::new();
        for Target { removed, added, .. } in std::mem::take(&mut self.targets) {
            let index = added.shape.placement.index.clone();
            runs.extend(write_entries(removed, added, &self.snapshot, &self.memory).await?.map(|run| (index, run)));
        }
        Ok(runs)
    }
}
