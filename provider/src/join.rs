//! The table that stands in a logical plan for a merged join.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use merged_index_operators::JoinRequest;
use merged_index_storage::Snapshot;

#[derive(Clone, Debug)]
pub struct JoinProvider {
    pub request: Arc<JoinRequest>,
    pub snapshot: Snapshot,
    /// Whether the query has another join, whose place hangs on this one's statistics.
    pub is_joined: bool,
}

#[async_trait]
impl TableProvider for JoinProvider {
    fn schema(&self) -> SchemaRef {
        self.request.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let read = self.request.plan(&self.snapshot, projection, session.execution_props())?;
        read.sampled(self.is_joined).await.into_plan(session.config().target_partitions(), limit)
    }
}
