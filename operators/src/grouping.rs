//! A `GROUP BY` inside a read, which gives out the groups of the keys that it has passed.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use merged_index_storage::Position;
use merged_index_vectors::{Aggregation, GroupTable, Rows};

use crate::placed::{Placed, Step};

#[derive(Debug)]
pub(crate) struct Grouping {
    pub steps: Vec<Step>,
    /// For each key, the read's column that it is a copy of.
    pub key_sources: Vec<Option<usize>>,
    pub aggregation: Arc<Aggregation>,
    /// The types of the leading key columns that the rows of each group share.
    pub whole_prefix: Vec<DataType>,
}

/// The groups that one partition has open.
pub(crate) struct OpenGroups {
    grouping: Arc<Grouping>,
    table: GroupTable,
    batch_size: usize,
    memory: MemoryReservation,
}

impl OpenGroups {
    pub fn new(grouping: Arc<Grouping>, batch_size: usize, memory: MemoryReservation) -> Result<Self> {
        Ok(Self { table: GroupTable::new(grouping.aggregation.clone())?, grouping, batch_size, memory })
    }

    pub fn add(&mut self, rows: Placed) -> Result<()> {
        self.table.add(&rows.after(&self.grouping.steps)?.batch)?;
        self.memory.try_resize(self.table.memory_size())
    }

    /// The groups that are finished, once they are enough for a batch.
    pub fn pass(&mut self, position: &Position) -> Result<Option<Rows>> {
        let are_due =
            self.table.group_count() * 2 >= self.batch_size && !position.splits_group(&self.grouping.whole_prefix);
        if are_due { self.take() } else { Ok(None) }
    }

    pub fn take(&mut self) -> Result<Option<Rows>> {
        self.memory.free();
        Ok(self.table.take(false)?.pop().map(Rows::from))
    }
}
