//! Follows a join's keys down to the stored tables that they come from.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::logical_expr::{Expr, Join, LogicalPlan};
use merged_index_provider::{JoinProvider, MergedIndexTableProvider, provider_of};
use merged_index_storage::{ColumnId, Snapshot, Table};

use super::flatten::without_widening;

/// Two tables, and the columns of each that a join makes equal.
pub(super) struct Edge {
    pub snapshot: Snapshot,
    pub tables: [Arc<Table>; 2],
    /// No column is there twice.
    pub columns: [Vec<ColumnId>; 2],
    /// Whether it is an inner join with only inner joins beneath, so that the tables could be brought together.
    pub is_free: bool,
}

struct Origin<'a> {
    snapshot: &'a Snapshot,
    table: Arc<Table>,
    column: ColumnId,
    is_free: bool,
}

/// One for each pair of tables whose columns the join makes equal.
pub(super) fn edges_of(join: &Join) -> Vec<Edge> {
    let mut edges: Vec<Edge> = Vec::new();
    for [left, right] in
        join.on.iter().filter_map(|(left, right)| Some([origin(&join.left, left)?, origin(&join.right, right)?]))
    {
        match edges.iter_mut().find(|edge| edge.tables[0].id == left.table.id && edge.tables[1].id == right.table.id) {
            Some(Edge { columns: [lefts, rights], .. }) => {
                if !lefts.contains(&left.column) && !rights.contains(&right.column) {
                    lefts.push(left.column);
                    rights.push(right.column);
                }
            }
            None => edges.push(Edge {
                snapshot: left.snapshot.clone(),
                is_free: join.join_type == JoinType::Inner && left.is_free && right.is_free,
                columns: [vec![left.column], vec![right.column]],
                tables: [left.table, right.table],
            }),
        }
    }
    edges
}

#[recursive::recursive]
fn origin<'a>(plan: &'a LogicalPlan, key: &Expr) -> Option<Origin<'a>> {
    let position = plan.schema().index_of_column(without_widening(key, plan.schema()).try_as_col()?).ok()?;
    let below = |input: &'a LogicalPlan| origin(input, &Expr::Column(input.schema().columns().get(position)?.clone()));
    match plan {
        LogicalPlan::TableScan(scan) => {
            let name = plan.schema().field(position).name();
            if let Some(JoinProvider { request, snapshot, .. }) = provider_of(&*scan.source) {
                let (table, column) = request.origin(request.schema.index_of(name).ok()?)?;
                return Some(Origin {
                    snapshot,
                    table: request.tables().swap_remove(table).1.table,
                    column,
                    is_free: false,
                });
            }
            let stored = provider_of::<MergedIndexTableProvider>(&*scan.source)?;
            let (table, column) = (stored.table().clone(), stored.table().column(name).ok()?);
            Some(Origin { snapshot: stored.snapshot()?, table, column, is_free: scan.fetch.is_none() })
        }
        LogicalPlan::Projection(projection) => origin(&projection.input, &projection.expr[position]),
        LogicalPlan::SubqueryAlias(alias) => below(&alias.input),
        LogicalPlan::Filter(filter) if !filter.predicate.is_volatile() => below(&filter.input),
        LogicalPlan::Join(join) => {
            let found = [&join.left, &join.right].into_iter().find_map(|input| origin(input, key))?;
            Some(Origin { is_free: found.is_free && join.join_type == JoinType::Inner, ..found })
        }
        _ => None,
    }
}

impl Edge {
    /// Whether some index could join the tables on these columns.
    pub fn is_indexed(&self) -> bool {
        let (catalog, [left, right]) = (self.snapshot.catalog(), &self.tables);
        let is_joined =
            |pair: (&ColumnId, &ColumnId)| self.columns[0].iter().zip(&self.columns[1]).any(|own| own == pair);
        catalog.placements(left).filter(|first| first.index.name.is_some()).any(|first| {
            catalog.placements(right).filter(|second| second.index.id == first.index.id).any(|second| {
                first.member().levels(left).any(|(level, firsts)| {
                    let needed = if level == 0 { 1 } else { firsts.len() };
                    second
                        .member()
                        .columns_at(right, level)
                        .is_some_and(|seconds| firsts.iter().zip(seconds).take(needed).all(is_joined))
                })
            })
        })
    }
}
