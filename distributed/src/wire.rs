//! Schemas, expressions and our functions, as the bytes that go between the processes of a cluster.

use std::sync::Arc;

use ballista_core::serde::BallistaLogicalExtensionCodec;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::{DataFusionError, Result, TableReference, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, Expr, Extension, LogicalPlan, ScalarUDF};
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::logical_plan::from_proto::parse_expr;
use datafusion_proto::logical_plan::to_proto::serialize_expr;
use datafusion_proto::protobuf;
use merged_index_dialect::scalar_function;
use merged_index_mends::aggregate_function;
use prost::Message;

/// No protobuf message starts with a zero byte. The number changes with the encoding of a read.
pub(crate) const MARK: &[u8] = b"\0merged-index 3\0";

pub(crate) fn mark(is_ours: bool, bytes: &mut Vec<u8>) -> Result<()> {
    bytes.extend(MARK.iter().filter(|_| is_ours));
    Ok(())
}

pub fn encode_schema(schema: &Schema) -> Result<Vec<u8>> {
    Ok(protobuf::Schema::try_from(schema)?.encode_to_vec())
}

pub fn decode_schema(bytes: &[u8]) -> Result<SchemaRef> {
    Ok(Arc::new(Schema::try_from(&protobuf::Schema::decode(bytes).map_err(malformed)?)?))
}

pub fn malformed(cause: impl std::fmt::Display) -> DataFusionError {
    internal_datafusion_err!("cannot carry a merged-index read ({cause}): is the whole cluster of one release?")
}

pub(crate) fn encode_expression(expression: &Expr) -> Result<Vec<u8>> {
    Ok(serialize_expr(expression, &FunctionCodec::default()).map_err(malformed)?.encode_to_vec())
}

pub(crate) fn decode_expression(bytes: &[u8], context: &TaskContext) -> Result<Expr> {
    let message = protobuf::LogicalExprNode::decode(bytes).map_err(malformed)?;
    parse_expr(&message, context, &FunctionCodec::default()).map_err(malformed)
}

/// Some of our functions have the names of DataFusion's, so each is marked.
macro_rules! function_codec {
    () => {
        fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
            mark(scalar_function(function.name()).is_some_and(|ours| *ours == *function), bytes)
        }

        fn try_encode_udaf(&self, function: &AggregateUDF, bytes: &mut Vec<u8>) -> Result<()> {
            mark(aggregate_function(function.name()).is_some_and(|ours| *ours == *function), bytes)
        }

        fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
            scalar_function(name).filter(|_| bytes == MARK).map_or_else(|| self.0.try_decode_udf(name, bytes), Ok)
        }

        fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
            aggregate_function(name).filter(|_| bytes == MARK).map_or_else(|| self.0.try_decode_udaf(name, bytes), Ok)
        }
    };
}

pub(crate) use function_codec;

/// For expressions, which hold functions and neither plans nor tables.
#[derive(Debug, Default)]
struct FunctionCodec(BallistaLogicalExtensionCodec);

impl LogicalExtensionCodec for FunctionCodec {
    function_codec!();

    fn try_decode(&self, bytes: &[u8], inputs: &[LogicalPlan], context: &TaskContext) -> Result<Extension> {
        self.0.try_decode(bytes, inputs, context)
    }

    fn try_encode(&self, node: &Extension, bytes: &mut Vec<u8>) -> Result<()> {
        self.0.try_encode(node, bytes)
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        self.0.try_decode_table_provider(bytes, name, schema, context)
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        self.0.try_encode_table_provider(name, table, bytes)
    }
}
