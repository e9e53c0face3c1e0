//! Turns each write to a stored table into a query for the rows that change.
//!
//! DataFusion's own hooks for DELETE and UPDATE get a list of filters that cannot be trusted. The
//! statement's input plan can, and running it gives any WHERE clause, and merged joins, for free.

mod bind;
mod merge;
mod queries;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, TableReference, not_impl_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{DmlStatement, Expr, LogicalPlan, Projection, Values, WriteOp};
use datafusion::optimizer::AnalyzerRule;
use merged_index_operators::{Write, WriteKind};
use merged_index_provider::{MergedIndexTableProvider, WriteTarget, provider_of};

pub(crate) use bind::{bind_write, narrows_input};
use queries::{columns_of, numbered, scan_with_row_id};

/// It must be the first rule: it needs the statement as the SQL planner left it.
#[derive(Debug)]
pub struct InterceptWrites;

impl AnalyzerRule for InterceptWrites {
    fn name(&self) -> &str {
        "intercept_merged_index_writes"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let plan = plan.transform_down(|node| {
            let LogicalPlan::Dml(statement) = &node else { return Ok(Transformed::no(node)) };
            let Some(table) = provider_of::<MergedIndexTableProvider>(&*statement.target) else {
                return Ok(Transformed::no(node));
            };
            let (kind, rows) = changed_rows(statement, table)?;
            Ok(Transformed::yes(write_plan(
                Write { connection: table.connection().clone(), table: table.table().clone(), kind, planned_on: None },
                rows,
            )))
        });
        Ok(plan?.data)
    }
}

fn write_plan(write: Write, rows: LogicalPlan) -> LogicalPlan {
    let name = TableReference::bare(format!("changes of {}", write.table.name));
    LogicalPlan::Dml(DmlStatement::new(
        name,
        provider_as_source(Arc::new(WriteTarget(write))),
        WriteOp::Insert(InsertOp::Append),
        Arc::new(rows),
    ))
}

/// An old row has all its columns here, the row id last. Which are needed depends on the indexes.
fn changed_rows(statement: &DmlStatement, table: &MergedIndexTableProvider) -> Result<(WriteKind, LogicalPlan)> {
    let input = LogicalPlan::clone(&statement.input);
    Ok(match (&statement.op, input) {
        (WriteOp::Insert(operation), input) => ((*operation).into(), with_nullable_values(input)?),
        (WriteOp::Truncate, input) => (WriteKind::Truncate, input),
        (WriteOp::Delete, input) => (WriteKind::Delete, with_row_id(input, table)?),
        (WriteOp::Update, LogicalPlan::Projection(Projection { expr: new, input, .. })) => {
            let rows = with_row_id(Arc::unwrap_or_clone(input), table)?;
            let old = columns_of(&rows);
            let new: Vec<_> = new.into_iter().map(Expr::unalias).collect();
            let assigned = (0..new.len()).filter(|&column| new[column] != old[column]).collect();
            (WriteKind::Update(assigned), numbered(rows, [old, new].concat())?)
        }
        (WriteOp::MergeInto(merge), source) => merge::merged_rows(merge, &statement.table_name, table, source)?,
        (operation, _) => {
            return not_impl_err!("this form of {operation} is not supported on table {}", table.table().name);
        }
    })
}

/// VALUES takes on the table's NOT NULL, and would fail with an error that names no column of it.
fn with_nullable_values(plan: LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Projection(Projection { ref input, .. }) if matches!(**input, LogicalPlan::Values(_)) => {
            plan.map_children(|values| with_nullable_values(values).map(Transformed::yes))?.data.recompute_schema()
        }
        LogicalPlan::Values(Values { schema, values }) => {
            let fields = schema
                .iter()
                .map(|(table, field)| (table.cloned(), Arc::new(field.as_ref().clone().with_nullable(true))));
            Ok(LogicalPlan::Values(Values {
                schema: DFSchema::new_with_metadata(fields.collect(), schema.metadata().clone())?.into(),
                values,
            }))
        }
        other => Ok(other),
    }
}

fn with_row_id(plan: LogicalPlan, table: &MergedIndexTableProvider) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::TableScan(scan)
            if scan.projection.is_none() && scan.filters.is_empty() && scan.fetch.is_none() =>
        {
            scan_with_row_id(scan.table_name, table)
        }
        LogicalPlan::Filter(_) | LogicalPlan::Limit(_) | LogicalPlan::SubqueryAlias(_) => {
            plan.map_children(|input| with_row_id(input, table).map(Transformed::yes))?.data.recompute_schema()
        }
        _ => not_impl_err!(
            "an UPDATE or DELETE of table {} can name other tables only in subqueries; or use MERGE",
            table.table().name
        ),
    }
}
