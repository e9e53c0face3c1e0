//! Sees through a join's input to the stored table, or the merged join, that it filters and projects.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, DFSchemaRef};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, Join, LogicalPlan, TableScan, TryCast};
use merged_index_operators::{JoinInput, Relation};
use merged_index_provider::{JoinProvider, MergedIndexTableProvider, is_self_contained, provider_of};
use merged_index_storage::limits::MAX_MEMBERS;
use merged_index_storage::{ColumnId, Snapshot, Table, widens_losslessly};

use super::refusal::Refusal;

/// Putting nested projections into each other can double an expression at each level.
const MAX_EXPRESSION_NODES: usize = 1 << 16;

/// Merges a join that is an input of another.
pub(super) type Merger<'a> = &'a dyn Fn(&Join) -> Result<LogicalPlan, Refusal>;

#[derive(Clone)]
pub(super) struct Input {
    pub snapshot: Snapshot,
    /// A table is at its home, until an index is chosen.
    pub read: JoinInput,
    /// Names the columns of `read`.
    pub schema: DFSchemaRef,
    /// Filters that only DataFusion can evaluate, such as those with a scalar subquery. They are
    /// over the relation's columns, and must be applied above the join.
    pub postponed: Vec<Expr>,
    pub relation_schema: SchemaRef,
}

/// With `as_set`, it does not matter how often a row comes.
#[recursive::recursive]
pub(super) fn flatten(plan: &LogicalPlan, as_set: bool, merger: Option<Merger>) -> Result<Input, Refusal> {
    let flatten = |plan: &LogicalPlan| flatten(plan, as_set, merger);
    let input = match plan {
        LogicalPlan::TableScan(scan) => {
            let (snapshot, read) =
                scanned(scan).ok_or_else(|| format!("{} is not a stored table", scan.table_name.table()))?;
            if scan.fetch.is_some() {
                return Err("an input has a LIMIT".into());
            }
            let (schema, relation_schema) = (plan.schema().clone(), scan.source.schema());
            Input { snapshot: snapshot.clone(), read, schema, postponed: Vec::new(), relation_schema }
        }
        LogicalPlan::SubqueryAlias(alias) => flatten(&alias.input)?,
        LogicalPlan::Projection(projection) => flatten(&projection.input)?.project(&projection.expr)?,
        LogicalPlan::Filter(filter) => flatten(&filter.input)?.filter(&filter.predicate)?,
        LogicalPlan::Aggregate(distinct)
            if as_set
                && distinct.aggr_expr.is_empty()
                && !distinct.group_expr.iter().any(|group| matches!(group, Expr::GroupingSet(_))) =>
        {
            flatten(&distinct.input)?.project(&distinct.group_expr)?
        }
        LogicalPlan::Limit(_) | LogicalPlan::Sort(_) => return Err("an input has a LIMIT or an ORDER BY".into()),
        LogicalPlan::Aggregate(_) | LogicalPlan::Distinct(_) => return Err("an input is aggregated".into()),
        LogicalPlan::Window(_) => return Err("an input has a window function".into()),
        LogicalPlan::Join(join) => flatten(&merger.ok_or("an input is itself a join")?(join)?)?,
        _ => return Err("an input does more than filter and project one table".into()),
    };
    Ok(Input { schema: plan.schema().clone(), ..input })
}

fn scanned(scan: &TableScan) -> Option<(&Snapshot, JoinInput)> {
    if let Some(JoinProvider { request, snapshot, .. }) = provider_of(&*scan.source) {
        let column = |field: &FieldRef| Expr::Column(Column::new_unqualified(field.name()));
        let columns = scan.projected_schema.fields().iter().map(column).collect();
        return Some((snapshot, JoinInput { relation: Relation::Join(request.clone()), filters: Vec::new(), columns }));
    }
    let table = provider_of::<MergedIndexTableProvider>(&*scan.source)?;
    let (snapshot, read) = (table.snapshot()?, table.read(scan.projection.as_ref(), &scan.filters));
    Some((snapshot, JoinInput::of_member(snapshot.catalog().home(table.table()), read)))
}

/// Adds the stored tables of a plan that has nothing else to keep its joins from being merged. Else, and past
/// the most that one join can have, it is `None`.
#[recursive::recursive]
pub(super) fn list_tables<'a>(plan: &'a LogicalPlan, tables: &mut Vec<(&'a Snapshot, Arc<Table>)>) -> Option<()> {
    use LogicalPlan::*;
    match plan {
        TableScan(scan) => {
            let (snapshot, read) = scanned(scan)?;
            tables.extend(read.tables().into_iter().map(|(_, read)| (snapshot, read.table)));
        }
        Aggregate(groups) if !groups.aggr_expr.is_empty() => return None,
        // The right input first, since a long chain is deep on the left.
        SubqueryAlias(_) | Projection(_) | Filter(_) | Aggregate(_) | Join(_) => {
            plan.inputs().into_iter().rev().try_for_each(|input| list_tables(input, tables))?
        }
        _ => return None,
    }
    (tables.len() <= MAX_MEMBERS).then_some(())
}

impl Input {
    /// `None` if it is a join.
    pub fn table(&self) -> Option<&Arc<Table>> {
        if let Relation::Member(_, table) = &self.read.relation { Some(table) } else { None }
    }

    /// The table's number, and its column, that `expression` is, but for casts that keep all values apart.
    pub fn key_column(&self, expression: &Expr) -> Option<(usize, ColumnId)> {
        self.read.origin(&self.over_relation(expression).ok()?)
    }

    fn project(mut self, expressions: &[Expr]) -> Result<Self, Refusal> {
        let columns =
            expressions.iter().map(|expression| self.over_relation(expression)).collect::<Result<Vec<_>, _>>()?;
        if !columns.iter().all(is_self_contained) {
            return Err("an input computes a column with a volatile function or a subquery".into());
        }
        // A computed column may rely on a postponed filter not to fail.
        if !self.postponed.is_empty() && columns.iter().any(|column| !matches!(column, Expr::Column(_))) {
            return Err("an input computes a column after a filter with a subquery".into());
        }
        self.read.columns = columns;
        Ok(self)
    }

    fn filter(mut self, predicate: &Expr) -> Result<Self, Refusal> {
        if predicate.is_volatile() {
            return Err("an input has a filter with a volatile function".into());
        }
        let predicate = self.over_relation(predicate)?;
        let (own, postponed): (Vec<_>, Vec<_>) = split_conjunction(&predicate)
            .into_iter()
            .cloned()
            .partition(|part| self.postponed.is_empty() && is_self_contained(part));
        self.read.filters.extend(conjunction(own));
        self.postponed.extend(postponed);
        Ok(self)
    }

    fn over_relation(&self, expression: &Expr) -> Result<Expr, Refusal> {
        let rewritten = expression.clone().transform_up(|node| {
            Ok(match node {
                Expr::Column(column) => {
                    Transformed::yes(self.read.columns[self.schema.index_of_column(&column)?].clone())
                }
                Expr::Alias(alias) => Transformed::yes(*alias.expr),
                other => Transformed::no(other),
            })
        });
        let rewritten = rewritten.map_err(|error| error.to_string())?.data;
        let mut nodes = 0;
        let count = |_: &Expr| {
            nodes += 1;
            Ok(if nodes > MAX_EXPRESSION_NODES { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        };
        match rewritten.apply(count) {
            Ok(TreeNodeRecursion::Continue) => Ok(rewritten),
            _ => Err("an input's expressions are too large".into()),
        }
    }
}

pub(super) fn without_widening<'a>(expression: &'a Expr, schema: &DFSchema) -> &'a Expr {
    let widens = |inner: &Expr, to: &DataType| inner.get_type(schema).is_ok_and(|from| widens_losslessly(&from, to));
    match expression {
        Expr::Alias(alias) => without_widening(&alias.expr, schema),
        Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field })
            if widens(expr, field.data_type()) =>
        {
            without_widening(expr, schema)
        }
        other => other,
    }
}
