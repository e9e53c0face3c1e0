//! Window functions on sorted rows, for many partitions at once. DataFusion takes them one by one.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, UInt64Array};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::{cast, concat};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, FieldRef, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_window::lead_lag::WindowShift;
use datafusion::functions_window::rank::Rank;
use datafusion::functions_window::row_number::RowNumber;
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::window::{
    PlainAggregateWindowExpr, SlidingAggregateWindowExpr, StandardWindowExpr, StandardWindowFunctionExpr, WindowExpr,
};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::windows::WindowUDFExpr;
use merged_index_columns::arrays::{Lane, equal_runs, mapped, repeat_indices};
use merged_index_columns::with_lanes;

use crate::formula::Formula;
use crate::grouping::{Total, results_of};
use crate::integers::gathered;
use crate::joining::JoinTable;
use crate::masks::mask_of;
use crate::rows::Rows;
use crate::vector::Vector;
use crate::{Expression, external};

/// Fewer than 2^31 values under this add up within 128 bits.
const MAX_ADDEND: u128 = 1 << 95;

/// Calls that have the same partitions.
#[derive(Debug)]
pub struct Windows {
    pub partition_by: Vec<Formula>,
    calls: Vec<Call>,
    input: SchemaRef,
}

#[derive(Debug)]
struct Call {
    stock: Arc<dyn WindowExpr>,
    function: Function,
    /// Those of the partition, and then of the order.
    peer_keys: Vec<Formula>,
    argument: Option<Formula>,
}

#[derive(Debug)]
enum Function {
    RowNumber,
    Rank,
    DenseRank,
    /// The value so many rows on.
    Shift(i64),
    Total {
        total: Total,
        aggregate: Arc<AggregateFunctionExpr>,
        state: Vec<FieldRef>,
        frame: [Edge; 2],
    },
}

#[derive(Clone, Copy, Debug)]
enum Edge {
    Partition,
    Peers,
    /// So many rows on.
    Rows(i64),
}

impl Windows {
    /// `None` unless it knows each function and frame.
    pub fn new(calls: &[Arc<dyn WindowExpr>], input: &SchemaRef) -> Result<Option<Self>> {
        let (Some(partition_by), mut own) = (calls.first().map(|call| call.partition_by()), Vec::new()) else {
            return Ok(None);
        };
        for call in calls {
            let keys: Vec<_> =
                partition_by.iter().cloned().chain(call.order_by().iter().map(|key| key.expr.clone())).collect();
            let is_plain =
                |key: &Expression| key.data_type(input).is_ok_and(|kind| JoinTable::takes(&kind) || kind.is_floating());
            let arguments = call.expressions();
            let fits = call.partition_by() == partition_by
                && keys.iter().all(is_plain)
                && !keys.iter().chain(&arguments).any(is_volatile);
            let Some(function) = fits.then(|| function_of(&**call, input)).flatten() else { return Ok(None) };
            let argument = arguments.first().map(|argument| Formula::new(argument, input, true)).transpose()?;
            own.push(Call {
                stock: call.clone(),
                function,
                peer_keys: Formula::of_each(&keys, input, true)?,
                argument,
            });
        }
        Ok(Some(Self { partition_by: Formula::of_each(partition_by, input, true)?, calls: own, input: input.clone() }))
    }

    /// `rows` are whole partitions, at least one. It adds a column for each call.
    pub fn apply(&self, mut rows: Rows) -> Result<Rows> {
        let partitions = runs_of(&self.partition_by, &rows)?;
        let results = self.calls.iter().map(|call| match call.results(&rows, &partitions)? {
            Some(results) => Ok(results),
            None => {
                let batch = rows.to_batch(&self.input)?;
                let each = partitions
                    .windows(2)
                    .map(|own| call.stock.evaluate(&batch.slice(own[0] as usize, (own[1] - own[0]) as usize)));
                Ok(concat(&each.collect::<Result<Vec<_>>>()?.iter().map(AsRef::as_ref).collect::<Vec<_>>())?.into())
            }
        });
        let results = results.collect::<Result<Vec<Vector>>>()?;
        rows.columns.extend(results);
        Ok(rows)
    }
}

/// The offsets of the runs of rows whose keys are equal. There must be a row.
pub fn runs_of(keys: &[Formula], rows: &Rows) -> Result<ScalarBuffer<u32>> {
    match keys {
        [] => Ok(vec![0, rows.len() as u32].into()),
        _ => equal_runs(&Formula::project(keys, rows)?.to_arrays()?).map_err(external),
    }
}

/// For each row, where its run starts or ends.
fn edges_of(runs: &[u32], is_end: bool) -> Vec<u32> {
    gathered(&runs[usize::from(is_end)..], &repeat_indices(runs))
}

impl Call {
    /// `None` if its values are too large.
    fn results(&self, rows: &Rows, partitions: &[u32]) -> Result<Option<Vector>> {
        let (starts, ends) = (edges_of(partitions, false), edges_of(partitions, true));
        let peers = || runs_of(&self.peer_keys, rows);
        let counted = |numbers: Vec<u32>, firsts: &[u32]| {
            let places: UInt64Array =
                numbers.iter().zip(firsts).map(|(own, first)| u64::from(own - first + 1)).collect();
            Ok(Some(cast(&places, self.stock.field()?.data_type())?.into()))
        };
        let values = self.argument.as_ref().map(|argument| argument.evaluate(rows)).transpose()?;
        match (&self.function, values) {
            (Function::RowNumber, _) => counted((0..rows.len() as u32).collect(), &starts),
            (Function::Rank, _) => counted(edges_of(&peers()?, false), &starts),
            (Function::DenseRank, _) => {
                let numbers = repeat_indices(&peers()?);
                let firsts = gathered(&numbers, &starts);
                counted(numbers, &firsts)
            }
            (Function::Shift(distance), Some(values)) => {
                let source = |row: usize| {
                    u32::try_from(row as i64 + distance).ok().filter(|own| (starts[row]..ends[row]).contains(own))
                };
                let sources: Vec<_> = (0..rows.len()).map(source).collect();
                let nulls = NullBuffer::new(mask_of(&sources, |source| source.is_some()));
                values.pick_padded(&mapped(&sources, Option::unwrap_or_default).into(), &nulls).map(Some)
            }
            (Function::Total { total, aggregate, state, frame }, Some(values)) => {
                let edges = |is_end: bool| match frame[usize::from(is_end)] {
                    Edge::Partition => Ok(if is_end { ends.clone() } else { starts.clone() }),
                    Edge::Peers => peers().map(|peers| edges_of(&peers, is_end)),
                    Edge::Rows(distance) => {
                        let edge = |row: usize| {
                            (row as i64 + distance + i64::from(is_end)).clamp(starts[row].into(), ends[row].into())
                        };
                        Ok((0..rows.len()).map(|row| edge(row) as u32).collect())
                    }
                };
                let frames: Vec<_> = edges(false)?
                    .into_iter()
                    .zip(edges(true)?)
                    .map(|(start, end)| (start as usize, end.max(start) as usize))
                    .collect();
                let Some((counts, sums)) = totals(&values, &frames, *total != Total::Count) else { return Ok(None) };
                Ok(Some(results_of(aggregate, &total.state(counts, sums, state)?)?.into()))
            }
            _ => Ok(None),
        }
    }
}

/// The count and the sum of each frame, from those of all the rows before its two ends.
fn totals(values: &Vector, frames: &[(usize, usize)], is_summed: bool) -> Option<(Vec<i64>, Vec<i128>)> {
    let addends = match is_summed.then(|| values.integers()) {
        None => vec![0; values.len()],
        Some(Some(integers)) => with_lanes!(&integers.lanes, own => mapped(own, |value| i128::from(value.get()))),
        Some(None) => values.to_array().ok()?.as_primitive_opt::<Decimal128Type>()?.values().to_vec(),
    };
    let (nulls, mut before) = (values.nulls(), vec![(0i64, 0i128); addends.len() + 1]);
    for (row, addend) in addends.into_iter().enumerate() {
        let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        let addend = Some(if is_valid { addend } else { 0 }).filter(|own| own.unsigned_abs() < MAX_ADDEND)?;
        before[row + 1] = (before[row].0 + i64::from(is_valid), before[row].1 + addend);
    }
    Some(frames.iter().map(|&(start, end)| (before[end].0 - before[start].0, before[end].1 - before[start].1)).unzip())
}

fn function_of(call: &dyn WindowExpr, input: &SchemaRef) -> Option<Function> {
    if let Some(standard) = call.as_any().downcast_ref::<StandardWindowExpr>() {
        let call = standard.get_standard_func_expr().as_any().downcast_ref::<WindowUDFExpr>()?;
        return match (call.fun().name(), call.fun().inner()) {
            (_, function) if function.is::<RowNumber>() => Some(Function::RowNumber),
            ("rank", function) if function.is::<Rank>() => Some(Function::Rank),
            ("dense_rank", function) if function.is::<Rank>() => Some(Function::DenseRank),
            (_, function) if function.is::<WindowShift>() => shift_of(call, input).map(Function::Shift),
            _ => None,
        };
    }
    let plain = call.as_any().downcast_ref::<PlainAggregateWindowExpr>().map(|own| own.get_aggregate_expr());
    let aggregate = plain
        .or_else(|| call.as_any().downcast_ref::<SlidingAggregateWindowExpr>().map(|own| own.get_aggregate_expr()))?;
    let (state, frame) = (aggregate.state_fields().ok()?, call.get_window_frame());
    let edge = |bound: &WindowFrameBound| match (bound, frame.units == WindowFrameUnits::Rows) {
        _ if bound.is_unbounded() => Some(Edge::Partition),
        (WindowFrameBound::CurrentRow, true) => Some(Edge::Rows(0)),
        (WindowFrameBound::CurrentRow, false) => Some(Edge::Peers),
        (WindowFrameBound::Preceding(ScalarValue::UInt64(Some(rows))), true) => {
            Some(Edge::Rows(-i64::from(u32::try_from(*rows).ok()?)))
        }
        (WindowFrameBound::Following(ScalarValue::UInt64(Some(rows))), true) => {
            Some(Edge::Rows(u32::try_from(*rows).ok()?.into()))
        }
        _ => None,
    };
    // Only its debugging text tells whether a call has a FILTER.
    (format!("{call:?}").contains("filter: None") && !format!("{call:?}").contains("filter: Some(")).then_some(())?;
    let (total, frame) = (Total::of(aggregate, &state, input)?, [edge(&frame.start_bound)?, edge(&frame.end_bound)?]);
    Some(Function::Total { total, aggregate: Arc::new(aggregate.clone()), state, frame })
}

/// `None` for one with a default value, or that passes over NULLs.
fn shift_of(call: &WindowUDFExpr, input: &SchemaRef) -> Option<i64> {
    /// A row in the middle of a partition. The rows that a call needs for it tell its direction, which may be reversed.
    const ROW: usize = 1 << 30;
    let rows = match call.args() {
        [_] => 1,
        [_, rows] => match rows.downcast_ref::<Literal>()?.value() {
            ScalarValue::Int64(Some(rows)) if (1..ROW as i64).contains(rows) => *rows,
            _ => return None,
        },
        _ => return None,
    };
    let needed = call.create_evaluator().ok()?.get_range(ROW, 2 * ROW).ok()?;
    let has_type = call.args()[0].data_type(input).ok()? != DataType::Null;
    (needed.start > 0 && needed.end < 2 * ROW && has_type).then_some(if needed.start < ROW { -rows } else { rows })
}
