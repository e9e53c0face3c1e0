//! A physical plan knows its unique columns by their places, and keeps those places when the columns
//! move. A sort by the column that is there now then loses its later keys (no upstream report).

use datafusion::common::Constraint;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::physical_plans::{Plan, place_of};

pub(super) fn moves_unique_columns(node: &Plan) -> bool {
    let [input] = node.children()[..] else { return false };
    let Some(sources) = sources_of(node) else { return false };
    input.equivalence_properties().constraints().iter().any(|constraint| {
        let (Constraint::PrimaryKey(places) | Constraint::Unique(places)) = constraint;
        places.iter().all(|place| *place < sources.len()) && places.iter().any(|place| sources[*place] != Some(*place))
    })
}

/// For each column that the node passes on, its place in the input.
fn sources_of(node: &Plan) -> Option<Vec<Option<usize>>> {
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        return Some(projection.expr().iter().map(|column| place_of(&column.expr)).collect());
    }
    if let Some(groups) = node.downcast_ref::<AggregateExec>() {
        return Some(groups.group_expr().expr().iter().map(|(key, _)| place_of(key)).collect());
    }
    Some(node.downcast_ref::<FilterExec>()?.projection().as_ref()?.iter().copied().map(Some).collect())
}
