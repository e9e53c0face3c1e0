//! Queries over a write's target, and over rows that are in memory in its place.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{Column, Result};
use datafusion::dataframe::DataFrame;
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection, ident};
use datafusion::sql::sqlparser::ast::{
    self, Assignment, AssignmentTarget, Ident, SelectItem, SetExpr, TableWithJoins, With,
};
use merged_index_dialect::parse_query;
use merged_index_operators::external;
use merged_index_provider::MergedIndexTableProvider;
use merged_index_storage::{ColumnId, Table, cast_or_fail};

use super::values::complete_assignments;
use crate::error::refuse;
use crate::runner::Runner;
use crate::sql::plan::plan_as_written;
use crate::sql::syntax::standard;

/// What a write's expressions can name.
#[derive(Clone)]
pub(super) struct Scope {
    pub table: Arc<Table>,
    /// The names that the target goes by. Its columns come first, once for each.
    pub aliases: Vec<Ident>,
    pub others: Vec<TableWithJoins>,
    pub with: Option<With>,
}

/// Values of each row of `input`.
pub(in crate::sql) struct RowQuery {
    pub values: Vec<Expr>,
    pub input: Arc<LogicalPlan>,
}

/// With `has_row_id`, the target's hidden column comes after its others, if it has one.
pub(super) async fn plan_over(
    runner: &Runner,
    scope: &Scope,
    has_row_id: bool,
    mut items: Vec<SelectItem>,
    condition: Option<ast::Expr>,
) -> Result<RowQuery> {
    let (target, mut runner) =
        (MergedIndexTableProvider::new(runner.connection.clone(), scope.table.clone())?, runner.clone());
    let target = runner.presenter.zoned(if has_row_id { target.with_row_id() } else { target })?;
    runner.local.tables.push(("__target".into(), Arc::new(target)));
    let from: Vec<_> = scope.aliases.iter().map(|alias| format!("__target() AS {alias}")).collect();
    let mut query = parse_query(&format!("SELECT 1 FROM {}", from.join(", ")))?;
    query.with.clone_from(&scope.with);
    if let SetExpr::Select(select) = &mut *query.body {
        if !items.is_empty() {
            std::mem::swap(&mut select.projection, &mut items);
        }
        select.from.extend(scope.others.iter().cloned());
        select.selection = condition;
    }
    match plan_as_written(&runner, standard(ast::Statement::Query(query))).await? {
        LogicalPlan::Projection(own)
            if !matches!(
                *own.input,
                LogicalPlan::Aggregate(_)
                    | LogicalPlan::Window(_)
                    | LogicalPlan::Unnest(_)
                    | LogicalPlan::Projection(_)
            ) =>
        {
            Ok(RowQuery { values: own.expr, input: own.input })
        }
        _ => refuse!("SET and RETURNING work row by row, and take no aggregate, window function or unnest"),
    }
}

/// The target's columns as they become, and which of them are assigned. `extra` is planned after them.
pub(super) async fn plan_assignments(
    runner: &Runner,
    scope: &Scope,
    has_row_id: bool,
    mut assignments: Vec<Assignment>,
    (condition, extra): (Option<ast::Expr>, Option<ast::Expr>),
) -> Result<(RowQuery, Vec<ColumnId>)> {
    let (table, mut assigned) = (&scope.table, Vec::new());
    complete_assignments(runner, &mut assignments, Some(table))?;
    for assignment in &assignments {
        let AssignmentTarget::ColumnName(name) = &assignment.target else { continue };
        let name = name.0.last().and_then(|own| own.as_ident()).map_or("", |own| &own.value);
        let column = table.column(name).map_err(external)?;
        if assigned.contains(&column) {
            return refuse!("column {name} is set twice");
        }
        assigned.push(column);
    }
    let item = |(expr, place)| SelectItem::ExprWithAlias { expr, alias: Ident::new(format!("__value_{place}")) };
    let items = assignments.into_iter().map(|own| own.value).chain(extra).zip(0..).map(item).collect();
    let RowQuery { values, input } = plan_over(runner, scope, has_row_id, items, condition).await?;
    let (mut new, mut values) = (columns_of(&input), values.into_iter().map(Expr::unalias));
    new.truncate(table.schema.fields().len());
    for (&column, value) in assigned.iter().zip(&mut values) {
        new[column] = value.cast_to(input.schema().field(column).data_type(), input.schema())?;
    }
    new.extend(values);
    Ok((RowQuery { values: new, input }, assigned))
}

pub(super) fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

/// Under names that cannot clash.
pub(super) fn numbered(values: Vec<Expr>, input: Arc<LogicalPlan>) -> Result<LogicalPlan> {
    let values = values.into_iter().enumerate().map(|(place, value)| value.alias(format!("__change_{place}")));
    Projection::try_new(values.collect(), input).map(LogicalPlan::Projection)
}

/// At least one.
pub(super) async fn batches_of(frame: DataFrame) -> Result<Vec<RecordBatch>> {
    let schema = frame.schema().inner().clone();
    let mut batches = frame.collect().await?;
    batches.extend(batches.is_empty().then(|| RecordBatch::new_empty(schema)));
    Ok(batches)
}

impl RowQuery {
    /// In place of the input, batches of its columns. Any further ones are carried along.
    pub fn input_of(&self, batches: &[Vec<ArrayRef>]) -> Result<LogicalPlanBuilder> {
        let own = self.input.schema().fields();
        let further = batches.first().map_or(&[][..], |columns| &columns[own.len()..]);
        let further = further.iter().map(|values| Field::new("", values.data_type().clone(), true));
        let fields = own.iter().map(|field| Field::clone(field)).chain(further).enumerate();
        let fields = fields.map(|(place, field)| field.with_name(format!("__c{place}")).with_nullable(true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let batch = |columns: &Vec<ArrayRef>| {
            let columns =
                columns.iter().zip(schema.fields()).map(|(values, field)| cast_or_fail(values, field.data_type()));
            Ok(RecordBatch::try_new(schema.clone(), columns.collect::<Result<_, _>>().map_err(external)?)?)
        };
        let rows = MemTable::try_new(schema.clone(), vec![batches.iter().map(batch).collect::<Result<_>>()?])?;
        let mut names = self.input.schema().columns().into_iter();
        let named = |field: &Arc<Field>| match names.next() {
            Some(Column { relation, name, .. }) => ident(field.name()).alias_qualified(relation, name),
            None => ident(field.name()),
        };
        LogicalPlanBuilder::scan("__rows", provider_as_source(Arc::new(rows)), None)?
            .project(schema.fields().iter().map(named))
    }
}

/// Gathers a write's rows for `RETURNING`, or only counts them.
pub(super) struct Returning {
    query: Option<RowQuery>,
    rows: Vec<Vec<ArrayRef>>,
    count: u64,
}

impl Returning {
    pub async fn plan(runner: &Runner, scope: &Scope, items: Option<Vec<SelectItem>>) -> Result<Option<RowQuery>> {
        match items {
            Some(items) => plan_over(runner, scope, false, items, None).await.map(Some),
            None => Ok(None),
        }
    }

    pub fn new(query: Option<RowQuery>) -> Self {
        Self { query, rows: Vec::new(), count: 0 }
    }

    pub fn wants_rows(&self) -> bool {
        self.query.is_some()
    }

    /// `rows` gives the columns of the scope, if they are wanted.
    pub fn add(&mut self, count: usize, rows: impl FnOnce() -> Vec<ArrayRef>) {
        self.count += count as u64;
        self.rows.extend((self.wants_rows() && count > 0).then(rows));
    }

    pub async fn finish(self, runner: &Runner) -> Result<Outcome> {
        let Some(query) = self.query else { return Ok(Outcome::Count(self.count)) };
        let plan = LogicalPlan::Projection(Projection::try_new(
            query.values.clone(),
            Arc::new(query.input_of(&self.rows)?.build()?),
        )?);
        let mut state = runner.state();
        // So that the rows come in the order in which they were written.
        state.config_mut().options_mut().execution.target_partitions = 1;
        batches_of(DataFrame::new(state, plan)).await.map(Outcome::Rows)
    }
}

/// What a write gives back.
pub(super) enum Outcome {
    Count(u64),
    /// There is at least one batch.
    Rows(Vec<RecordBatch>),
}
