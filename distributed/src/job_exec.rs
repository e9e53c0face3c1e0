//! On an executor, does the parts of a job that its task is given.
//!
//! Ballista numbers each task's partitions from zero, but gives it its own share of a memory source. So a
//! part learns which it is from its ticket, a row in such a source.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BinaryArray, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties};
use futures::{TryStreamExt, stream};
use merged_index_operators::{external, sort_memory};
use merged_index_storage::Job;

use crate::read::reader_of;
use crate::wire::malformed;

/// Of a ticket, whose bytes are the part, and of an outcome.
pub fn part_schema() -> SchemaRef {
    let fields = [("number", DataType::UInt64), ("count", DataType::UInt64), ("bytes", DataType::Binary)];
    Arc::new(Schema::new(fields.map(|(name, kind)| Field::new(name, kind, false)).to_vec()))
}

fn part_row(number: u64, count: u64, bytes: &[u8]) -> Result<RecordBatch> {
    let [number, count] = [number, count].map(|value| Arc::new(UInt64Array::from(vec![value])) as _);
    Ok(RecordBatch::try_new(part_schema(), vec![number, count, Arc::new(BinaryArray::from_vec(vec![bytes]))])?)
}

/// The number, the count and the bytes in each row.
pub fn parts_in(rows: &RecordBatch) -> impl Iterator<Item = (u64, u64, &[u8])> {
    let number = |column: usize, row| rows.column(column).as_primitive::<UInt64Type>().value(row);
    (0..rows.num_rows()).map(move |row| (number(0, row), number(1, row), rows.column(2).as_binary::<i32>().value(row)))
}

pub fn tickets(parts: &[Vec<u8>]) -> Result<Arc<dyn ExecutionPlan>> {
    let ticket = |(number, part): (u64, &Vec<u8>)| Ok(vec![part_row(number, parts.len() as u64, part)?]);
    Ok(MemorySourceConfig::try_new_exec(
        &(0..).zip(parts).map(ticket).collect::<Result<Vec<_>>>()?,
        part_schema(),
        None,
    )?)
}

#[derive(Clone)]
pub struct JobExec {
    pub job: Arc<Job>,
    tickets: Arc<dyn ExecutionPlan>,
    rows: Option<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
}

impl JobExec {
    /// The tickets are made anew for as long as the optimizer changes the number of partitions of `rows`.
    pub fn new(job: Arc<Job>, mut given: Arc<dyn ExecutionPlan>, rows: Option<Arc<dyn ExecutionPlan>>) -> Result<Self> {
        let parts = rows.as_ref().unwrap_or(&given).output_partitioning().partition_count();
        if parts != given.output_partitioning().partition_count() {
            given = tickets(&vec![Vec::new(); parts])?;
        }
        let (output, parts) = (EquivalenceProperties::new(part_schema()), Partitioning::UnknownPartitioning(parts));
        let properties = Arc::new(PlanProperties::new(output, parts, EmissionType::Final, Boundedness::Bounded));
        Ok(Self { job, tickets: given, rows, properties })
    }

    pub fn of_children(job: Arc<Job>, children: &[Arc<dyn ExecutionPlan>]) -> Result<Arc<dyn ExecutionPlan>> {
        let tickets = children.first().ok_or_else(|| malformed("no tickets"))?;
        Ok(Arc::new(Self::new(job, tickets.clone(), children.get(1).cloned())?))
    }

    async fn run(self, partition: usize, context: Arc<TaskContext>) -> Result<RecordBatch> {
        let ticket = self.tickets.execute(partition, context.clone())?.try_next().await?;
        let (number, count, part) = ticket.iter().flat_map(parts_in).next().ok_or_else(|| malformed("no ticket"))?;
        let reader = reader_of(&self.job.location, Some((self.job.block_rows, self.job.file_bytes))).await?;
        let memory = sort_memory(&reader, context.memory_pool());
        let outcome = match &self.rows {
            None => self.job.run(&reader, part, &memory).await,
            Some(rows) => {
                let mut load = self.job.start(&reader, number, memory).await.map_err(external)?;
                let mut rows = rows.execute(partition, context)?;
                while let Some(batch) = rows.try_next().await?
                    && (batch.num_rows() == 0 || load.insert(batch.columns()).await)
                {}
                load.finish().await
            }
        };
        part_row(number, count, &outcome.map_err(external)?)
    }
}

impl ExecutionPlan for JobExec {
    fn name(&self) -> &str {
        "MergedIndexJobExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        [&self.tickets].into_iter().chain(&self.rows).collect()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Self::of_children(self.job.clone(), &children)
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.children().len()]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::once(self.clone().run(partition, context)))))
    }
}

impl DisplayAs for JobExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:?}")
    }
}

impl fmt::Debug for JobExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: database={}", self.name(), self.job.location)
    }
}
