//! Puts a graph's relations together again, as one tree of joins has them.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::conjunction_opt;
use datafusion::physical_expr::expressions::{BinaryExpr, Column};
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExecBuilder, NestedLoopJoinExec, PartitionMode, SortMergeJoinExec,
};
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};
use merged_index_operators::Estimate;
use merged_index_vectors::Expression;

use super::Orderer;
use super::graph::{Graph, Ordered, Term, columns_in, renumbered};
use super::search::Tree;
use crate::physical::Plan;

/// A part of the tree, with the graph's number of each of its columns.
type Built = (Ordered, Vec<usize>);

impl Orderer<'_> {
    /// It has the columns of `original`.
    pub(super) fn rebuild(&self, graph: &Graph, tree: &Tree, original: &Plan) -> Result<Ordered> {
        let ((whole, columns), schema) = (self.build(graph, tree, &graph.output)?, original.schema());
        let picks = picks_of(graph, graph.output.iter().zip(schema.fields()), &columns)?;
        let plan = match columns == graph.output && whole.plan.schema() == schema {
            true => whole.plan,
            false => Arc::new(ProjectionExec::try_new_with_schema_metadata(picks, whole.plan, &schema)?),
        };
        Ok(Ordered { plan, estimate: estimate_of(graph, tree, &graph.output), ..whole })
    }

    /// It has those of the `wanted` columns that are its relations', and maybe others.
    #[recursive::recursive]
    fn build(&self, graph: &Graph, tree: &Tree, wanted: &[usize]) -> Result<Built> {
        let Some([first, second]) = &tree.inputs else {
            let relation = &graph.relations[tree.set.trailing_zeros() as usize];
            let columns = (relation.first_column..).take(relation.input.estimate.columns.len()).collect();
            return Ok((relation.input.clone(), columns));
        };
        let sieve = graph.sieve_of(second.set);
        let (mut keys, equalities, tests) = match sieve {
            Some(sieve) => {
                (sieve.on.iter().map(<[Term; 2]>::each_ref).collect(), Vec::new(), sieve.tests.iter().collect())
            }
            None => graph.between([first.set, second.set]),
        };
        let equal = |[left, right]: [&Term; 2]| {
            Arc::new(BinaryExpr::new(left.expression.clone(), Operator::Eq, right.expression.clone())) as Expression
        };
        let filter =
            conjunction_opt(equalities.into_iter().map(equal).chain(tests.iter().map(|test| test.expression.clone())));
        let used = keys.iter().flatten().map(|term| &term.expression).chain(&filter).flat_map(columns_in);
        let needed: Vec<_> = wanted.iter().copied().chain(used).collect();
        let mut inputs = [self.build(graph, first, &needed)?, self.build(graph, second, &needed)?];
        let mut join_type =
            sieve.map_or(JoinType::Inner, |own| if own.is_anti { JoinType::LeftAnti } else { JoinType::LeftSemi });
        let mut all = if sieve.is_some() { inputs[0].1.clone() } else { Vec::new() };
        if inputs[0].0.weight() > inputs[1].0.weight() && !(graph.merges && sieve.is_some()) {
            inputs.reverse();
            keys.iter_mut().for_each(|key| key.reverse());
            join_type = join_type.swap();
        }
        let [(left, left_columns), (right, right_columns)] = inputs;
        if sieve.is_none() {
            all = [&left_columns[..], &right_columns].concat();
        }
        let picks: Vec<_> = (0..all.len()).filter(|&place| wanted.contains(&all[place])).collect();
        let mut columns = picks.iter().map(|&place| all[place]).collect();
        let projection = (picks.len() < all.len()).then_some(picks);
        let filter = filter.map(|filter| join_filter(graph, &filter, [&left_columns, &right_columns])).transpose()?;
        let (held, probing) = (left.plan.clone(), right.plan.clone());
        let pair = |[first, second]: [&Term; 2]| {
            Ok((over(graph, &first.expression, &left_columns)?, over(graph, &second.expression, &right_columns)?))
        };
        let on = keys.into_iter().map(pair).collect::<Result<Vec<_>>>()?;
        let plan: Plan = match (on.is_empty(), filter) {
            (true, None) => {
                columns = all;
                Arc::new(CrossJoinExec::new(held, probing))
            }
            (true, filter) => Arc::new(NestedLoopJoinExec::try_new(held, probing, filter, &join_type, projection)?),
            (false, filter) if graph.merges => {
                columns = all;
                let (order, nulls) = (vec![SortOptions::default(); on.len()], NullEquality::NullEqualsNothing);
                Arc::new(SortMergeJoinExec::try_new(held, probing, on, filter, join_type, order, nulls)?)
            }
            (false, filter) => {
                let join = HashJoinExecBuilder::new(held, probing, on, join_type)
                    .with_filter(filter)
                    .with_projection(projection);
                let join = join.with_partition_mode(PartitionMode::CollectLeft).build()?;
                match self.is_narrow(&join, &left, &right) {
                    true => Arc::new(join),
                    false => {
                        join.builder().with_partition_mode(graph.mode.unwrap_or(PartitionMode::Auto)).build_exec()?
                    }
                }
            }
        };
        // A sort would carry the columns that are no longer wanted.
        let plan = match graph.merges && columns.iter().any(|column| !wanted.contains(column)) {
            true => {
                let all = columns.clone();
                columns.retain(|column| wanted.contains(column));
                let names = columns.iter().map(|&column| &graph.columns[column].1);
                Arc::new(ProjectionExec::try_new(picks_of(graph, columns.iter().zip(names), &all)?, plan)?)
            }
            false => plan,
        };
        let estimate = estimate_of(graph, tree, &columns);
        Ok((Ordered { plan, estimate, has_read: left.has_read || right.has_read }, columns))
    }
}

/// Picks the graph's columns, under these fields' names, from a plan that has `columns`.
fn picks_of<'a>(
    graph: &Graph,
    picked: impl Iterator<Item = (&'a usize, &'a FieldRef)>,
    columns: &[usize],
) -> Result<Vec<ProjectionExpr>> {
    let pick = |(&column, field): (&usize, &FieldRef)| {
        let column: Expression = Arc::new(Column::new("", column));
        Ok(ProjectionExpr::new(over(graph, &column, columns)?, field.name()))
    };
    picked.map(pick).collect()
}

fn estimate_of(graph: &Graph, tree: &Tree, columns: &[usize]) -> Estimate {
    let spread = |&column: &usize| {
        let relation = &graph.relations[graph.columns[column].0];
        relation.input.estimate.columns.get(column - relation.first_column).cloned()
    };
    Estimate::new(tree.rows, columns.iter().map(spread).collect())
}

/// One of the graph's expressions, over a plan that has `columns`.
fn over(graph: &Graph, expression: &Expression, columns: &[usize]) -> Result<Expression> {
    renumbered(expression, &|column| Some((columns.iter().position(|&own| own == column)?, &graph.columns[column].1)))
}

fn join_filter(graph: &Graph, filter: &Expression, inputs: [&[usize]; 2]) -> Result<JoinFilter> {
    let used = columns_in(filter);
    // DataFusion expects the left input's columns first.
    let sides = [JoinSide::Left, JoinSide::Right].into_iter().zip(inputs);
    let places = sides.flat_map(|(side, columns)| {
        columns.iter().enumerate().map(move |(index, &own)| (ColumnIndex { index, side }, own))
    });
    let (places, columns): (Vec<_>, Vec<_>) = places.filter(|(_, column)| used.contains(column)).unzip();
    let schema = Schema::new(columns.iter().map(|&column| graph.columns[column].1.clone()).collect::<Vec<_>>());
    Ok(JoinFilter::new(over(graph, filter, &columns)?, places, Arc::new(schema)))
}
