//! Makes a finished physical plan look at its [`Stop`] between batches, and inside joins.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::task::Poll;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::{ColumnarValue, LogicalPlan};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{
    HashJoinExec, NestedLoopJoinExec, NestedLoopJoinExecBuilder, SortMergeJoinExec,
};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
    replace_children_if_necessary,
};
use datafusion::prelude::SessionContext;
use futures::StreamExt;

use crate::stop::{Stop, planning_with};

type Plan = Arc<dyn ExecutionPlan>;
type IsOpaque = fn(&Plan) -> bool;

/// It must wrap every other planner: no rule may see its nodes, which state no needs of their input.
/// A node that `is_opaque` keeps its children as they are.
pub fn make_stoppable(context: &SessionContext, is_opaque: IsOpaque) {
    let state = context.state();
    let (planner, id) = (StoppablePlanner(state.query_planner().clone(), is_opaque), state.session_id().to_owned());
    let builder = SessionStateBuilder::new_from_existing(state).with_session_id(id);
    *context.state_ref().write() = builder.with_query_planner(Arc::new(planner)).build();
}

#[derive(Debug)]
struct StoppablePlanner(Arc<dyn QueryPlanner + Send + Sync>, IsOpaque);

#[async_trait]
impl QueryPlanner for StoppablePlanner {
    async fn create_physical_plan(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Plan> {
        // A view's scan comes back here, for a part that is yet to be optimized.
        let plan = planning_with(None, self.0.create_physical_plan(plan, session)).await?;
        match Stop::current() {
            Some(stop) => stoppable(plan, &stop, self.1),
            None => Ok(plan),
        }
    }
}

fn stoppable(mut plan: Plan, stop: &Stop, is_opaque: IsOpaque) -> Result<Plan> {
    if !is_opaque(&plan) && !plan.children().is_empty() {
        let children = plan.children().into_iter().map(|child| stoppable(child.clone(), stop, is_opaque));
        let children = children.collect::<Result<Vec<_>>>()?;
        plan = with_stoppable_filter(replace_children_if_necessary(plan, children)?, stop)?;
    }
    Ok(Arc::new(StoppableExec { plan, stop: stop.clone() }))
}

/// While its filter rejects every pair, a join neither reads nor returns a batch.
fn with_stoppable_filter(plan: Plan, stop: &Stop) -> Result<Plan> {
    let checked = |filter: &JoinFilter| {
        let condition = StoppableCondition { condition: filter.expression().clone(), stop: stop.clone() };
        JoinFilter::new(Arc::new(condition), filter.column_indices().to_vec(), filter.schema().clone())
    };
    if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        return join.builder().with_filter(join.filter().map(checked)).build_exec();
    }
    if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
        return Ok(Arc::new(NestedLoopJoinExecBuilder::from(join).with_filter(join.filter().map(checked)).build()?));
    }
    if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>() {
        let mut join = SortMergeJoinExec::clone(join);
        join.filter = join.filter.as_ref().map(checked);
        return Ok(Arc::new(join));
    }
    Ok(plan)
}

/// Stands in a node's place, so a plan is displayed as it would be without it.
#[derive(Debug)]
struct StoppableExec {
    plan: Plan,
    stop: Stop,
}

impl StoppableExec {
    fn around(&self, plan: Plan) -> Plan {
        Arc::new(Self { plan, stop: self.stop.clone() })
    }
}

impl ExecutionPlan for StoppableExec {
    fn name(&self) -> &str {
        self.plan.name()
    }

    fn downcast_delegate(&self) -> Option<&dyn ExecutionPlan> {
        Some(&*self.plan)
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.plan.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.plan.children()
    }

    // A recursive query rebuilds its nodes for each round, by these three.
    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(self.around(replace_children_if_necessary(self.plan.clone(), children)?))
    }

    fn with_new_state(&self, state: Arc<dyn std::any::Any + Send + Sync>) -> Option<Plan> {
        self.plan.with_new_state(state).map(|plan| self.around(plan))
    }

    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        Ok(self.around(self.plan.clone().reset_state()?))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.plan.apply_expressions(visit)
    }

    fn dynamic_expressions_produced(&self) -> Vec<Arc<dyn PhysicalExpr>> {
        self.plan.dynamic_expressions_produced()
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.plan.metrics()
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        self.plan.child_stats_requests(partition)
    }

    fn statistics_from_inputs(&self, inputs: &[Arc<Statistics>], request: &StatisticsArgs) -> Result<Arc<Statistics>> {
        self.plan.statistics_from_inputs(inputs, request)
    }

    fn fetch(&self) -> Option<usize> {
        self.plan.fetch()
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let mut batches = self.plan.execute(partition, context)?;
        let (schema, stop) = (batches.schema(), self.stop.clone());
        let checked = futures::stream::poll_fn(move |task| match stop.check() {
            Ok(()) => batches.poll_next_unpin(task),
            Err(error) => Poll::Ready(Some(Err(error))),
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, checked)))
    }
}

impl DisplayAs for StoppableExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.plan.fmt_as(format, f)
    }
}

#[derive(Debug)]
struct StoppableCondition {
    condition: Arc<dyn PhysicalExpr>,
    stop: Stop,
}

impl PhysicalExpr for StoppableCondition {
    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        self.stop.check()?;
        self.condition.evaluate(batch)
    }

    fn return_field(&self, schema: &Schema) -> Result<FieldRef> {
        self.condition.return_field(schema)
    }

    fn children(&self) -> Vec<&Arc<dyn PhysicalExpr>> {
        vec![&self.condition]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn PhysicalExpr>>) -> Result<Arc<dyn PhysicalExpr>> {
        Ok(Arc::new(Self { condition: children.swap_remove(0), stop: self.stop.clone() }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.condition.fmt_sql(f)
    }
}

impl fmt::Display for StoppableCondition {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.condition, f)
    }
}

impl PartialEq for StoppableCondition {
    fn eq(&self, other: &Self) -> bool {
        self.condition.eq(&other.condition)
    }
}

impl Eq for StoppableCondition {}

impl Hash for StoppableCondition {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.condition.hash(state);
    }
}
