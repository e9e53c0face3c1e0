//! The parts that the queries of all writes have.

use std::sync::Arc;

use datafusion::common::{Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection};
use merged_index_provider::MergedIndexTableProvider;

pub(super) fn scan_with_row_id(name: TableReference, table: &MergedIndexTableProvider) -> Result<LogicalPlan> {
    LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table.with_row_id())), None)?.build()
}

pub(super) fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

pub(super) fn numbered(input: LogicalPlan, columns: Vec<Expr>) -> Result<LogicalPlan> {
    let columns = columns.into_iter().enumerate().map(|(place, column)| column.alias(format!("__change_{place}")));
    Ok(LogicalPlan::Projection(Projection::try_new(columns.collect(), Arc::new(input))?))
}
