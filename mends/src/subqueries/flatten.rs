//! Takes the outer columns out of a subquery, so that it can be run once for all outer rows.
//!
//! Where it is safe, the correlated conditions are lifted to the top. Otherwise the subquery's
//! tables are joined to the distinct outer values, which every operator then treats as a key
//! (Neumann and Kemper, "Unnesting Arbitrary Queries").

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, JoinType, NullEquality, Result, not_impl_err};
use datafusion::functions::expr_fn::coalesce;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Distinct, DistinctOn, Expr, ExprFunctionExt, ExprSchemable, Join, Limit, LogicalPlan,
    Operator, SortExpr, SubqueryAlias, Union, Window, binary_expr, cast, lit,
};
use merged_index_storage::widens_losslessly;

use super::names::Unnester;
use crate::plans::{
    aggregate, any_node, any_part, columns_of, expressions_of, filter, join, map_named, named, node_has, project,
    replace,
};

/// The subquery's result for an outer row is those of `rows` that pass all `links`.
pub(super) struct Flat {
    /// The subquery's columns, and perhaps more.
    pub rows: LogicalPlan,
    pub links: Vec<Expr>,
}

impl Flat {
    /// The columns that the links fix, if each link fixes one.
    pub fn keys(&self) -> Option<Vec<Column>> {
        let schema = self.rows.schema();
        let key = |link: &Expr| {
            let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq | Operator::IsNotDistinctFrom, right }) = link
            else {
                return None;
            };
            [(left, right), (right, left)].into_iter().find_map(|(inner, outer)| {
                let (own, other) = (inner.get_type(schema).ok()?, outer.get_type(schema).ok()?);
                // A comparison in another type could make two keys equal.
                let is_exact = widens_losslessly(&own, &other) || own.is_integer() && other.is_integer();
                inner.try_as_col().filter(|_| is_exact && !outer.any_column_refs() && !outer.is_volatile()).cloned()
            })
        };
        self.links.iter().map(key).collect::<Option<Vec<_>>>().map(distinct)
    }

    pub fn linked_columns(&self) -> Vec<Column> {
        let mut columns = Vec::new();
        for link in &self.links {
            any_part(link, |part| {
                columns.extend(part.try_as_col().cloned());
                false
            });
        }
        distinct(columns)
    }

    fn renamed(rows: LogicalPlan, links: Vec<Expr>, from: &[Column], to: &[Expr]) -> Result<Self> {
        let rename = |part: &Expr| from.iter().position(|old| part.try_as_col() == Some(old)).map(|at| to[at].clone());
        Ok(Self { rows, links: links.into_iter().map(|link| replace(link, rename)).collect::<Result<_>>()? })
    }
}

fn distinct(columns: Vec<Column>) -> Vec<Column> {
    let is_first = |(place, column): &(usize, &Column)| !columns[..*place].contains(column);
    columns.iter().enumerate().filter(is_first).map(|(_, column)| column.clone()).collect()
}

/// The outer columns that the plan uses, of any enclosing query.
pub(super) fn outer_columns(plan: &LogicalPlan) -> Vec<Column> {
    let mut columns = Vec::new();
    any_node(plan, |node| {
        node_has(node, |part| {
            if let Expr::OuterReferenceColumn(_, column) = part {
                columns.push(column.clone());
            }
            false
        })
    });
    distinct(columns)
}

pub(super) struct Flattener<'a> {
    pub unnester: &'a Unnester,
    pub outer: &'a DFSchema,
    /// The distinct outer values and their columns. Without them, conditions can only be lifted.
    pub domain: Option<(LogicalPlan, Vec<Column>)>,
}

/// Gives up lifting.
macro_rules! or_none {
    ($value:expr) => {
        match $value {
            Some(value) => value,
            None => return Ok(None),
        }
    };
}

impl Flattener<'_> {
    /// `None` only without a domain. With one, the links are one for each outer column, in order.
    #[recursive::recursive]
    pub fn flatten(&self, plan: &LogicalPlan) -> Result<Option<Flat>> {
        if !self.is_correlated(plan) {
            return self.for_each_outer_value(plan.clone()).map(Some);
        }
        match plan {
            LogicalPlan::Join(node) => return self.join(node),
            LogicalPlan::Union(node) => return self.union(node),
            LogicalPlan::Limit(node) => return self.limit(node),
            _ => {}
        }
        let [input] = plan.inputs()[..] else { return self.refuse(plan) };
        let input = or_none!(self.flatten(input)?);
        if let (LogicalPlan::Filter(node), None) = (plan, &self.domain) {
            let (links, plain) = self.split(node.predicate.clone());
            return Ok(Some(Flat { rows: filter(input.rows, plain)?, links: [input.links, links].concat() }));
        }
        let node = or_none!(self.bound(plan.clone(), &input)?);
        Ok(Some(match node {
            LogicalPlan::Filter(node) => Flat { rows: filter(input.rows, vec![node.predicate])?, ..input },
            LogicalPlan::Projection(node) => self.project(input, node.expr)?,
            LogicalPlan::SubqueryAlias(node) => self.alias(input, &node)?,
            LogicalPlan::Sort(node) if node.fetch.is_none() => input,
            LogicalPlan::Subquery(_) => input,
            LogicalPlan::Aggregate(node) => or_none!(self.aggregate(input, node)?),
            LogicalPlan::Window(node) => or_none!(window(input, node)?),
            LogicalPlan::Distinct(node) => or_none!(self.distinct(input, node)?),
            LogicalPlan::Unnest(mut node) if input.linked_columns().iter().all(|c| !node.exec_columns.contains(c)) => {
                node.input = Arc::new(input.rows);
                Flat { rows: LogicalPlan::Unnest(node).recompute_schema()?, links: input.links }
            }
            _ => return self.refuse(plan),
        }))
    }

    fn refuse(&self, plan: &LogicalPlan) -> Result<Option<Flat>> {
        or_none!(&self.domain);
        not_impl_err!("a subquery cannot use outer columns in or under {}", plan.display())
    }

    fn is_outer(&self, part: &Expr) -> bool {
        matches!(part, Expr::OuterReferenceColumn(_, column) if self.outer.has_column(column))
    }

    fn is_correlated(&self, plan: &LogicalPlan) -> bool {
        any_node(plan, |node| node_has(node, |part| self.is_outer(part)))
    }

    /// The correlated parts of a condition, and the others.
    fn split(&self, condition: Expr) -> (Vec<Expr>, Vec<Expr>) {
        split_conjunction_owned(condition).into_iter().partition(|part| any_part(part, |part| self.is_outer(part)))
    }

    fn for_each_outer_value(&self, rows: LogicalPlan) -> Result<Flat> {
        if self.domain.is_none() {
            return Ok(Flat { rows, links: Vec::new() });
        }
        let values = self.outer_values()?;
        Ok(Flat { rows: join(values.rows, JoinType::Inner, rows, Vec::new())?, links: values.links })
    }

    fn outer_values(&self) -> Result<Flat> {
        let (rows, columns) = self.domain.clone().unwrap_or_default();
        let (mut picked, mut links) = (Vec::new(), Vec::new());
        for column in columns {
            let (name, field) =
                (self.unnester.second_name(&column), self.outer.qualified_field_from_column(&column)?.1);
            picked.push(named(column.clone().into(), &name));
            links.push(same(name.into(), Expr::OuterReferenceColumn(field.clone(), column)));
        }
        Ok(Flat { rows: project(rows, picked)?, links })
    }

    /// Makes the node read the outer values from its input.
    fn bound(&self, node: LogicalPlan, input: &Flat) -> Result<Option<LogicalPlan>> {
        if !node_has(&node, |part| self.is_outer(part)) {
            return Ok(Some(node));
        }
        or_none!(&self.domain);
        Ok(Some(map_named(node, |expression| self.bind(expression, input).map(Transformed::yes))?.data))
    }

    fn bind(&self, expression: Expr, input: &Flat) -> Result<Expr> {
        let keys = input.linked_columns();
        replace(expression, |part| {
            let Expr::OuterReferenceColumn(_, column) = part else { return None };
            let place = self.domain.as_ref()?.1.iter().position(|known| known == column)?;
            Some(keys[place].clone().into())
        })
    }

    fn project(&self, input: Flat, mut expressions: Vec<Expr>) -> Result<Flat> {
        let linked = input.linked_columns();
        let mut names = Vec::new();
        for column in &linked {
            let name = self.unnester.second_name(column);
            expressions.push(named(column.clone().into(), &name));
            names.push(name.into());
        }
        Flat::renamed(project(input.rows, expressions)?, input.links, &linked, &names)
    }

    fn alias(&self, input: Flat, node: &SubqueryAlias) -> Result<Flat> {
        let input = self.project(input, columns_of(&node.input))?;
        let before = input.rows.schema().columns();
        let rows = LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(Arc::new(input.rows), node.alias.clone())?);
        let after = columns_of(&rows);
        Flat::renamed(rows, input.links, &before, &after)
    }

    fn distinct(&self, input: Flat, node: Distinct) -> Result<Option<Flat>> {
        let keys = expressions_of(&or_none!(input.keys()));
        Ok(Some(match node {
            Distinct::All(before) => {
                let Flat { rows, links } = self.project(input, columns_of(&before))?;
                Flat { rows: LogicalPlan::Distinct(Distinct::All(Arc::new(rows))), links }
            }
            Distinct::On(node) => {
                let Flat { rows: LogicalPlan::Projection(picks), links } = self.project(input, node.select_expr)?
                else {
                    return Ok(None);
                };
                let order = keys.iter().map(|key| key.clone().sort(true, false));
                let order = node.sort_expr.map(|own| order.chain(own).collect());
                let node = DistinctOn::try_new([keys, node.on_expr].concat(), picks.expr, order, picks.input)?;
                Flat { rows: LogicalPlan::Distinct(Distinct::On(node)), links }
            }
        }))
    }

    fn aggregate(&self, input: Flat, node: Aggregate) -> Result<Option<Flat>> {
        let has_sets = node.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_)));
        if !has_sets && !node.group_expr.is_empty() {
            let input = self.project_all(input)?;
            let keys = [node.group_expr, expressions_of(&or_none!(input.keys()))].concat();
            return Ok(Some(Flat { rows: aggregate(input.rows, keys, node.aggr_expr)?, links: input.links }));
        }
        or_none!(&self.domain);
        if has_sets {
            return not_impl_err!("a subquery cannot use outer columns under ROLLUP, CUBE or GROUPING SETS");
        }
        // An outer value without rows still gets its aggregates, over a padded row that they all pass by.
        let (values, is_row) = (self.outer_values()?, self.unnester.fresh_column());
        let rows = project(input.rows.clone(), [columns_of(&input.rows), vec![named(lit(true), &is_row)]].concat())?;
        let (keys, inner_keys) = (expressions_of(&values.linked_columns()), expressions_of(&input.linked_columns()));
        let rows = join(values.rows, JoinType::Left, rows, all_same(&keys, &inner_keys))?;
        let guarded = node.aggr_expr.into_iter().zip(node.schema.columns()).map(|(call, name)| {
            let mut call = call.unalias_nested().data;
            if let Expr::AggregateFunction(call) = &mut call {
                let own = call.params.filter.take().map(|own| *own);
                call.params.filter =
                    Some(Box::new(own.into_iter().fold(Expr::from(is_row.clone()).is_not_null(), Expr::and)));
            }
            named(call, &name)
        });
        Ok(Some(Flat { rows: aggregate(rows, keys, guarded.collect())?, links: values.links }))
    }

    /// Gives the linked columns second names, which no operator above has a use for.
    fn project_all(&self, input: Flat) -> Result<Flat> {
        let columns = columns_of(&input.rows);
        self.project(input, columns)
    }

    fn limit(&self, node: &Limit) -> Result<Option<Flat>> {
        let (input, order) = or_none!(self.ordered(&node.input)?);
        let keys = expressions_of(&or_none!(input.keys()));
        let bounds = node.skip.iter().chain(&node.fetch);
        if bounds.into_iter().any(|bound| any_part(bound, |part| self.is_outer(part))) {
            return self.refuse(&LogicalPlan::Limit(node.clone()));
        }
        let place = self.unnester.fresh_column();
        let numbering = row_number().partition_by(keys);
        let numbering = if order.is_empty() { numbering } else { numbering.order_by(order) }.build()?;
        let rows = LogicalPlan::Window(Window::try_new(vec![named(numbering, &place)], Arc::new(input.rows))?);
        // A bound that is NULL is no bound.
        let skip = node.skip.as_ref().map(|skip| coalesce(vec![*skip.clone(), lit(0i64)]));
        let place = cast(place.into(), DataType::Int64);
        let after = skip.iter().map(|skip| place.clone().gt(skip.clone()));
        let end = node.fetch.iter().map(|fetch| skip.iter().cloned().fold(*fetch.clone(), |end, skip| end + skip));
        let before = end.map(|end| place.clone().lt_eq(end.clone()).or(end.is_null()));
        Ok(Some(Flat { rows: filter(rows, after.chain(before).collect())?, links: input.links }))
    }

    /// The input of a limit, with the columns by which it is sorted.
    fn ordered(&self, plan: &LogicalPlan) -> Result<Option<(Flat, Vec<SortExpr>)>> {
        match plan {
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => {
                let input = or_none!(self.flatten(&sort.input)?);
                let LogicalPlan::Sort(sort) = or_none!(self.bound(plan.clone(), &input)?) else { return Ok(None) };
                Ok(Some((input, sort.expr)))
            }
            // It drops the columns that only ORDER BY uses, and they are kept instead.
            LogicalPlan::Projection(picks)
                if matches!(*picks.input, LogicalPlan::Sort(_))
                    && picks.expr.iter().all(|e| e.try_as_col().is_some()) =>
            {
                self.ordered(&picks.input)
            }
            LogicalPlan::Distinct(Distinct::On(node)) if node.sort_expr.is_some() => self.refuse(plan).map(|_| None),
            _ => Ok(self.flatten(plan)?.map(|input| (input, Vec::new()))),
        }
    }

    fn union(&self, node: &Union) -> Result<Option<Flat>> {
        or_none!(&self.domain);
        let (mut inputs, mut first) = (Vec::new(), None);
        for input in &node.inputs {
            let columns = columns_of(input).into_iter().zip(node.schema.columns());
            let flat =
                self.project(or_none!(self.flatten(input)?), columns.map(|(own, name)| named(own, &name)).collect())?;
            first.get_or_insert((flat.rows.schema().columns(), flat.links));
            inputs.push(Arc::new(flat.rows));
        }
        let (before, links) = or_none!(first);
        let rows = LogicalPlan::Union(Union::try_new_with_loose_types(inputs)?);
        let after = columns_of(&rows);
        Flat::renamed(rows, links, &before, &after).map(Some)
    }

    fn join(&self, node: &Join) -> Result<Option<Flat>> {
        use JoinType::*;
        let operator = match node.null_equality {
            NullEquality::NullEqualsNothing => Operator::Eq,
            NullEquality::NullEqualsNull => Operator::IsNotDistinctFrom,
        };
        let pairs = node.on.iter().map(|(left, right)| binary_expr(left.clone(), operator, right.clone()));
        let conditions: Vec<_> = pairs.chain(node.filter.clone()).collect();
        let follows_left = matches!(node.join_type, Inner | Left | LeftSemi | LeftAnti | LeftMark);
        let left = or_none!(self.flatten(&node.left)?);
        if self.domain.is_none() {
            let right = or_none!(self.flatten(&node.right)?);
            let (links, plain) = conjunction(conditions).map(|all| self.split(all)).unwrap_or_default();
            let inner_links = [right.links, links].concat();
            if node.null_aware || !follows_left || node.join_type != Inner && !inner_links.is_empty() {
                return Ok(None);
            }
            let rows = join(left.rows, node.join_type, right.rows, plain)?;
            return Ok(Some(Flat { rows, links: [left.links, inner_links].concat() }));
        }
        let (left_keys, kind) = (expressions_of(&left.linked_columns()), node.join_type);
        let mut conditions = conditions.into_iter().map(|part| self.bind(part, &left)).collect::<Result<Vec<_>>>()?;
        if node.null_aware {
            conditions = conditions.into_iter().map(Expr::is_not_false).collect();
        }
        if follows_left && !self.is_correlated(&node.right) {
            let rows = join(left.rows, kind, LogicalPlan::clone(&node.right), conditions)?;
            return Ok(Some(Flat { rows, links: left.links }));
        }
        let right = or_none!(self.flatten(&node.right)?);
        let right_keys = expressions_of(&right.linked_columns());
        conditions.extend(all_same(&left_keys, &right_keys));
        let rows = join(left.rows, kind, right.rows, conditions)?;
        if kind != Full {
            return Ok(Some(Flat { rows, links: if follows_left { left.links } else { right.links } }));
        }
        let names: Vec<_> = left_keys.iter().map(|_| self.unnester.fresh_column()).collect();
        let either = left_keys.iter().zip(right_keys).zip(&names);
        let either = either.map(|((left, right), name)| named(coalesce(vec![left.clone(), right]), name));
        let columns = columns_of(&rows).into_iter().chain(either).collect();
        let before: Vec<_> = left_keys.iter().filter_map(|key| key.try_as_col().cloned()).collect();
        Flat::renamed(project(rows, columns)?, left.links, &before, &expressions_of(&names)).map(Some)
    }
}

fn window(input: Flat, node: Window) -> Result<Option<Flat>> {
    let keys = expressions_of(&or_none!(input.keys()));
    let names = node.schema.columns().split_off(node.schema.fields().len() - node.window_expr.len());
    let calls = node.window_expr.into_iter().zip(names).map(|(call, name)| {
        let call = call.transform_down(|mut part| {
            if let Expr::WindowFunction(call) = &mut part {
                call.params.partition_by.extend(keys.clone());
            }
            Ok(Transformed::yes(part))
        });
        Ok(named(call?.data, &name))
    });
    let rows = LogicalPlan::Window(Window::try_new(calls.collect::<Result<_>>()?, Arc::new(input.rows))?);
    Ok(Some(Flat { rows, links: input.links }))
}

pub(super) fn same(left: Expr, right: Expr) -> Expr {
    binary_expr(left, Operator::IsNotDistinctFrom, right)
}

fn all_same(left: &[Expr], right: &[Expr]) -> Vec<Expr> {
    left.iter().zip(right).map(|(left, right)| same(left.clone(), right.clone())).collect()
}
