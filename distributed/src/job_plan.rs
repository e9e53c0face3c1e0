//! A job in a logical plan. It yields a row for each part: its number, their count, and its outcome.

use std::fmt;
use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner};
use merged_index_storage::Job;

use crate::job_exec::{JobExec, part_schema, tickets};

#[derive(Clone, PartialEq, Eq, PartialOrd, Hash)]
pub struct JobNode {
    pub job: Arc<Job>,
    /// Empty if there are `rows`, each partition of which is a part.
    pub parts: Arc<[Vec<u8>]>,
    pub rows: Option<LogicalPlan>,
}

impl UserDefinedLogicalNodeCore for JobNode {
    fn name(&self) -> &str {
        "MergedIndexJob"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        self.rows.iter().collect()
    }

    fn schema(&self) -> &DFSchemaRef {
        static SCHEMA: LazyLock<DFSchemaRef> =
            LazyLock::new(|| Arc::new(DFSchema::try_from(part_schema()).expect("the names differ")));
        &SCHEMA
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn necessary_children_exprs(&self, _: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(self.rows.iter().map(|rows| (0..rows.schema().fields().len()).collect()).collect())
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:?}")
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self { job: self.job.clone(), parts: self.parts.clone(), rows: inputs.pop() })
    }
}

impl fmt::Debug for JobNode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "MergedIndexJob: database={}", self.job.location)
    }
}

/// DataFusion's own planner, and jobs.
#[derive(Debug)]
pub struct JobPlanner;

#[async_trait]
impl QueryPlanner for JobPlanner {
    async fn create_physical_plan(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(Self)]).create_physical_plan(plan, session).await
    }
}

#[async_trait]
impl ExtensionPlanner for JobPlanner {
    async fn plan_extension(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let Some(JobNode { job, parts, .. }) = node.as_any().downcast_ref() else { return Ok(None) };
        Ok(Some(Arc::new(JobExec::new(job.clone(), tickets(parts)?, inputs.first().cloned())?)))
    }
}
