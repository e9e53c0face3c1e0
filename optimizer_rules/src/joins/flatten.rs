//! Sees through a join's input to the stored table that it filters and projects.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DFSchemaRef};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, TryCast};
use merged_index_operators::{TableRead, column_named};
use merged_index_provider::{JoinProvider, MergedIndexTableProvider, is_self_contained, provider_of};
use merged_index_storage::{ColumnId, Snapshot, widens_losslessly};

use super::Refusal;

/// Putting nested projections into each other can double an expression at each level.
const MAX_EXPRESSION_NODES: usize = 1 << 16;

#[derive(Clone)]
pub(super) struct Input {
    pub snapshot: Snapshot,
    pub read: TableRead,
    /// Names the columns of `read`.
    pub schema: DFSchemaRef,
    /// Filters that only DataFusion can evaluate, such as those with a scalar subquery. They are
    /// over the table's columns, and must be applied above the join.
    pub postponed: Vec<Expr>,
    table_schema: DFSchemaRef,
}

/// With `as_set`, it does not matter how often a row comes.
pub(super) fn flatten(plan: &LogicalPlan, as_set: bool) -> Result<Input, Refusal> {
    let input = match plan {
        LogicalPlan::TableScan(scan) => {
            let table = provider_of::<MergedIndexTableProvider>(&*scan.source);
            let (table, snapshot) = table.and_then(|table| Some((table, table.snapshot()?))).ok_or_else(|| {
                match provider_of::<JoinProvider>(&*scan.source) {
                    Some(_) => "an input is the result of another merged join".into(),
                    None => format!("{} is not a stored table", scan.table_name.table()),
                }
            })?;
            if scan.fetch.is_some() {
                return Err("an input has a LIMIT".into());
            }
            let table_schema = DFSchema::try_from(scan.source.schema()).map_err(|error| error.to_string())?.into();
            let read = table.read(scan.projection.as_ref(), &scan.filters);
            Input {
                snapshot: snapshot.clone(),
                read,
                schema: plan.schema().clone(),
                postponed: Vec::new(),
                table_schema,
            }
        }
        LogicalPlan::SubqueryAlias(alias) => flatten(&alias.input, as_set)?,
        LogicalPlan::Projection(projection) => flatten(&projection.input, as_set)?.project(&projection.expr)?,
        LogicalPlan::Filter(filter) => flatten(&filter.input, as_set)?.filter(&filter.predicate)?,
        LogicalPlan::Aggregate(distinct)
            if as_set
                && distinct.aggr_expr.is_empty()
                && !distinct.group_expr.iter().any(|group| matches!(group, Expr::GroupingSet(_))) =>
        {
            flatten(&distinct.input, as_set)?.project(&distinct.group_expr)?
        }
        LogicalPlan::Limit(_) | LogicalPlan::Sort(_) => return Err("an input has a LIMIT or an ORDER BY".into()),
        LogicalPlan::Aggregate(_) | LogicalPlan::Distinct(_) => return Err("an input is aggregated".into()),
        LogicalPlan::Window(_) => return Err("an input has a window function".into()),
        LogicalPlan::Join(_) => return Err("an input is itself a join".into()),
        _ => return Err("an input does more than filter and project one table".into()),
    };
    Ok(Input { schema: plan.schema().clone(), ..input })
}

impl Input {
    /// The table's column that `expression` is, but for casts that keep all values apart.
    pub fn key_column(&self, expression: &Expr) -> Option<ColumnId> {
        let expression = self.over_table(expression).ok()?;
        let Expr::Column(column) = without_widening(&expression, &self.table_schema) else { return None };
        column_named(&self.read.table, &column.name).ok()
    }

    fn project(mut self, expressions: &[Expr]) -> Result<Self, Refusal> {
        let columns =
            expressions.iter().map(|expression| self.over_table(expression)).collect::<Result<Vec<_>, _>>()?;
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
        let predicate = self.over_table(predicate)?;
        let (own, postponed): (Vec<_>, Vec<_>) = split_conjunction(&predicate)
            .into_iter()
            .cloned()
            .partition(|part| self.postponed.is_empty() && is_self_contained(part));
        self.read.filters.extend(conjunction(own));
        self.postponed.extend(postponed);
        Ok(self)
    }

    fn over_table(&self, expression: &Expr) -> Result<Expr, Refusal> {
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
