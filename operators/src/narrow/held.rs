//! The left input of a hash join, which all its partitions share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, JoinType, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder};
use futures::TryStreamExt;
use futures::future::try_join_all;
use merged_index_vectors::{Formula, JoinTable, Rows, Sieve, mask_of};

use crate::Plan;
use crate::batches::RowStream;
use crate::key_filter::KeyFilter;

/// Runs one partition of an input.
pub(super) type RowsOf = fn(&Plan, usize, &Arc<TaskContext>) -> Result<RowStream>;

pub(super) struct Held {
    pub rows: Rows,
    pub table: JoinTable,
    /// Which rows have had a partner, if the join asks.
    marks: Vec<AtomicBool>,
    /// The partitions that have yet to finish.
    probing: AtomicUsize,
    _memory: MemoryReservation,
}

impl Held {
    pub async fn collect(
        terms: Arc<Terms>,
        input: Plan,
        partitions: usize,
        context: Arc<TaskContext>,
        metrics: ExecutionPlanMetricsSet,
    ) -> Result<Self> {
        let memory = MemoryConsumer::new("HashJoinInput").register(context.memory_pool());
        let collect = |partition: usize| {
            let (input, context, memory) = (input.clone(), context.clone(), memory.new_empty());
            let rows_of = terms.rows_of;
            let task = SpawnedTask::spawn(async move {
                let (mut stream, mut parts) = (rows_of(&input, partition, &context)?, Vec::new());
                while let Some(rows) = stream.try_next().await? {
                    let rows = rows.detached()?;
                    memory.try_grow(rows.used_bytes())?;
                    parts.extend((!rows.is_empty()).then_some(rows));
                }
                Ok::<_, DataFusionError>((parts, memory))
            });
            async { task.join_unwind().await.map_err(|cause| DataFusionError::ExecutionJoin(Box::new(cause)))? }
        };
        let collected = try_join_all((0..input.output_partitioning().partition_count()).map(collect)).await?;
        let (parts, reservations): (Vec<Vec<Rows>>, Vec<MemoryReservation>) = collected.into_iter().unzip();
        let parts: Vec<_> = parts.into_iter().flatten().collect();
        let rows = if parts.is_empty() { Rows::of_nulls(&input.schema(), 0) } else { Rows::concat(&parts)? };
        drop((parts, reservations));
        memory.try_grow(rows.used_bytes() + rows.len())?;

        let keys = Formula::project(&terms.keys[0], &rows)?.columns;
        let table = JoinTable::new(&keys, |bytes| memory.try_grow(bytes))?;
        let counter = |name: &'static str| MetricBuilder::new(&metrics).global_counter(name);
        for (key, filter) in
            keys.iter().zip(&terms.key_filters).filter_map(|(key, filter)| Some((key, filter.as_ref()?)))
        {
            memory.try_grow(filter.fill(key, counter("rows_dropped_in_reads"))?)?;
        }
        counter(if table.is_dense() { "rows_in_array" } else { "rows_in_hash_table" }).add(rows.len());
        let marks = (0..if terms.marks_held() { rows.len() } else { 0 }).map(|_| AtomicBool::new(false)).collect();
        Ok(Self { rows, table, marks, probing: partitions.into(), _memory: memory })
    }

    pub fn mark(&self, rows: impl Iterator<Item = u32>) {
        // A write would take the line from the other cores' caches.
        let unmarked = rows.map(|row| &self.marks[row as usize]).filter(|mark| !mark.load(Ordering::Relaxed));
        unmarked.for_each(|mark| mark.store(true, Ordering::Relaxed));
    }

    /// Gives the last partition to finish the marked rows. With `by_key`, only the first of each key was marked.
    pub fn finish(&self, by_key: bool) -> Option<BooleanBuffer> {
        (self.probing.fetch_sub(1, Ordering::AcqRel) == 1).then(|| {
            let mut marks: Vec<_> = self.marks.iter().map(|mark| mark.load(Ordering::Relaxed)).collect();
            if by_key {
                self.table.mark_whole_keys(&mut marks);
            }
            mask_of(&marks, |mark| mark)
        })
    }
}

#[derive(Debug)]
pub(super) struct Terms {
    pub rows_of: RowsOf,
    pub join_type: JoinType,
    /// Of each input.
    pub keys: [Vec<Formula>; 2],
    /// The rest of the condition, with the input and the column of each column that it is over.
    pub filter: Option<(Sieve, Vec<(usize, usize)>)>,
    pub projection: Option<Arc<[usize]>>,
    pub right_schema: SchemaRef,
    /// For each key.
    pub key_filters: Vec<Option<Arc<KeyFilter>>>,
}
