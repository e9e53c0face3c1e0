//! What a direct query does with the rows that it has found: it groups, sorts and limits them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt32Array, new_empty_array};
use datafusion::arrow::compute::{SortColumn, SortOptions, lexsort_to_indices, take_arrays};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Sort, SortExpr};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Column;
use merged_index_storage::encode_keys;

use super::compiler::Compiler;
use super::rows::{ColumnNumber, Formula, Rows, Stop, Tried, is_plain_key, require};

pub(super) struct Grouping {
    keys: Vec<Formula>,
    /// Each with its argument.
    aggregates: Vec<(AggregateFunctionExpr, Formula)>,
    /// The keys, then the aggregates.
    pub results: Range<ColumnNumber>,
}

impl Grouping {
    pub fn new(keys: Vec<Expr>, calls: Vec<Expr>, compiler: &mut Compiler) -> Tried<Self> {
        let is_usual = |call: &Expr| matches!(call, Expr::AggregateFunction(own) if ["count", "sum", "avg", "min", "max"].contains(&own.func.name()));
        require(calls.iter().all(is_usual) && !keys.iter().any(|key| matches!(key, Expr::GroupingSet(_))))?;
        let mut prepared =
            |values: Vec<Expr>| values.into_iter().map(|own| compiler.with_slots(own)).collect::<Tried<Vec<_>>>();
        let (keys, calls) = (prepared(keys)?, prepared(calls)?);
        let (input, counts) = (compiler.input_of(keys.iter().chain(&calls))?, (keys.len(), calls.len()));
        let node = compiler.analyzed(LogicalPlan::Aggregate(Aggregate::try_new(input, keys, calls)?))?;
        let LogicalPlan::Aggregate(node) = node else { return Err(Stop::Declined) };
        require((node.group_expr.len(), node.aggr_expr.len()) == counts)?;

        let keys =
            node.group_expr.into_iter().map(|key| compiler.formula_of_analyzed(key)).collect::<Tried<Vec<_>>>()?;
        require(keys.iter().all(|key| is_plain_key(&key.data_type)))?;
        let mut aggregates = Vec::new();
        for call in node.aggr_expr {
            let Expr::AggregateFunction(mut call) = call.unalias_nested().data else { return Err(Stop::Declined) };
            let own = &mut call.params;
            require(own.args.len() == 1 && !own.distinct && own.filter.is_none() && own.order_by.is_empty())?;
            let argument = compiler.formula_of_analyzed(own.args.swap_remove(0))?;
            let function = AggregateExprBuilder::new(call.func, vec![Arc::new(Column::new("value", 0))])
                .schema(Arc::new(Schema::new(vec![Field::new("value", argument.data_type.clone(), true)])))
                .alias("result");
            aggregates.push((function.build()?, argument));
        }
        let first = compiler.fields.len();
        node.schema.fields().iter().for_each(|field| _ = compiler.add_column(field));
        Ok(Self { keys, aggregates, results: first..compiler.fields.len() })
    }

    pub fn apply<'a>(&self, rows: &Rows<'a>) -> Tried<Rows<'a>> {
        let mut columns = rows.evaluate(&self.keys)?;
        let groups: Vec<UInt32Array> = if columns.is_empty() {
            vec![UInt32Array::from_iter_values(0..rows.len as u32)]
        } else {
            let (keys, mut groups) = (encode_keys(&columns)?, BTreeMap::<_, Vec<u32>>::new());
            keys.iter().zip(0..).for_each(|(key, row)| groups.entry(key).or_default().push(row));
            columns = take_arrays(&columns, &UInt32Array::from_iter_values(groups.values().map(|own| own[0])), None)?;
            groups.into_values().map(UInt32Array::from).collect()
        };
        for (function, argument) in &self.aggregates {
            let values = [argument.evaluate(rows)?];
            let result = |group: &UInt32Array| {
                let mut accumulator = function.create_accumulator()?;
                accumulator.update_batch(&take_arrays(&values, group, None)?)?;
                accumulator.evaluate()
            };
            columns.push(match groups.is_empty() {
                true => new_empty_array(function.field().data_type()),
                false => ScalarValue::iter_to_array(groups.iter().map(result).collect::<Result<Vec<_>, _>>()?)?,
            });
        }
        Ok(rows.others(groups.len()).with(self.results.clone(), columns))
    }
}

pub(super) struct Order {
    keys: Vec<(Formula, SortOptions)>,
    limit: Option<(usize, usize)>,
}

impl Order {
    pub fn new(mut keys: Vec<SortExpr>, limit: Option<(usize, usize)>, compiler: &mut Compiler) -> Tried<Self> {
        if !keys.is_empty() {
            for key in &mut keys {
                key.expr = compiler.with_slots(std::mem::take(&mut key.expr))?;
            }
            let input = compiler.input_of(keys.iter().map(|key| &key.expr))?;
            let LogicalPlan::Sort(sort) =
                compiler.analyzed(LogicalPlan::Sort(Sort { expr: keys, input, fetch: None }))?
            else {
                return Err(Stop::Declined);
            };
            keys = sort.expr;
        }
        let compiled =
            |key: SortExpr| Ok((compiler.formula_of_analyzed(key.expr)?, SortOptions::new(!key.asc, key.nulls_first)));
        Ok(Self { keys: keys.into_iter().map(compiled).collect::<Tried<_>>()?, limit })
    }

    pub fn apply<'a>(&self, rows: Rows<'a>) -> Tried<Rows<'a>> {
        let (skip, fetch) = self.limit.unwrap_or((0, usize::MAX));
        let kept = skip.min(rows.len)..skip.saturating_add(fetch).min(rows.len);
        if !self.keys.is_empty() && rows.len > 1 {
            let key = |(key, options): &(Formula, SortOptions)| {
                key.evaluate(&rows).map(|values: ArrayRef| SortColumn { values, options: Some(*options) })
            };
            let order = lexsort_to_indices(&self.keys.iter().map(key).collect::<Tried<Vec<_>>>()?, None)?;
            rows.take(&order.slice(kept.start, kept.len()))
        } else if kept.len() < rows.len {
            rows.take(&UInt32Array::from_iter_values(kept.map(|row| row as u32)))
        } else {
            Ok(rows)
        }
    }
}
