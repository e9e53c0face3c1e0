//! Turns subqueries into joins, before DataFusion's own rules can.
//!
//! Those rules forget NULL in `NOT IN` (apache/datafusion#25347, #21309), lift a correlated filter
//! over an aggregate or an outer join (#24960, #25507), confuse the two tables of `ANY` and `ALL`,
//! and refuse most subqueries outside WHERE. Only uncorrelated scalar subqueries are left to them.

mod domain;
mod flatten;
mod names;
mod outer;
mod predicates;
mod scalar;

use std::cell::Cell;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, FunctionalDependencies, JoinType, Result, Spans, not_impl_err};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, LogicalPlanBuilder, Projection, Subquery, Union, Values};

use names::{Unnester, first_free_number};
use outer::{Outer, is_subquery};
pub use predicates::ROW_ALIAS;
pub use scalar::OnlyRow;

use crate::plans::{
    Rewritten, any_node, any_part, columns_of, expressions_of, filter, join, lateral_input, map_named, named, node_has,
    project,
};

pub fn unnest(plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
    if !any_node(&plan, |node| matches!(node, LogicalPlan::Subquery(_))) {
        return Ok(plan);
    }
    let unnester = Unnester {
        next: Cell::new(first_free_number(&plan)),
        runs_scalars: options.optimizer.enable_physical_uncorrelated_scalar_subquery,
    };
    let plan = plan.transform_up_with_subqueries(|node| unnester.unnest_node(node))?.data;
    let mut stray = None;
    any_node(&plan, |node| {
        node_has(node, |part| {
            stray = if let Expr::OuterReferenceColumn(_, column) = part { Some(column.clone()) } else { None };
            stray.is_some()
        })
    });
    match stray {
        Some(column) => {
            not_impl_err!("a subquery cannot use the outer column {column} here: compute it in a SELECT list")
        }
        None => Ok(plan),
    }
}

/// A LATERAL item with outer columns has no keys, as they hold for one outer row only. It is wrapped
/// as the SQL planner would wrap it, if that will overlook them.
pub fn mark_lateral(item: LogicalPlan) -> Result<LogicalPlan> {
    if flatten::outer_columns(&item).is_empty() {
        return Ok(item);
    }
    let schema = DFSchema::clone(item.schema()).with_functional_dependencies(FunctionalDependencies::empty())?;
    let item = LogicalPlan::Projection(Projection::new_from_schema(Arc::new(item), Arc::new(schema)));
    if !item.all_out_ref_exprs().is_empty() {
        return Ok(item);
    }
    Ok(LogicalPlan::Subquery(Subquery { subquery: Arc::new(item), outer_ref_columns: Vec::new(), spans: Spans::new() }))
}

impl Unnester {
    fn unnest_node(&self, node: LogicalPlan) -> Rewritten<LogicalPlan> {
        if let LogicalPlan::Join(lateral) = &node
            && let Some(right) = lateral_input(&lateral.right)
        {
            return self.lateral_join(lateral, right).map(Transformed::yes);
        }
        if !node_has(&node, is_subquery) {
            return Ok(Transformed::no(node));
        }
        let columns = columns_of(&node);
        let unnested = match node {
            LogicalPlan::Filter(node) => self.filtered(Arc::unwrap_or_clone(node.input), node.predicate)?,
            LogicalPlan::Join(node) => self.joined(node)?,
            LogicalPlan::Values(values) => self.values(values)?,
            LogicalPlan::Projection(_)
            | LogicalPlan::Aggregate(_)
            | LogicalPlan::Window(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Distinct(_) => self.computed(node)?,
            other => return Ok(Transformed::no(other)),
        };
        Ok(Transformed::yes(if columns_of(&unnested) == columns { unnested } else { project(unnested, columns)? }))
    }

    fn computed(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        let mut outer = Outer::new(self, node.inputs()[0].clone());
        let node = map_named(node, |expression| outer.value(expression).map(Transformed::yes))?.data;
        node.map_children(|_| Ok(Transformed::yes(outer.rows.clone())))?.data.recompute_schema()
    }

    /// Plain conditions go first, so that fewer rows ask the subqueries.
    fn filtered(&self, input: LogicalPlan, condition: Expr) -> Result<LogicalPlan> {
        let (asking, plain): (Vec<_>, _) =
            split_conjunction_owned(condition).into_iter().partition(|part| any_part(part, is_subquery));
        let (volatile, plain): (Vec<_>, _) = plain.into_iter().partition(Expr::is_volatile);
        let mut outer = Outer::new(self, filter(input, plain)?);
        let mut rest = Vec::new();
        for condition in asking {
            rest.extend(outer.keep_where(condition)?);
        }
        let rest = rest.into_iter().map(|condition| outer.truth(condition)).collect::<Result<Vec<_>>>()?;
        filter(outer.rows, [rest, volatile].concat())
    }

    fn joined(&self, mut node: Join) -> Result<LogicalPlan> {
        let Some(condition) = node.filter.take() else { return Ok(LogicalPlan::Join(node)) };
        if node.join_type == JoinType::Inner {
            return self.filtered(LogicalPlan::Join(node), condition);
        }
        let mut sides = [&node.left, &node.right].map(|side| Outer::new(self, LogicalPlan::clone(side)));
        let condition = condition.transform_up(|part| {
            if !is_subquery(&part) {
                return Ok(Transformed::no(part));
            }
            match sides.each_ref().map(|side| side.is_used_by(&part)) {
                [true, true] => {
                    not_impl_err!("a subquery in the ON of an outer join can use the columns of one side only")
                }
                [_, uses_right] => sides[usize::from(uses_right)].value(part).map(Transformed::yes),
            }
        })?;
        let [left, right] = sides.map(|side| Arc::new(side.rows));
        LogicalPlan::Join(Join { left, right, filter: Some(condition.data), ..node }).recompute_schema()
    }

    fn lateral_join(&self, node: &Join, right: &LogicalPlan) -> Result<LogicalPlan> {
        if !matches!(node.join_type, JoinType::Inner | JoinType::Left) {
            return not_impl_err!("LATERAL works with inner and left joins only");
        }
        let outer = Outer::new(self, LogicalPlan::clone(&node.left));
        let side = outer.side(right.clone(), false)?;
        let names = node.right.schema().columns();
        let own = side.values.iter().zip(&names).map(|(value, name)| named(value.clone(), name));
        let right = project(side.rows.clone(), own.chain(columns_of(&side.rows)).collect())?;
        let conditions = node.on.iter().map(|(left, right)| left.clone().eq(right.clone())).chain(node.filter.clone());
        let joined = join(outer.rows, node.join_type, right, conditions.chain(side.conditions).collect())?;
        project(self.unnest_node(joined)?.data, expressions_of(&node.schema.columns()))
    }

    /// Each row becomes a query of its own.
    fn values(&self, Values { schema, values }: Values) -> Result<LogicalPlan> {
        let row = |row: Vec<Expr>| {
            let columns = row.into_iter().zip(schema.columns()).map(|(value, name)| named(value, &name)).collect();
            Ok(Arc::new(self.unnest_node(project(LogicalPlanBuilder::empty(true).build()?, columns)?)?.data))
        };
        let mut rows = values.into_iter().map(row).collect::<Result<Vec<_>>>()?;
        if rows.len() == 1 {
            return Ok(Arc::unwrap_or_clone(rows.remove(0)));
        }
        Union::try_new_with_loose_types(rows).map(LogicalPlan::Union)
    }
}
