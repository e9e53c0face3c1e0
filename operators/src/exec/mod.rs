//! The leaf of a physical plan that reads an index, in parallel over key ranges.

mod display;
mod grouped;
mod key_filters;
mod order;
mod statistics;

use std::sync::{Arc, OnceLock};

use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, Statistics, internal_datafusion_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{DynamicFilterTracking, PhysicalSortExpr};
use datafusion::physical_plan::filter_pushdown::{
    ChildPushdownResult, FilterPushdownPhase, FilterPushdownPropagation, PushedDown,
};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, PlanProperties, SortOrderPushdownResult, StatisticsArgs};
use futures::{StreamExt, TryFutureExt, TryStreamExt};
use merged_index_storage::KeyRange;
use merged_index_vectors::Rows;

pub use grouped::group_in_read;
pub use key_filters::with_key_filter;

use crate::Plan;
use crate::batches::{RowStream, add_estimate, measured, to_batches};
use crate::grouping::Grouping;
use crate::index_read::IndexRead;
use crate::join::{Filters, Pass};
use crate::metrics::ReadMetrics;
use crate::side::Expression;

/// Joins members of a merged index in one scan, with no build phase.
pub type MergedIndexJoinExec = IndexExec<true>;
/// Scans one member of an index.
pub type MergedIndexScanExec = IndexExec<false>;

#[derive(Clone, Debug)]
pub struct IndexExec<const JOINS: bool> {
    read: Arc<IndexRead>,
    parts: Arc<[KeyRange]>,
    descending: bool,
    /// For each partition.
    fetch: Option<usize>,
    filters: Filters,
    /// If it puts out groups, and not rows.
    grouping: Option<Arc<Grouping>>,
    /// The same groups by DataFusion's own operator, which can spill where the memory is limited.
    spilling_plan: Option<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
    statistics: Arc<OnceLock<Statistics>>,
    metrics: ExecutionPlanMetricsSet,
}

pub fn is_read(plan: &Plan) -> bool {
    plan.is::<MergedIndexJoinExec>() || plan.is::<MergedIndexScanExec>()
}

impl IndexRead {
    pub fn into_plan(self, partitions: usize, fetch: Option<usize>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(match self.root.as_join() {
            Some(_) => Arc::new(MergedIndexJoinExec::new(self, partitions, fetch)?),
            None => Arc::new(MergedIndexScanExec::new(self, partitions, fetch)?),
        })
    }

    /// The rows in one stream, with none of the work that a plan's properties take.
    pub(crate) fn into_stream(self, context: &TaskContext) -> Result<SendableRecordBatchStream> {
        let (schema, batch_size) = (self.schema.clone(), context.session_config().batch_size());
        let memory = MemoryConsumer::new("lookup").register(context.memory_pool());
        let pass = Pass::new(
            Arc::new(self),
            KeyRange::all(),
            &Filters::default(),
            batch_size,
            memory,
            ReadMetrics::default(),
        )?;
        let own = schema.clone();
        let batches = pass.into_rows(None).map(move |rows| rows?.to_batch(&own));
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }
}

impl<const JOINS: bool> IndexExec<JOINS> {
    const NAME: &str = if JOINS { "MergedIndexJoinExec" } else { "MergedIndexScanExec" };

    fn new(read: IndexRead, partitions: usize, fetch: Option<usize>) -> Result<Self> {
        let (parts, properties) = read.output().plan(partitions)?;
        Ok(Self {
            read: Arc::new(read),
            parts: parts.into(),
            descending: false,
            fetch,
            filters: Filters::default(),
            grouping: None,
            spilling_plan: None,
            properties,
            statistics: Arc::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    pub(crate) fn rows(&self, partition: usize, context: &Arc<TaskContext>) -> Result<RowStream> {
        let rows = match (&self.spilling_plan, context.memory_pool().memory_limit()) {
            (Some(plan), MemoryLimit::Finite(_)) => {
                plan.execute(partition, context.clone())?.map_ok(Rows::from).boxed()
            }
            _ => self.read_rows(partition, context)?,
        };
        if partition == 0 {
            add_estimate(&self.metrics, self.estimated_rows());
        }
        Ok(measured(rows, &self.metrics, partition, self.fetch))
    }

    fn read_rows(&self, partition: usize, context: &TaskContext) -> Result<RowStream> {
        let part = self.parts.get(partition).cloned();
        let part = part.ok_or_else(|| internal_datafusion_err!("{} has no partition {partition}", Self::NAME))?;
        let memory = MemoryConsumer::new(format!("{}[{partition}]", Self::NAME)).register(context.memory_pool());
        let counters = ReadMetrics::new(&self.metrics, partition);
        let (read, filters, descending) = (self.read.clone(), self.filters.clone(), self.descending);
        let (batch_size, grouping) = (context.session_config().batch_size(), self.grouping.clone());
        // It starts at the first poll, by when a join above has set its filter.
        let pass = async move {
            let mut pass = Pass::new(read, part, &filters, batch_size, memory, counters)?;
            pass.descending = descending;
            Ok::<_, DataFusionError>(pass.into_rows(grouping))
        };
        Ok(pass.try_flatten_stream().boxed())
    }

    fn statistics(&self) -> &Statistics {
        self.statistics.get_or_init(|| self.read.statistics())
    }
}

impl<const JOINS: bool> ExecutionPlan for IndexExec<JOINS> {
    fn name(&self) -> &str {
        Self::NAME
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
        visit: &mut dyn FnMut(&Expression) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.filters
            .dynamic
            .iter()
            .try_fold(TreeNodeRecursion::Continue, |so_far, filter| so_far.visit_sibling(|| visit(filter)))
    }

    /// A join that is run again no longer updates its filter, which would go on dropping rows.
    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { filters: Filters { dynamic: Vec::new(), ..self.filters.clone() }, ..Self::clone(&self) }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = self.rows(partition, &context)?;
        Ok(to_batches(rows, self.schema(), &context))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        let mut statistics = self.statistics().clone();
        let parts = self.parts.len();
        let (shares, limits) = if args.partition().is_some() { (parts, 1) } else { (1, parts) };
        if shares > 1 || self.fetch.is_some() || !self.filters.dynamic.is_empty() {
            let most = self.fetch.map_or(usize::MAX, |fetch| fetch.saturating_mul(limits));
            let all = statistics.num_rows.get_value().copied().unwrap_or_default();
            let rows = all.div_ceil(shares).min(most);
            statistics.total_byte_size = statistics.total_byte_size.map(|bytes| bytes / all.max(1) * rows);
            statistics.num_rows = Precision::Inexact(rows);
        }
        Ok(Arc::new(statistics))
    }

    fn fetch(&self) -> Option<usize> {
        self.fetch
    }

    fn with_fetch(&self, fetch: Option<usize>) -> Option<Arc<dyn ExecutionPlan>> {
        Some(Arc::new(Self { fetch, ..self.clone() }))
    }

    fn try_pushdown_sort(&self, order: &[PhysicalSortExpr]) -> Result<SortOrderPushdownResult<Arc<dyn ExecutionPlan>>> {
        let reversed = self.read.output().equivalences(!self.descending)?;
        // A limit already here counts from the other end.
        if self.fetch.is_some() || self.grouping.is_some() || !reversed.ordering_satisfy(order.iter().cloned())? {
            return Ok(SortOrderPushdownResult::Unsupported);
        }
        let properties = Arc::new(PlanProperties::clone(&self.properties).with_eq_properties(reversed));
        Ok(SortOrderPushdownResult::Exact {
            inner: Arc::new(Self { descending: !self.descending, properties, ..self.clone() }),
        })
    }

    fn handle_child_pushdown_result(
        &self,
        phase: FilterPushdownPhase,
        offered: ChildPushdownResult,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn ExecutionPlan>>> {
        let reply =
            FilterPushdownPropagation::with_parent_pushdown_result(vec![PushedDown::No; offered.parent_filters.len()]);
        let is_dynamic = |filter: &Expression| DynamicFilterTracking::classify(filter).contains_dynamic_filter();
        let filters: Vec<_> = offered.parent_filters.into_iter().map(|offer| offer.filter).filter(is_dynamic).collect();
        // Under a limit, dropping rows would let others in.
        if phase != FilterPushdownPhase::Post || self.fetch.is_some() || self.grouping.is_some() || filters.is_empty() {
            return Ok(reply);
        }
        let mut filtered = self.clone();
        filtered.filters.dynamic.extend(filters);
        Ok(reply.with_updated_node(Arc::new(filtered) as _))
    }
}
