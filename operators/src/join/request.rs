//! A join as the planner asks for it, and its compilation.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchemaRef, JoinType, Result};
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_expr::expressions::Column;
use merged_index_storage::{Placement, Snapshot};

use super::{Join, Kind, PairFilter};
use crate::index_read::{IndexRead, Source};
use crate::side::Side;
use crate::table_read::TableRead;

#[derive(Clone, Debug)]
pub struct JoinRequest {
    /// Left and right. Both are in one index.
    pub sides: [(Placement, TableRead); 2],
    pub join_type: JoinType,
    /// How many leading columns of the key are joined on.
    pub prefix: usize,
    pub nulls_match: bool,
    /// Only for an anti join on one column, with no filter.
    pub null_aware: bool,
    /// With its schema: the left side's columns, then the right's.
    pub filter: Option<(Expr, DFSchemaRef)>,
    /// Of the whole output, laid out as DataFusion lays out a join of this type.
    pub schema: SchemaRef,
}

impl JoinRequest {
    pub fn plan(
        &self,
        snapshot: &Snapshot,
        projection: Option<&Vec<usize>>,
        props: &ExecutionProps,
    ) -> Result<IndexRead> {
        let (kind, mirrored) = Kind::of(self.join_type);
        let widths = self.sides.each_ref().map(|(_, read)| read.columns.len());
        // Only the columns in use are read. They are numbered as they come up.
        let mut used = [Vec::new(), Vec::new()];
        let mut locate = |column: usize| {
            let (side, column) = if column < widths[0] { (0, column) } else { (1, column - widths[0]) };
            let output = used[side].iter().position(|&other| other == column).unwrap_or_else(|| {
                used[side].push(column);
                used[side].len() - 1
            });
            (side ^ usize::from(mirrored), output)
        };

        let projection = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let mut source = |column: usize| {
            if kind == Kind::Mark && column == widths[usize::from(mirrored)] {
                return Source::Mark;
            }
            let (side, output) = locate(if mirrored && !kind.outputs_pairs() { widths[0] + column } else { column });
            Source::Side { side, output }
        };
        let output = projection.iter().map(|&column| source(column)).collect();
        let filter = self
            .filter
            .as_ref()
            .map(|(filter, schema)| compile_filter(filter, schema, props, &mut locate))
            .transpose()?;

        let mut sides = Vec::new();
        for ((place, read), used) in self.sides.iter().zip(used) {
            let read = TableRead {
                columns: used.iter().map(|&column| read.columns[column].clone()).collect(),
                ..read.clone()
            };
            sides.push(Side::new(snapshot.catalog(), place.clone(), &read, props)?);
        }
        if mirrored {
            sides.reverse();
        }
        let Self { join_type, prefix, nulls_match, null_aware, .. } = *self;
        let join = Join { join_type, kind, prefix, nulls_match, null_aware, filter };
        Ok(IndexRead::new(snapshot, sides, Some(join), output, Arc::new(self.schema.project(&projection)?)))
    }
}

fn compile_filter(
    filter: &Expr,
    schema: &DFSchemaRef,
    props: &ExecutionProps,
    locate: &mut impl FnMut(usize) -> (usize, usize),
) -> Result<PairFilter> {
    let mut inputs =
        filter.column_refs().into_iter().map(|column| schema.index_of_column(column)).collect::<Result<Vec<_>>>()?;
    inputs.sort_unstable();
    inputs.dedup();
    let renumbered =
        create_physical_expr(filter, schema, props, &PhysicalPlanningContext::default())?.transform_up(|node| {
            Ok(match node.downcast_ref::<Column>() {
                Some(column) => Transformed::yes(Arc::new(Column::new(
                    column.name(),
                    inputs.partition_point(|&input| input < column.index()),
                )) as _),
                None => Transformed::no(node),
            })
        })?;
    Ok(PairFilter {
        expression: renumbered.data,
        schema: Arc::new(schema.as_arrow().project(&inputs)?),
        columns: inputs.into_iter().map(locate).collect(),
    })
}
