//! Turns a request for a join into a read's sides and its tree, with only the columns in use.

use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::create_physical_expr;
use merged_index_storage::{Catalog, Snapshot};
use merged_index_vectors::Sieve;

use super::{JoinInput, JoinRequest, Relation};
use crate::config::MergedIndexConfig;
use crate::expressions::{compile, on_own_columns, position_or_push};
use crate::index_read::IndexRead;
use crate::placed::Step;
use crate::side::Side;
use crate::table_read::TableRead;
use crate::tree::{ColumnOrigin, Join, Kind, Node, PairFilter};

impl JoinRequest {
    pub fn plan(
        &self,
        snapshot: &Snapshot,
        projection: Option<&Vec<usize>>,
        props: &ExecutionProps,
    ) -> Result<IndexRead> {
        let projection = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let mut compiler = Compiler { catalog: snapshot.catalog(), props, sides: Vec::new() };
        let (join, _) = compiler.join(self, &projection)?;
        let schema = join.schema.clone();
        Ok(IndexRead::new(snapshot, compiler.sides, Node::Join(join.into()), schema))
    }
}

struct Compiler<'a> {
    catalog: &'a Catalog,
    props: &'a ExecutionProps,
    sides: Vec<Side>,
}

impl Compiler<'_> {
    /// Returns the side of each of the request's tables too.
    fn join(&mut self, request: &JoinRequest, projection: &[usize]) -> Result<(Join, Vec<usize>)> {
        let (kind, mirrored) = Kind::of(request.join_type);
        let order = if mirrored { [1, 0] } else { [0, 1] };
        // The inputs' columns are numbered as they come up.
        let mut used = [Vec::new(), Vec::new()];
        let mut locate = |(input, column): (usize, usize)| (order[input], position_or_push(&mut used[input], column));
        let source = |&column: &usize| {
            request
                .source(column)
                .map(&mut locate)
                .map_or(ColumnOrigin::Mark, |(input, column)| ColumnOrigin::Input { input, column })
        };
        let output = projection.iter().map(source).collect();
        let null_aware = request.null_aware.map(|column| locate((0, column)).1);
        let left_width = request.inputs[0].columns.len();
        let mut of_pair =
            |column: usize| locate(if column < left_width { (0, column) } else { (1, column - left_width) });
        let filter = request.filter.as_ref().map(|(filter, schema)| self.pair_filter(filter, schema, &mut of_pair));
        let filter = filter.transpose()?;

        let [first, second] = order.map(|input| self.input(&request.inputs[input], &used[input]));
        let ((first, first_sides), (second, second_sides)) = (first?, second?);
        let anchors = [first_sides[request.anchors[order[0]]], second_sides[request.anchors[order[1]]]];
        let (index, inputs) = (request.index(), [first, second]);
        let join = Join {
            join_type: request.join_type,
            key: index.level(index.level_of_prefix(request.prefix)).start..request.prefix,
            prefix: inputs.iter().filter_map(Node::as_join).map(|join| join.prefix).fold(request.prefix, usize::min),
            nulls_match: request.nulls_match,
            schema: Arc::new(request.schema.project(projection)?),
            steps: Vec::new(),
            kind,
            inputs,
            anchors,
            null_aware,
            filter,
            output,
        };
        Ok((join, if mirrored { [second_sides, first_sides] } else { [first_sides, second_sides] }.concat()))
    }

    fn input(&mut self, input: &JoinInput, used: &[usize]) -> Result<(Node, Vec<usize>)> {
        let columns: Vec<_> = used.iter().map(|&column| input.columns[column].clone()).collect();
        let request = match &input.relation {
            Relation::Join(request) => request,
            Relation::Member(place, table) => {
                let read = TableRead { table: table.clone(), filters: input.filters.clone(), columns };
                self.sides.push(Side::new(self.catalog, place.clone(), &read, self.props)?);
                return Ok((Node::Side(self.sides.len() - 1), vec![self.sides.len() - 1]));
            }
        };
        let mut projection = Vec::new();
        for column in columns.iter().chain(&input.filters).flat_map(Expr::column_refs) {
            position_or_push(&mut projection, request.schema.index_of(&column.name)?);
        }
        projection.sort_unstable();
        let (mut join, sides) = self.join(request, &projection)?;
        let (filters, columns) =
            (compile(&input.filters, &join.schema, self.props)?, compile(&columns, &join.schema, self.props)?);
        let is_narrow = MergedIndexConfig::is_narrow(self.props);
        for filter in filters {
            join.steps.push(Step::filter(filter, &join.schema, is_narrow)?);
        }
        join.steps.push(Step::project(columns, &join.schema, is_narrow)?);
        Ok((Node::Join(join.into()), sides))
    }

    fn pair_filter(
        &self,
        filter: &Expr,
        schema: &DFSchemaRef,
        locate: &mut impl FnMut(usize) -> (usize, usize),
    ) -> Result<PairFilter> {
        let compiled = create_physical_expr(filter, schema, self.props, &PhysicalPlanningContext::default())?;
        let (mut expressions, inputs) = on_own_columns(&[compiled])?;
        Ok(PairFilter {
            sieve: Sieve::new(
                &expressions,
                &schema.as_arrow().project(&inputs)?,
                MergedIndexConfig::is_narrow(self.props),
            )?,
            expression: expressions.swap_remove(0),
            columns: inputs.into_iter().map(locate).collect(),
        })
    }
}
