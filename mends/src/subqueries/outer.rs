//! The rows of a query, to which its subqueries are joined one by one.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result, internal_datafusion_err};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, SubqueryAlias, binary_expr};

use super::domain::domain;
use super::flatten::{Flat, Flattener, outer_columns};
use super::names::{Unnester, first_name};
use crate::plans::{any_part, join, named, project, replace};

pub(super) struct Outer<'a> {
    pub unnester: &'a Unnester,
    pub rows: LogicalPlan,
    /// The rows before any subquery was joined.
    pub source: LogicalPlan,
}

/// A subquery without outer columns, under names that nothing else has.
#[derive(Clone)]
pub(super) struct Side {
    pub rows: LogicalPlan,
    /// Which of its rows belong to an outer row.
    pub conditions: Vec<Expr>,
    /// The subquery's own columns.
    pub values: Vec<Expr>,
}

impl<'a> Outer<'a> {
    pub fn new(unnester: &'a Unnester, rows: LogicalPlan) -> Self {
        Self { unnester, source: rows.clone(), rows }
    }

    pub fn is_used_by(&self, subquery: &Expr) -> bool {
        let is_ours = |column: &Column| self.rows.schema().has_column(column);
        any_part(subquery, |part| {
            let plan = match part {
                Expr::Column(column) => return is_ours(column),
                Expr::ScalarSubquery(subquery) => subquery,
                Expr::Exists(test) => &test.subquery,
                Expr::InSubquery(test) => &test.subquery,
                Expr::SetComparison(test) => &test.subquery,
                _ => return false,
            };
            outer_columns(&plan.subquery).iter().any(is_ours)
        })
    }

    /// The expression without its subqueries.
    pub fn value(&mut self, expression: Expr) -> Result<Expr> {
        let visit = |part: Expr| {
            Ok(match part {
                Expr::ScalarSubquery(subquery) => {
                    Transformed::yes(self.scalar(Arc::unwrap_or_clone(subquery.subquery))?)
                }
                _ if is_subquery(&part) => Transformed::yes(self.test(part, true)?),
                _ => Transformed::no(part),
            })
        };
        Ok(expression.transform_up(visit)?.data)
    }

    /// The same for a condition, where NULL and false are alike.
    pub fn truth(&mut self, condition: Expr) -> Result<Expr> {
        match condition {
            Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
                Ok(binary_expr(self.truth(*left)?, op, self.truth(*right)?))
            }
            Expr::InSubquery(_) | Expr::SetComparison(_) => {
                let condition = condition.map_children(|tested| self.value(tested).map(Transformed::yes))?.data;
                self.test(condition, false)
            }
            _ => self.value(condition),
        }
    }

    /// With `by_key`, the rows of an outer row are those with certain values in certain columns.
    pub fn flatten(&self, subquery: &LogicalPlan, by_key: bool) -> Result<Flat> {
        if let Some(flat) = self.lifted(subquery)?.filter(|flat| !by_key || flat.keys().is_some()) {
            return Ok(flat);
        }
        let schema = self.source.schema();
        let used: Vec<_> = outer_columns(subquery).into_iter().filter(|column| schema.has_column(column)).collect();
        let domain = Some((domain(&self.source, &used)?, used));
        let flat = Flattener { unnester: self.unnester, outer: schema, domain }.flatten(subquery)?;
        flat.ok_or_else(|| internal_datafusion_err!("a subquery could not be joined to its outer values"))
    }

    /// The subquery with its correlated conditions lifted out, if they can be.
    pub fn lifted(&self, subquery: &LogicalPlan) -> Result<Option<Flat>> {
        Flattener { unnester: self.unnester, outer: self.source.schema(), domain: None }.flatten(subquery)
    }

    pub fn side(&self, subquery: LogicalPlan, by_key: bool) -> Result<Side> {
        self.hidden(self.flatten(&subquery, by_key)?, &subquery.schema().columns())
    }

    pub fn hidden(&self, flat: Flat, values: &[Column]) -> Result<Side> {
        let mut columns = values.to_vec();
        for column in flat.linked_columns() {
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        let alias = self.unnester.fresh_alias();
        let name = |place: usize| format!("{}_{place}", first_name(&columns[place]));
        let hidden = |place: usize| Expr::Column(Column::new(Some(alias.clone()), name(place)));
        let picked = columns.iter().enumerate();
        let picked = picked.map(|(place, column)| named(column.clone().into(), &Column::new_unqualified(name(place))));
        let rows = SubqueryAlias::try_new(Arc::new(project(flat.rows, picked.collect())?), alias.clone())?;
        let conditions = flat.links.into_iter().map(|link| {
            replace(link, |part| match part {
                Expr::Column(column) => columns.iter().position(|known| known == column).map(hidden),
                _ => self.own_column(part),
            })
        });
        Ok(Side {
            rows: LogicalPlan::SubqueryAlias(rows),
            conditions: conditions.collect::<Result<_>>()?,
            values: (0..values.len()).map(hidden).collect(),
        })
    }

    /// The column, if the expression is a subquery's reference to one of ours.
    pub fn own_column(&self, part: &Expr) -> Option<Expr> {
        let Expr::OuterReferenceColumn(_, column) = part else { return None };
        self.source.schema().has_column(column).then(|| Expr::Column(column.clone()))
    }

    pub fn join(&mut self, kind: JoinType, side: Side, more: impl IntoIterator<Item = Expr>) -> Result<()> {
        let conditions = side.conditions.into_iter().chain(more).collect();
        self.rows = join(std::mem::take(&mut self.rows), kind, side.rows, conditions)?;
        Ok(())
    }
}

pub(super) fn is_subquery(expression: &Expr) -> bool {
    matches!(expression, Expr::ScalarSubquery(_) | Expr::Exists(_) | Expr::InSubquery(_) | Expr::SetComparison(_))
}
