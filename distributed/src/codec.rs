//! Ballista's codecs, extended by our reads and jobs, and by what the mends put in a plan.

use std::sync::Arc;

use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, Extension, LogicalPlan, ScalarUDF};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use merged_index_dialect::scalar_function;
use merged_index_mends::{UnorderedExec, aggregate_function};
use merged_index_storage::Job;
use serde::{Deserialize, Serialize};

use crate::exec::{KeyRangeExec, Task};
use crate::job_exec::JobExec;
use crate::job_plan::JobNode;
use crate::table::ClusterTable;
use crate::wire::{MARK, function_codec, malformed, mark};

/// The logical codec for a scheduler or executor of your own.
#[derive(Debug, Default)]
pub struct LogicalCodec(BallistaLogicalExtensionCodec);

/// The physical codec for a scheduler or executor of your own.
#[derive(Debug, Default)]
pub struct PhysicalCodec(BallistaPhysicalExtensionCodec);

fn encode(value: &impl Serialize, bytes: &mut Vec<u8>) -> Result<()> {
    bytes.extend(MARK.iter().chain(&postcard::to_stdvec(value).map_err(malformed)?));
    Ok(())
}

/// `None` if the bytes are Ballista's own.
fn decode<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Option<Result<T>> {
    let ours =
        || postcard::from_bytes(bytes.strip_prefix(MARK).ok_or_else(|| malformed("version"))?).map_err(malformed);
    (bytes.first() == Some(&0)).then(ours)
}

#[derive(Serialize, Deserialize)]
enum Operator {
    Read(Arc<Task>),
    Unordered { hides_all: bool },
    Job(Arc<Job>),
}

impl LogicalExtensionCodec for LogicalCodec {
    function_codec!();

    fn try_decode(&self, bytes: &[u8], inputs: &[LogicalPlan], context: &TaskContext) -> Result<Extension> {
        match decode(bytes).transpose()? {
            Some((job, parts)) => {
                Ok(Extension { node: Arc::new(JobNode { job, parts, rows: inputs.first().cloned() }) })
            }
            None => self.0.try_decode(bytes, inputs, context),
        }
    }

    fn try_encode(&self, node: &Extension, bytes: &mut Vec<u8>) -> Result<()> {
        match node.node.as_any().downcast_ref() {
            Some(JobNode { job, parts, .. }) => encode(&(job, parts), bytes),
            None => self.0.try_encode(node, bytes),
        }
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        match decode(bytes).transpose()? {
            Some((task, ranges)) => Ok(Arc::new(ClusterTable::new(task, ranges)?)),
            None => self.0.try_decode_table_provider(bytes, name, schema, context),
        }
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        match table.downcast_ref::<ClusterTable>() {
            Some(table) => encode(&(&table.task, &table.ranges), bytes),
            None => self.0.try_encode_table_provider(name, table, bytes),
        }
    }

    fn try_decode_file_format(&self, bytes: &[u8], context: &TaskContext) -> Result<Arc<dyn FileFormatFactory>> {
        self.0.try_decode_file_format(bytes, context)
    }

    fn try_encode_file_format(&self, bytes: &mut Vec<u8>, format: Arc<dyn FileFormatFactory>) -> Result<()> {
        self.0.try_encode_file_format(bytes, format)
    }
}

impl PhysicalExtensionCodec for PhysicalCodec {
    function_codec!();

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match (decode(bytes).transpose()?, inputs) {
            (Some(Operator::Read(task)), [ranges]) => Ok(Arc::new(KeyRangeExec::new(task, ranges.clone())?)),
            (Some(Operator::Unordered { hides_all }), [input]) => Ok(UnorderedExec::hiding(input.clone(), hides_all)),
            (Some(Operator::Job(job)), children) => JobExec::of_children(job, children),
            (Some(_), _) => Err(malformed("no input")),
            (None, _) => self.0.try_decode(bytes, inputs, context, converter),
        }
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        match (node.downcast_ref::<KeyRangeExec>(), node.downcast_ref::<UnorderedExec>()) {
            (Some(read), _) => encode(&Operator::Read(read.task.clone()), bytes),
            (_, Some(barrier)) => encode(&Operator::Unordered { hides_all: barrier.hides_all }, bytes),
            _ if let Some(own) = node.downcast_ref::<JobExec>() => encode(&Operator::Job(own.job.clone()), bytes),
            _ => self.0.try_encode(node, bytes, converter),
        }
    }
}
