//! Operators that take the place of DataFusion's above our reads, and pass narrow batches to each other.
//!
//! Each is made of one of DataFusion's in a finished plan, and keeps what that one declares of its output.

mod aggregate;
mod held;
mod join;
mod window;

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::OrderingRequirements;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::windows::WindowAggExec;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, InputDistributionRequirements,
    PlanProperties, StatisticsArgs,
};
use futures::{StreamExt, TryStreamExt};
use merged_index_vectors::{Formula, Rows, Sieve, Windows};

use aggregate::Aggregate;
use join::HashJoin;

use crate::Plan;
use crate::batches::{RowStream, add_estimate, in_own_task, measured, to_batches};
use crate::estimates::Estimate;
use crate::exec::{MergedIndexJoinExec, MergedIndexScanExec};
use crate::expressions::Expression;
use crate::key_filter::KeyFilter;

/// A longer chain goes on in another task, so that no stack overflows.
const MAX_DEPTH: usize = 24;

#[derive(Clone, Debug)]
pub struct NarrowExec {
    /// It is run only where it keeps to a memory limit better.
    stock: Plan,
    inputs: Vec<Plan>,
    /// For each input, how many operators that only pass rows on lie above it in `stock`.
    passed_over: Vec<usize>,
    work: Work,
    /// How many of these operators, itself among them, one poll of it goes through.
    depth: usize,
    metrics: ExecutionPlanMetricsSet,
}

#[derive(Clone, Debug)]
enum Work {
    /// With the columns that it keeps, if not all.
    Filter(Arc<Sieve>, Option<Arc<[usize]>>),
    Project(Arc<[Formula]>),
    Union,
    Join(HashJoin),
    Aggregate(Aggregate),
    Window(Arc<Windows>),
}

impl NarrowExec {
    /// Whether it can do a join's work, once that collects its left input.
    pub fn takes_join(join: &HashJoinExec) -> bool {
        HashJoin::takes(join)
    }

    /// `None` unless it can do the work of `stock`. The `inputs` give the same rows as that one's, in the same
    /// partitions, save that a join's left may have several. Each comes with how many operators it is taken from
    /// under. A join fills one of `key_filters` for each key.
    pub fn new(
        stock: &Plan,
        inputs: Vec<(Plan, usize)>,
        key_filters: Vec<Option<Arc<KeyFilter>>>,
    ) -> Result<Option<Self>> {
        let (inputs, passed_over): (Vec<_>, _) = inputs.into_iter().unzip();
        let depths =
            inputs.iter().filter_map(|input: &Plan| input.downcast_ref::<Self>()).map(|input| input.depth % MAX_DEPTH);
        let depth = 1 + depths.max().unwrap_or(0);
        let work = if let Some(filter) = stock.downcast_ref::<FilterExec>() {
            let sieve = Sieve::new(std::slice::from_ref(filter.predicate()), &inputs[0].schema(), true)?;
            Some(Work::Filter(sieve.into(), filter.projection().clone()))
        } else if let Some(projection) = stock.downcast_ref::<ProjectionExec>() {
            let columns: Vec<_> = projection.expr().iter().map(|own| own.expr.clone()).collect();
            Some(Work::Project(Formula::of_each(&columns, &inputs[0].schema(), true)?.into()))
        } else if stock.is::<UnionExec>() {
            let has_own_types = |input: &Plan| {
                input.schema().fields().iter().map(|own| own.data_type()).eq(stock
                    .schema()
                    .fields()
                    .iter()
                    .map(|own| own.data_type()))
            };
            inputs.iter().all(has_own_types).then_some(Work::Union)
        } else if let Some(join) = stock.downcast_ref::<HashJoinExec>() {
            HashJoin::new(join, key_filters, rows_of)?.map(Work::Join)
        } else if let Some(stage) = stock.downcast_ref::<AggregateExec>() {
            Aggregate::new(stage)?.map(Work::Aggregate)
        } else {
            window::windows_of(stock)?.map(|windows| Work::Window(Arc::new(windows)))
        };
        Ok(work.map(|work| Self {
            stock: stock.clone(),
            inputs,
            passed_over,
            work,
            depth,
            metrics: ExecutionPlanMetricsSet::new(),
        }))
    }

    /// DataFusion's operator over `inputs`.
    fn stock_over(&self, inputs: Vec<Plan>) -> Result<Plan> {
        fn put_under(plan: &Plan, depth: usize, input: Plan) -> Result<Plan> {
            let Some(depth) = depth.checked_sub(1) else { return Ok(input) };
            replace_children_if_necessary(plan.clone(), vec![put_under(plan.children()[0], depth, input)?])
        }
        let places = self.stock.children().into_iter().zip(&self.passed_over).zip(inputs);
        let inputs = places.map(|((own, &depth), input)| put_under(own, depth, input)).collect::<Result<_>>()?;
        replace_children_if_necessary(self.stock.clone(), inputs)
    }

    fn rows(&self, partition: usize, context: &Arc<TaskContext>) -> Result<RowStream> {
        let input = || rows_of(&self.inputs[0], partition, context);
        let is_limited = matches!(context.memory_pool().memory_limit(), MemoryLimit::Finite(_));
        let by_stock = || -> Result<RowStream> {
            let stock = self.stock_over(self.inputs.clone())?;
            Ok(stock.execute(partition, context.clone())?.map_ok(Rows::from).boxed())
        };
        let rows = match self.work.clone() {
            Work::Filter(sieve, columns) => {
                let filter = move |rows: Result<Rows>| {
                    let rows = sieve.apply(rows?)?.finish(usize::MAX);
                    Ok(columns.as_ref().map(|columns| rows.project(columns.iter().copied())).unwrap_or(rows))
                };
                input()?.map(filter).boxed()
            }
            Work::Project(formulas) => input()?.map(move |rows| Formula::project(&formulas, &rows?)).boxed(),
            Work::Union => {
                let partitions =
                    |input| (0..Plan::output_partitioning(input).partition_count()).map(move |own| (input, own));
                let own = self.inputs.iter().flat_map(partitions).nth(partition);
                let (input, own) =
                    own.ok_or_else(|| internal_datafusion_err!("a union has no partition {partition}"))?;
                rows_of(input, own, context)?
            }
            Work::Join(join) => join.rows(&self.inputs, partition, context, &self.metrics),
            Work::Aggregate(aggregate) if is_limited && aggregate.may_need_to_spill() => by_stock()?,
            Work::Aggregate(aggregate) => aggregate.rows(input()?, partition, context)?,
            Work::Window(_) if is_limited => by_stock()?,
            Work::Window(windows) => window::windowed(windows, input()?),
        };
        Ok(measured(rows, &self.metrics, partition, self.stock.fetch()))
    }
}

/// One partition of any plan.
fn rows_of(plan: &Plan, partition: usize, context: &Arc<TaskContext>) -> Result<RowStream> {
    if let Some(narrow) = plan.downcast_ref::<NarrowExec>() {
        if narrow.depth < MAX_DEPTH {
            return narrow.rows(partition, context);
        }
        let (narrow, context) = (narrow.clone(), context.clone());
        Ok(in_own_task(move || narrow.rows(partition, &context)))
    } else if let Some(join) = plan.downcast_ref::<MergedIndexJoinExec>() {
        join.rows(partition, context)
    } else if let Some(scan) = plan.downcast_ref::<MergedIndexScanExec>() {
        scan.rows(partition, context)
    } else {
        Ok(plan.execute(partition, context.clone())?.map_ok(Rows::from).boxed())
    }
}

impl ExecutionPlan for NarrowExec {
    fn name(&self) -> &str {
        match self.work {
            Work::Filter(..) => "NarrowFilterExec",
            Work::Project(_) => "NarrowProjectionExec",
            Work::Union => "NarrowUnionExec",
            Work::Window(_) if self.stock.is::<WindowAggExec>() => "NarrowWindowAggExec",
            Work::Window(_) => "NarrowBoundedWindowAggExec",
            Work::Join(_) => "NarrowHashJoinExec",
            Work::Aggregate(_) => "NarrowAggregateExec",
        }
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.stock.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    /// A finished plan may become part of another, whose optimizer arranges the inputs anew. What this one
    /// declares then no longer holds, and it gives way.
    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> Result<Plan> {
        let is_alike = |(old, new): (&Plan, &Plan)| {
            Arc::ptr_eq(old.properties(), new.properties())
                || old.output_ordering() == new.output_ordering()
                    && old.output_partitioning().to_string() == new.output_partitioning().to_string()
        };
        if !self.inputs.iter().zip(&inputs).all(is_alike) {
            return self.stock_over(inputs);
        }
        let work = if let Work::Join(join) = &self.work { Work::Join(join.unstarted()) } else { self.work.clone() };
        Ok(Arc::new(Self { inputs, work, metrics: ExecutionPlanMetricsSet::new(), ..Self::clone(&self) }))
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        self.stock.input_distribution_requirements()
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        self.stock.required_input_ordering()
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        self.stock.maintains_input_order()
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.inputs.len()]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expression) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.stock.apply_expressions(visit)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        Ok(to_batches(self.rows(partition, &context)?, self.schema(), &context))
    }

    fn fetch(&self) -> Option<usize> {
        self.stock.fetch()
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let estimate = ExecutionPlanMetricsSet::new();
        add_estimate(&estimate, Estimate::of_plan(&self.stock).rows);
        let mut metrics = self.metrics.clone_inner();
        estimate.clone_inner().iter().for_each(|metric| metrics.push(metric.clone()));
        Some(metrics)
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        datafusion::physical_plan::StatisticsContext::new().compute(&*self.stock, args)
    }
}

impl DisplayAs for NarrowExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            f.write_str("Narrow")?;
        }
        self.stock.fmt_as(format, f)
    }
}
