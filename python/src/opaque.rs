//! A finished plan of ours as one leaf of the host's.
//!
//! The FFI carries no node's needs of its input, so a host that saw our nodes could break the plan.

use std::fmt;
use std::sync::Arc;
use std::task::Poll;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::stream::{RecordBatchReceiverStream, RecordBatchStreamAdapter};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, displayable};
use datafusion_merged_index::bindings::{Stop, StopOnDrop};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use crate::errors::Failure;
use crate::lifetime::{Lease, Lifetime};
use crate::runtime::{RUNTIME, check_process, without_panic};

/// Batches that a partition may run ahead of its reader.
const READ_AHEAD: usize = 2;

type Runnable = (Arc<dyn ExecutionPlan>, Arc<TaskContext>);

pub struct OpaqueExec {
    /// The whole plan, because its name is all that the host displays.
    name: Arc<str>,
    plan: Arc<Lease<Runnable>>,
    lifetime: Arc<Lifetime>,
    properties: Arc<PlanProperties>,
    pub stop: Stop,
    /// Its streams hold this too, and its tasks do not, so work that no one can read is stopped.
    wanted: Arc<Lease<StopOnDrop>>,
    /// The host passes on an error's text alone.
    pub failure: Arc<Mutex<Option<Failure>>>,
}

impl OpaqueExec {
    /// `schema` is the plan's, under other names, and `stop` the one that it was planned with.
    pub fn new(
        plan: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
        schema: SchemaRef,
        stop: Stop,
        lifetime: &Arc<Lifetime>,
    ) -> Self {
        let lines = displayable(&*plan).indent(false).to_string();
        let partitioning = Partitioning::UnknownPartitioning(plan.properties().partitioning.partition_count());
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            partitioning,
            EmissionType::Incremental,
            plan.properties().boundedness,
        );
        Self {
            name: lines.lines().fold("MergedIndexQuery".to_owned(), |name, line| name + "\n    " + line).into(),
            plan: lifetime.lease((plan, context)),
            lifetime: lifetime.clone(),
            properties: Arc::new(properties),
            wanted: lifetime.lease(StopOnDrop(stop.clone())),
            stop,
            failure: Arc::default(),
        }
    }
}

impl ExecutionPlan for OpaqueExec {
    fn name(&self) -> &str {
        &self.name
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// The work runs as a task of our runtime, which alone can make it yield to a cancellation.
    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        check_process()?;
        let mut stream = RecordBatchReceiverStream::builder(self.schema(), READ_AHEAD);
        let (plan, schema, sender) = (self.plan.clone(), self.schema(), stream.tx());
        let (lifetime, failure) = (self.lifetime.clone(), self.failure.clone());
        let task = async move {
            let work = async {
                let (plan, context) = plan.get()?;
                let mut batches = plan.execute(partition, context)?;
                while let Some(batch) = batches.try_next().await? {
                    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
                    let batch = RecordBatch::try_new_with_options(schema.clone(), batch.columns().to_vec(), &options)?;
                    if sender.send(Ok(batch)).await.is_err() {
                        break;
                    }
                }
                Ok(())
            };
            let outcome = lifetime.bound(without_panic(work)).await;
            outcome.inspect_err(|error| _ = failure.lock().get_or_insert_with(|| error.into()))
        };
        stream.spawn_on(task, RUNTIME.handle());
        let (mut batches, wanted) = (stream.build(), self.wanted.clone());
        let read = futures::stream::poll_fn(move |task| {
            let _held = &wanted;
            match check_process() {
                Ok(()) => batches.poll_next_unpin(task),
                Err(error) => Poll::Ready(Some(Err(error))),
            }
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), read)))
    }
}

impl DisplayAs for OpaqueExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl fmt::Debug for OpaqueExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}
