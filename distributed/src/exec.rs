//! On an executor, runs a read over each key range that its input gives.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs, execute_stream,
};
use futures::TryStreamExt;
use merged_index_operators::{Estimate, Spread};
use merged_index_storage::KeyRange;
use serde::{Deserialize, Serialize};

use crate::read::Read;
use crate::wire::{decode_schema, malformed};

/// What the tasks of one read have in common.
#[derive(Serialize, Deserialize)]
pub struct Task {
    pub read: Read,
    pub schema: Vec<u8>,
    /// The read's line in a plan of one process.
    pub description: String,
    /// An estimate, of all its ranges.
    pub rows: f64,
    /// If the query joins it, each column's values, its table's rows, and the fewest rows that it has passed through.
    pub spreads: Vec<[f64; 3]>,
}

pub struct KeyRangeExec {
    pub task: Arc<Task>,
    ranges: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl KeyRangeExec {
    pub fn new(task: Arc<Task>, ranges: Arc<dyn ExecutionPlan>) -> Result<Self> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(decode_schema(&task.schema)?),
            Partitioning::UnknownPartitioning(ranges.properties().partitioning.partition_count()),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Self { task, ranges, properties: Arc::new(properties), metrics: ExecutionPlanMetricsSet::new() })
    }
}

/// The client's estimate, so that the scheduler puts the joins in the order that one process would.
pub fn estimate_of(plan: &Arc<dyn ExecutionPlan>) -> Option<Estimate> {
    let task = &plan.downcast_ref::<KeyRangeExec>().filter(|own| own.task.read.is_accelerated)?.task;
    let spread =
        |column: usize| task.spreads.get(column).map(|&[values, rows, most]| Spread::new(move || values, rows, most));
    Some(Estimate::new(task.rows, (0..plan.schema().fields().len()).map(spread).collect()))
}

impl ExecutionPlan for KeyRangeExec {
    fn name(&self) -> &str {
        self.task.description.split(':').next().unwrap_or_default()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.ranges]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(self.task.clone(), children.pop().ok_or_else(|| malformed("no ranges"))?)?))
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (task, schema, lists) =
            (self.task.clone(), self.schema(), self.ranges.execute(partition, context.clone())?);
        let read = move |list: RecordBatch| {
            let (task, schema, context) = (task.clone(), schema.clone(), context.clone());
            async move {
                let ranges = list.column(0).as_binary::<i32>().iter().flatten().map(postcard::from_bytes::<KeyRange>);
                let ranges = ranges.collect::<Result<_, _>>().map_err(malformed)?;
                let read = task.read.open(schema, &context).await?.within(&ranges);
                execute_stream(read.into_plan(1, None)?, context)
            }
        };
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let batches = lists.and_then(read).try_flatten().map_ok(move |batch| batch.record_output(&baseline));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        const USUAL_STRING_BYTES: usize = 32;
        let shares = if args.partition().is_some() { self.properties.partitioning.partition_count() } else { 1 };
        let (rows, schema) = ((self.task.rows as usize).div_ceil(shares.max(1)), self.schema());
        let widths =
            schema.fields().iter().map(|field| field.data_type().primitive_width().unwrap_or(USUAL_STRING_BYTES));
        let bytes = rows.saturating_mul(widths.sum());
        let statistics = Statistics::new_unknown(&schema).with_num_rows(Precision::Inexact(rows));
        Ok(Arc::new(statistics.with_total_byte_size(Precision::Inexact(bytes))))
    }
}

impl DisplayAs for KeyRangeExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.task.description)
    }
}

impl fmt::Debug for KeyRangeExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.task.description)
    }
}
