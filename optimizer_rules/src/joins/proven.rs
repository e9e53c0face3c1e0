//! Removes a join that a foreign key makes needless: each row with a key has exactly one parent, so if the
//! query wants no more of that parent than its key, and does not filter it, the parent need not be read.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, ExprSchemable, Filter, Join, LogicalPlan, Projection, TableScan, cast};
use merged_index_mends::unaliased;
use merged_index_provider::{MergedIndexTableProvider, provider_of};
use merged_index_storage::{ColumnId, Constraint, Timing};

use super::flatten::without_widening;

pub(crate) fn remove_proven_joins(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up_with_subqueries(|node| {
        let LogicalPlan::Join(join) = &node else { return Ok(Transformed::no(node)) };
        let sides: &[bool] = match join.join_type {
            _ if join.filter.is_some() || join.null_equality == NullEquality::NullEqualsNull => &[],
            JoinType::Inner => &[true, false],
            JoinType::LeftSemi => &[true],
            JoinType::RightSemi => &[false],
            _ => &[],
        };
        let shorter = sides.iter().find_map(|&child_is_left| without_parent(join, child_is_left));
        Ok(shorter.map_or(Transformed::no(node), Transformed::yes))
    })
}

fn without_parent(join: &Join, child_is_left: bool) -> Option<LogicalPlan> {
    let (child, parent) = if child_is_left { (&join.left, &join.right) } else { (&join.right, &join.left) };
    let parents = whole_table(parent)?;
    let (snapshot, parent_id) = (table_of(parents)?.snapshot()?, table_of(parents)?.table().id);
    snapshot.catalog().references_to(parent_id).next()?;

    let (mut keys, mut pairs, mut children) = (Vec::new(), Vec::new(), None);
    for (left, right) in &join.on {
        let (own, other) = if child_is_left { (left, right) } else { (right, left) };
        let (own, other) = (without_widening(own, child.schema()), without_widening(other, parent.schema()));
        let (scan, column) = source_of(child, own.try_as_col()?)?;
        std::ptr::eq(*children.get_or_insert(scan), scan).then_some(())?;
        pairs.push((column, source_of(parent, other.try_as_col()?)?.1));
        keys.push((own, other));
    }
    let children = table_of(children?)?;
    let proves = |constraint: &Constraint| {
        let Some(key) = constraint.foreign_key().filter(|key| key.parent == parent_id) else { return false };
        let declared: Vec<_> = constraint.columns.iter().copied().zip(key.parent_columns.iter().copied()).collect();
        constraint.is_validated
            && constraint.timing == Timing::Immediate
            && declared.iter().all(|pair| pairs.contains(pair))
            && pairs.iter().all(|pair| declared.contains(pair))
    };
    (Arc::ptr_eq(children.connection(), table_of(parents)?.connection())
        && children.table().constraints.iter().any(proves))
    .then_some(())?;

    let value = |column: Column| {
        if child.schema().has_column(&column) {
            return Some(Expr::Column(column));
        }
        let (own, other) = keys.iter().find(|(_, other)| other.try_as_col() == Some(&column))?;
        // Floats can be equal and not alike.
        let to = other.get_type(parent.schema()).ok().filter(|own| !own.is_floating())?;
        let own = if own.get_type(child.schema()).ok()? == to { (*own).clone() } else { cast((*own).clone(), to) };
        Some(own.alias_qualified(column.relation, column.name))
    };
    let values = join.schema.columns().into_iter().map(value).collect::<Option<_>>()?;
    let rows =
        Filter::try_new(conjunction(keys.iter().map(|(own, _)| (*own).clone().is_not_null()))?, child.clone()).ok()?;
    Projection::try_new(values, Arc::new(LogicalPlan::Filter(rows))).ok().map(LogicalPlan::Projection)
}

fn table_of(scan: &TableScan) -> Option<&MergedIndexTableProvider> {
    provider_of(&*scan.source)
}

/// The scan, if `plan` has each of a table's rows once.
fn whole_table(mut plan: &LogicalPlan) -> Option<&TableScan> {
    loop {
        plan = match plan {
            LogicalPlan::TableScan(scan) => return (scan.filters.is_empty() && scan.fetch.is_none()).then_some(scan),
            LogicalPlan::SubqueryAlias(alias) => &alias.input,
            LogicalPlan::Projection(projection) => &projection.input,
            _ => return None,
        };
    }
}

/// The stored column whose values `column` has, where it is not NULL.
#[recursive::recursive]
fn source_of<'a>(plan: &'a LogicalPlan, column: &Column) -> Option<(&'a TableScan, ColumnId)> {
    let place = plan.schema().maybe_index_of_column(column)?;
    match plan {
        LogicalPlan::TableScan(scan) => Some((scan, table_of(scan)?.table().column(&column.name).ok()?)),
        LogicalPlan::SubqueryAlias(alias) => {
            source_of(&alias.input, &alias.input.schema().qualified_field(place).into())
        }
        LogicalPlan::Projection(projection) => {
            source_of(&projection.input, unaliased(&projection.expr[place]).try_as_col()?)
        }
        LogicalPlan::Filter(_) | LogicalPlan::Join(_) => {
            plan.inputs().into_iter().find_map(|input| source_of(input, column))
        }
        _ => None,
    }
}
