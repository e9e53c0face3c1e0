//! Short ways to compile expressions.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
pub(crate) use merged_index_vectors::Expression;

pub(crate) fn compile(expressions: &[Expr], schema: &SchemaRef, props: &ExecutionProps) -> Result<Vec<Expression>> {
    let (schema, context) = (DFSchema::try_from(schema.clone())?, PhysicalPlanningContext::default());
    expressions.iter().map(|expression| create_physical_expr(expression, &schema, props, &context)).collect()
}

/// The same expressions over a batch of only the columns that they use, and the places of those.
pub(crate) fn on_own_columns(expressions: &[Expression]) -> Result<(Vec<Expression>, Vec<usize>)> {
    let mut inputs: Vec<_> = expressions.iter().flat_map(collect_columns).map(|column| column.index()).collect();
    inputs.sort_unstable();
    inputs.dedup();
    let renumber = |node: Expression| {
        let place = |column: &Column| inputs.partition_point(|&input| input < column.index());
        Ok(match node.downcast_ref::<Column>() {
            Some(column) => Transformed::yes(Arc::new(Column::new(column.name(), place(column))) as _),
            None => Transformed::no(node),
        })
    };
    let renumbered = expressions.iter().map(|expression| Ok(expression.clone().transform_up(renumber)?.data));
    Ok((renumbered.collect::<Result<_>>()?, inputs))
}

/// It may have no columns.
pub(crate) fn batch_of(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &RecordBatchOptions::new().with_row_count(Some(rows)),
    )?)
}

pub(crate) fn position_or_push(columns: &mut Vec<usize>, column: usize) -> usize {
    columns.iter().position(|&other| other == column).unwrap_or_else(|| {
        columns.push(column);
        columns.len() - 1
    })
}
