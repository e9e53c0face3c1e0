//! An operator's estimate, from those of its inputs.

use datafusion::common::{JoinType, Statistics};
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{StatisticsArgs, StatisticsContext};

use crate::Plan;
use crate::estimates::{Estimate, Spread, UNSAMPLED_SHARE};
use crate::exec::{MergedIndexJoinExec, MergedIndexScanExec};
use crate::expressions::Expression;

/// For a source that tells nothing of its size.
const UNKNOWN_ROWS: f64 = 1e6;

/// Gives the estimate of a node that stands for a read, if it is one.
pub type Estimator = fn(&Plan) -> Option<Estimate>;

impl Estimate {
    /// An [`Estimator`] for plans that run in this process.
    pub fn of_read(plan: &Plan) -> Option<Self> {
        let of_join = plan.downcast_ref::<MergedIndexJoinExec>().map(MergedIndexJoinExec::estimate);
        of_join.or_else(|| plan.downcast_ref::<MergedIndexScanExec>().map(MergedIndexScanExec::estimate))
    }

    #[recursive::recursive]
    pub(crate) fn of_plan(plan: &Plan) -> Self {
        let inputs = || plan.children().into_iter().map(Self::of_plan).collect::<Vec<_>>();
        Self::of_read(plan).unwrap_or_else(|| Self::of_operator(plan, &inputs()))
    }

    /// `plan` is no read.
    pub fn of_operator(plan: &Plan, inputs: &[Self]) -> Self {
        let (rows, mut columns) = Self::unlimited(plan, inputs);
        columns.resize(plan.schema().fields().len(), None);
        Self::new(plan.fetch().map_or(rows, |fetch| rows.min(fetch as f64)), columns)
    }

    fn all(&self) -> Vec<Option<Spread>> {
        self.columns.iter().cloned().map(Some).collect()
    }

    fn unlimited(plan: &Plan, inputs: &[Self]) -> (f64, Vec<Option<Spread>>) {
        let picked = |columns: Vec<Option<Spread>>, projection: Option<&[usize]>| match projection {
            Some(projection) => projection.iter().map(|&column| columns.get(column).cloned().flatten()).collect(),
            None => columns,
        };
        let joined = |join_type: JoinType, keys: &[[&Spread; 2]], tests: bool, projection: Option<&[usize]>| {
            let columns = match join_type {
                JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => inputs[0].all(),
                JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => inputs[1].all(),
                _ => [inputs[0].all(), inputs[1].all()].concat(),
            };
            (
                Self::of_join(join_type, [inputs[0].rows, inputs[1].rows], keys, tests.into()),
                picked(columns, projection),
            )
        };
        let keyed = |join_type, on: &[(Expression, Expression)], tests, projection| {
            let spreads: Vec<_> = on.iter().map(|(left, right)| [inputs[0].key(left), inputs[1].key(right)]).collect();
            joined(join_type, &spreads.iter().map(<[Spread; 2]>::each_ref).collect::<Vec<_>>(), tests, projection)
        };
        if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
            return keyed(join.join_type, &join.on, join.filter.is_some(), join.projection.as_deref());
        }
        if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>() {
            return keyed(join.join_type, &join.on, join.filter.is_some(), None);
        }
        if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
            return joined(*join.join_type(), &[], join.filter().is_some(), join.projection().as_deref());
        }
        if plan.is::<CrossJoinExec>() {
            return joined(JoinType::Inner, &[], false, None);
        }
        let Some(input) = inputs.first() else { return of_source(plan) };
        if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            return (input.rows, projection.expr().iter().map(|own| input.spread_of(&own.expr)).collect());
        }
        if let Some(filter) = plan.downcast_ref::<FilterExec>() {
            return (input.rows * UNSAMPLED_SHARE, picked(input.all(), filter.projection().as_deref()));
        }
        if let Some(stage) = plan.downcast_ref::<AggregateExec>() {
            let keys: Vec<_> = stage.group_expr().input_exprs().iter().map(|key| input.key(key)).collect();
            let groups = match stage.mode().input_mode() {
                AggregateInputMode::Raw => keys.iter().map(|key| key.present(input.rows)).product(),
                _ if keys.is_empty() => 1.0,
                _ => input.rows,
            };
            return (input.rows.min(groups), keys.into_iter().map(Some).collect());
        }
        if plan.is::<UnionExec>() || plan.is::<InterleaveExec>() {
            let largest = inputs.iter().max_by(|a, b| a.rows.total_cmp(&b.rows)).unwrap_or(input);
            return (inputs.iter().map(|input| input.rows).sum(), largest.all());
        }
        let keeps_columns = plan.is::<WindowAggExec>()
            || plan.is::<BoundedWindowAggExec>()
            || plan.children()[0].schema().fields() == plan.schema().fields();
        match keeps_columns {
            true => (input.rows, input.all()),
            false => (inputs.iter().map(|input| input.rows).fold(1.0, f64::max), Vec::new()),
        }
    }

    /// That of an expression, known or not.
    pub fn key(&self, expression: &Expression) -> Spread {
        let rows = self.rows;
        self.spread_of(expression).unwrap_or_else(|| Spread::new(move || rows, rows, rows))
    }
}

/// By DataFusion's statistics.
fn of_source(plan: &Plan) -> (f64, Vec<Option<Spread>>) {
    let statistics = StatisticsContext::new().compute(&**plan, &StatisticsArgs::new());
    let statistics = statistics.unwrap_or_else(|_| Statistics::new_unknown(&plan.schema()).into());
    let rows = statistics.num_rows.get_value().map_or(UNKNOWN_ROWS, |&rows| rows as f64);
    let spread = |column: &datafusion::common::ColumnStatistics| {
        let span = || column.max_value.get_value()?.distance(column.min_value.get_value()?)?.checked_add(1);
        let values = column.distinct_count.get_value().copied().or_else(span)? as f64;
        Some(Spread::new(move || values.min(rows), rows, rows))
    };
    (rows, statistics.column_statistics.iter().map(spread).collect())
}
