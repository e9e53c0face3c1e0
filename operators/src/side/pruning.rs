//! Rules out blocks by their statistics, with DataFusion's own pruning.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::conjunction;
use datafusion::physical_expr::expressions::{BinaryExpr, Literal, lit};
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};
use merged_index_storage::{BlockFilter, BlockStatistics, ColumnBounds, ColumnId, Lanes};

use super::Expression;
use super::domain::widened_column;
use crate::key_filter::Keys;

pub(super) struct Pruner {
    filters: Vec<Expression>,
    /// What joins above hold, each with the place of the column that it is for.
    keys: Vec<(usize, Arc<Keys>)>,
    schema: SchemaRef,
    columns: Vec<ColumnId>,
    /// Built on first use: a seek has no need of it.
    predicate: OnceLock<Option<Arc<PruningPredicate>>>,
}

impl Pruner {
    pub fn new(
        filters: Vec<Expression>,
        keys: Vec<(usize, Arc<Keys>)>,
        schema: SchemaRef,
        columns: Vec<ColumnId>,
    ) -> Self {
        Self { filters, keys, schema, columns, predicate: OnceLock::new() }
    }
}

impl BlockFilter for Pruner {
    fn may_match(&self, statistics: &BlockStatistics) -> Option<BooleanBuffer> {
        let by_keys = self.keys.iter().filter_map(|(column, keys)| {
            let (set, bounds) = (keys.set.as_ref()?, statistics.column(self.columns[*column])?);
            let (least, greatest) = (Lanes::of(&bounds.min)?, Lanes::of(&bounds.max)?);
            Some(BooleanBuffer::collect_bool(least.len(), |block| {
                bounds.min.is_null(block) || set.may_have_between(least.get(block), greatest.get(block))
            }))
        });
        by_keys.chain(self.by_filters(statistics)).reduce(|all, own| &all & &own)
    }
}

impl Pruner {
    fn by_filters(&self, statistics: &BlockStatistics) -> Option<BooleanBuffer> {
        self.filters.first()?;
        let build = || {
            PruningPredicateBuilder::new()
                .with_file_schema(self.schema.clone())
                .build(conjunction(self.filters.iter().map(|filter| judged_by_bounds(filter, &self.schema))))
        };
        let predicate = self.predicate.get_or_init(build).as_ref()?;
        let blocks =
            Blocks { pruner: self, statistics, bounds: self.columns.iter().map(|_| OnceLock::new()).collect() };
        predicate.prune(&blocks).ok().map(BooleanBuffer::from)
    }
}

/// The filter, with `true` for each test of anything but plain or widened columns and constants.
/// DataFusion would apply any cast or negation to a block's bounds, whether or not it keeps order.
fn judged_by_bounds(filter: &Expression, schema: &Schema) -> Expression {
    if let Some(both) =
        filter.downcast_ref::<BinaryExpr>().filter(|call| matches!(call.op(), Operator::And | Operator::Or))
    {
        let [left, right] = [both.left(), both.right()].map(|side| judged_by_bounds(side, schema));
        return Arc::new(BinaryExpr::new(left, *both.op(), right));
    }
    let keeps_order = |operand: &&Expression| operand.is::<Literal>() || widened_column(operand, schema).is_some();
    if filter.children().iter().all(keeps_order) { filter.clone() } else { lit(true) }
}

struct Blocks<'a> {
    pruner: &'a Pruner,
    statistics: &'a BlockStatistics<'a>,
    bounds: Vec<OnceLock<Option<ColumnBounds>>>,
}

impl Blocks<'_> {
    fn bounds(&self, column: &Column) -> Option<&ColumnBounds> {
        let (position, _) = self.pruner.schema.fields().find(&column.name)?;
        self.bounds[position].get_or_init(|| self.statistics.column(self.pruner.columns[position])).as_ref()
    }
}

impl PruningStatistics for Blocks<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.bounds(column)?.min.clone())
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.bounds(column)?.max.clone())
    }

    fn num_containers(&self) -> usize {
        self.statistics.block_count()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        Some(Arc::new(self.bounds(column)?.null_counts.clone()))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::new(self.statistics.row_counts()))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
