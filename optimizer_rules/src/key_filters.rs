//! Follows a hash join's key down its probing input, to the reads that can drop the rows that have no partner.

use std::sync::Arc;

use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use merged_index_mends::UnorderedExec;
use merged_index_operators::{KeyFilter, with_key_filter};
use merged_index_storage::widens_losslessly;
use merged_index_vectors::Expression;

use crate::physical::Plan;

/// The most operators that a filter passes.
const MAX_DEPTH: usize = 32;

/// The join's right input with the filters in its reads, and for each key the filter, if a read has taken it.
pub(crate) fn with_key_filters(join: &HashJoinExec) -> Result<(Plan, Vec<Option<Arc<KeyFilter>>>)> {
    use JoinType::*;
    let (mut right, mut filters) = (join.right.clone(), Vec::new());
    for (_, key) in join.on.iter().filter(|_| !matches!(join.join_type, Right | Full | RightAnti | RightMark)) {
        let filter = Arc::new(KeyFilter::default());
        let filtered =
            column_of(key, &right).map(|column| push(&right, column, &filter, MAX_DEPTH)).transpose()?.flatten();
        filters.push(filtered.is_some().then_some(filter));
        right = filtered.unwrap_or(right);
    }
    Ok((right, filters))
}

/// `None` if no read takes it.
#[recursive::recursive]
fn push(plan: &Plan, column: usize, filter: &Arc<KeyFilter>, depth: usize) -> Result<Option<Plan>> {
    // Under a limit, dropping rows would let others in.
    if depth == 0 || plan.fetch().is_some() || plan.children().is_empty() {
        return Ok(with_key_filter(plan, column, filter));
    }
    let (mut inputs, mut is_taken): (Vec<_>, _) = (plan.children().into_iter().cloned().collect(), false);
    for (input, column) in sources(plan, column) {
        if let Some(filtered) = push(&inputs[input], column, filter, depth - 1)? {
            (inputs[input], is_taken) = (filtered, true);
        }
    }
    is_taken.then(|| replace_children_if_necessary(plan.clone(), inputs)).transpose()
}

/// The inputs' columns such that dropping their rows of some value only drops the output's rows of that value.
fn sources(plan: &Plan, column: usize) -> Vec<(usize, usize)> {
    let inputs = plan.children();
    let through =
        |expression: Option<&Expression>| expression.and_then(|own| column_of(own, inputs[0])).map(|own| (0, own));
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        through(projection.expr().get(column).map(|own| &own.expr)).into_iter().collect()
    } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        vec![(0, filter.projection().as_ref().map_or(column, |picks| picks[column]))]
    } else if let Some(stage) = plan.downcast_ref::<AggregateExec>() {
        let is_plain = !stage.group_expr().has_grouping_set() && stage.limit_options().is_none();
        through(stage.group_expr().expr().get(column).filter(|_| is_plain).map(|(key, _)| key)).into_iter().collect()
    } else if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        join_sources(join, join.projection.as_ref().map_or(column, |picks| picks[column]))
    } else if plan.is::<UnionExec>()
        || plan.is::<InterleaveExec>()
        || plan.is::<RepartitionExec>()
        || plan.is::<CoalescePartitionsExec>()
        || plan.is::<SortExec>()
        || plan.is::<UnorderedExec>()
    {
        (0..inputs.len()).map(|input| (input, column)).collect()
    } else {
        Vec::new()
    }
}

fn join_sources(join: &HashJoinExec, column: usize) -> Vec<(usize, usize)> {
    use JoinType::*;
    let (inputs, widths) =
        ([&join.left, &join.right], [&join.left, &join.right].map(|input| input.schema().fields().len()));
    let (input, column) = match join.join_type {
        Inner | Left | LeftSemi | LeftAnti | LeftMark if column < widths[0] => (0, column),
        Inner | Right if column >= widths[0] => (1, column - widths[0]),
        RightSemi | RightAnti | RightMark if column < widths[1] => (1, column),
        _ => return Vec::new(),
    };
    // The other input's rows of that key could only have been partners of the dropped rows.
    let keys = join.on.iter().map(|(left, right)| [left, right]);
    let keys = keys.filter(|_| !join.null_aware && join.null_equality == NullEquality::NullEqualsNothing);
    let partners = keys.filter(|key| column_of(key[input], inputs[input]) == Some(column));
    let partners = partners.filter_map(|key| Some((1 - input, column_of(key[1 - input], inputs[1 - input])?)));
    [(input, column)].into_iter().chain(partners).collect()
}

/// The column that an expression is, or whose integers it only widens.
fn column_of(expression: &Expression, input: &Plan) -> Option<usize> {
    let Some(cast) = expression.downcast_ref::<CastExpr>() else {
        return expression.downcast_ref::<Column>().map(Column::index);
    };
    let (from, to) = (cast.expr().data_type(&input.schema()).ok()?, cast.cast_type());
    (from.is_integer() && to.is_integer() && widens_losslessly(&from, to)).then(|| column_of(cast.expr(), input))?
}
