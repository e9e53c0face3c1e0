//! The key of an outer USING join, in a plan whose statement `syntax` has not seen (apache/datafusion#22881).
//!
//! The planner has put one table's column for the key. A column that was written with its table has
//! its place in the text, and one that stands for the key has none.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, JoinConstraint, JoinType, Result, not_impl_err};
use datafusion::config::ConfigOptions;
use datafusion::functions::expr_fn::coalesce;
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::plans::{any_node, map_named, replace};

struct Key {
    /// From left to right.
    copies: Vec<Column>,
    value: Expr,
}

pub fn merge_using_keys(plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
    let is_outer_using = |node: &LogicalPlan| matches!(node, LogicalPlan::Join(join) if join.join_constraint == JoinConstraint::Using && join.join_type.is_outer());
    if !options.sql_parser.collect_spans || !any_node(&plan, is_outer_using) {
        return Ok(plan);
    }
    Ok(plan.transform_down_with_subqueries(|node| with_merged_keys(node).map(Transformed::yes))?.data)
}

fn with_merged_keys(node: LogicalPlan) -> Result<LogicalPlan> {
    let keys: Vec<_> = node.inputs().into_iter().flat_map(keys_of).collect();
    let merged = |part: &Expr| {
        let column = unwritten(part)?;
        keys.iter().find(|key| key.copies.contains(column)).map(|key| key.value.clone())
    };
    let (kept, mut place) = (listed_by_table(&node, &keys)?, 0);
    let mend = |expression| {
        place += 1;
        if kept.contains(&(place - 1)) {
            Ok(Transformed::no(expression))
        } else {
            replace(expression, merged).map(Transformed::yes)
        }
    };
    let mut node = map_named(node, mend)?.data;
    if let LogicalPlan::Join(join) = &mut node {
        join.join_constraint = JoinConstraint::On;
    }
    Ok(node)
}

fn unwritten(part: &Expr) -> Option<&Column> {
    part.try_as_col().filter(|column| column.spans().first().is_none())
}

/// The rows of a FROM clause, under the nodes that pass all their columns on.
#[recursive::recursive]
fn joined_rows(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Filter(_) | LogicalPlan::Window(_) => joined_rows(plan.inputs()[0]),
        _ => plan,
    }
}

fn keys_of(plan: &LogicalPlan) -> Vec<Key> {
    let LogicalPlan::Join(join) = joined_rows(plan) else { return Vec::new() };
    let mut keys: Vec<_> = keys_of(&join.left).into_iter().chain(keys_of(&join.right)).collect();
    let merges = join.join_constraint == JoinConstraint::Using
        && (join.join_type.is_outer() || join.join_type == JoinType::Inner);
    for (left, right) in
        join.on.iter().filter(|_| merges).filter_map(|(left, right)| left.try_as_col().zip(right.try_as_col()))
    {
        let [left, right] = [left, right].map(|column| match keys.iter().position(|key| key.copies.contains(column)) {
            Some(place) => keys.remove(place),
            None => Key { copies: vec![column.clone()], value: column.clone().into() },
        });
        let value = match join.join_type {
            JoinType::Full => coalesce(vec![left.value, right.value]),
            JoinType::Right => right.value,
            _ => left.value,
        };
        keys.push(Key { copies: [left.copies, right.copies].concat(), value });
    }
    keys
}

/// The places in a SELECT list that come from `table.*`, whose columns have no place in the text either.
fn listed_by_table(node: &LogicalPlan, keys: &[Key]) -> Result<Vec<usize>> {
    let LogicalPlan::Projection(picks) = node else { return Ok(Vec::new()) };
    let (all, list) =
        (joined_rows(&picks.input).schema().columns(), picks.expr.iter().map(unwritten).collect::<Vec<_>>());
    let is_hidden =
        |column: &Column| keys.iter().any(|key| key.copies.contains(column) && key.copies.iter().min() != Some(column));
    let star: Vec<_> = all.iter().filter(|column| !is_hidden(column)).map(Some).collect();
    let mut places = Vec::new();
    for (place, column) in list.iter().enumerate().filter_map(|(place, column)| Some((place, (*column)?))) {
        let Some(key) = keys.iter().find(|key| key.copies.contains(column) && key.value.try_as_col() != Some(column))
        else {
            continue;
        };
        let is_within = |run: &[Option<&Column>]| {
            let start = run.iter().position(|own| *own == Some(column)).and_then(|offset| place.checked_sub(offset));
            start.is_some_and(|start| list[start..].starts_with(run))
        };
        let table: Vec<_> = all.iter().filter(|other| other.relation == column.relation).map(Some).collect();
        if is_within(&table) && (table == star || table.len() == 1 && key.copies[0] == *column && !is_within(&star)) {
            return not_impl_err!(
                "{column} could be its table's column or the key of USING here: join with ON, or use Session::sql"
            );
        }
        places.extend((is_within(&table) && !is_within(&star)).then_some(place));
    }
    Ok(places)
}
