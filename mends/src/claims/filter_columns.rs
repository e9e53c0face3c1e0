//! A pushed filter finds its columns by name at each node on its way down. Where two columns share
//! a name, as `a.id` and `b.id` do in a physical plan, it can land on the wrong one and lose rows
//! (apache/datafusion#25244, #25296).

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::joins::utils::build_join_schema;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;

use crate::physical_plans::{Plan, Stock, on_safe_parts, place_of};

/// Runs `push` on the largest parts of the plan whose filters all find their way. `is_dynamic` says
/// whether it pushes the filters of joins and top-k sorts, not those of `FilterExec`.
pub fn where_unambiguous(plan: Plan, is_dynamic: bool, push: Stock) -> Result<Plan> {
    on_safe_parts(plan, &|part| Ok(is_unambiguous(part, &[], is_dynamic)), push)
}

/// `filtered` has the places, in the node's output, of the columns that filters from above may test.
#[recursive::recursive]
fn is_unambiguous(node: &Plan, filtered: &[usize], is_dynamic: bool) -> bool {
    let (schema, children) = (node.schema(), node.children());
    let name = |column: usize| schema.field(column).name();
    if filtered
        .iter()
        .any(|&column| column >= schema.fields().len() || schema.index_of(name(column)).ok() != Some(column))
    {
        return false;
    }
    let namesake = |child: usize, column: usize| children[child].schema().index_of(name(column)).ok();
    let unprojected =
        |projection: Option<&[usize]>, column: usize| projection.map_or(column, |projection| projection[column]);
    let mut below = vec![Vec::new(); children.len()];
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        // A projection takes the last of a name, where other nodes take the first.
        if filtered.iter().any(|&column| schema.fields()[column + 1..].iter().any(|later| later.name() == name(column)))
        {
            return false;
        }
        below[0] = columns_in(filtered.iter().map(|&column| &projection.expr()[column].expr));
    } else if let Some(filter) = node.downcast_ref::<FilterExec>() {
        below[0].extend(filtered.iter().map(|&column| unprojected(filter.projection().as_deref(), column)));
        below[0].extend(columns_in([filter.predicate()]).into_iter().filter(|_| !is_dynamic));
    } else if let Some(sort) = node.downcast_ref::<SortExec>().filter(|sort| sort.fetch().is_some()) {
        below[0] = columns_in(sort.expr().iter().filter(|_| is_dynamic).map(|key| &key.expr));
    } else if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
        let groups = aggregate.group_expr().expr();
        for (column, found) in filtered
            .iter()
            .filter(|&&column| column < groups.len())
            .filter_map(|&column| Some((column, namesake(0, column)?)))
        {
            if place_of(&groups[column].0) != Some(found) {
                return false;
            }
            below[0].push(found);
        }
    } else if let Some(join) = node.downcast_ref::<HashJoinExec>() {
        let (_, sources) = build_join_schema(&children[0].schema(), &children[1].schema(), join.join_type());
        for &column in filtered {
            let source = &sources[unprojected(join.projection.as_deref(), column)];
            let Some(side) = [JoinSide::Left, JoinSide::Right].iter().position(|side| *side == source.side) else {
                continue;
            };
            below[side].push(source.index);
            // A semi join also passes a filter on its key to whatever has that name on the other side.
            let keys = join.on().iter().map(|(left, right)| [place_of(left), place_of(right)]);
            let partners: Vec<_> =
                keys.filter(|keys| keys[side] == Some(source.index)).map(|keys| keys[1 - side]).collect();
            if let Some(found) = namesake(1 - side, column).filter(|_| {
                !partners.is_empty() && matches!(join.join_type(), JoinType::LeftSemi | JoinType::RightSemi)
            }) {
                if !partners.contains(&Some(found)) {
                    return false;
                }
                below[1 - side].push(found);
            }
        }
        below[1].extend(columns_in(join.on().iter().filter(|_| is_dynamic).map(|(_, probe)| probe)));
    } else if node.is::<UnionExec>() || children.iter().all(|child| child.schema() == schema) {
        if (0..children.len())
            .any(|child| filtered.iter().any(|&column| namesake(child, column).is_some_and(|found| found != column)))
        {
            return false;
        }
        below.fill(filtered.to_vec());
    }
    children.iter().zip(&below).all(|(child, columns)| is_unambiguous(child, columns, is_dynamic))
}

fn columns_in<'a>(expressions: impl IntoIterator<Item = &'a Arc<dyn PhysicalExpr>>) -> Vec<usize> {
    let columns: HashSet<_> = expressions.into_iter().flat_map(collect_columns).map(|column| column.index()).collect();
    columns.into_iter().collect()
}
