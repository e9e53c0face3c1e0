//! A `GROUP BY` inside a read. A join repeats each parent's columns, so keys are hashed once for each run.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::InputOrderMode;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use merged_index_storage::{Position, repeated_runs};

use crate::expressions::{Expression, batch_of, evaluate, on_own_columns, passing};
use crate::external;
use crate::join::{Placed, Step, run_starts};

/// A first stage gives up this many groups if they have gathered few rows each.
const SPARSE_GROUPS: usize = 1 << 16;
/// Keys that came in no runs are searched for them only in every so many batches.
const REST: usize = 15;

#[derive(Debug)]
pub(crate) struct Grouping {
    steps: Vec<Step>,
    /// Over the columns `key_inputs` alone.
    keys: Vec<Expression>,
    key_inputs: Vec<usize>,
    pub key_schema: SchemaRef,
    pub calls: Vec<Call>,
    schema: SchemaRef,
    /// If it finishes the groups, the types of the leading key columns that the rows of each share.
    pub whole_prefix: Option<Vec<DataType>>,
    /// Whether groups must come out in the order of their first rows.
    keeps_order: bool,
}

#[derive(Debug)]
pub(crate) struct Call {
    pub aggregate: Arc<AggregateFunctionExpr>,
    arguments: Vec<Expression>,
    filter: Option<Expression>,
}

impl Grouping {
    /// `None` unless it is a plain one, whose keys are single values.
    pub fn new(
        stage: &AggregateExec,
        steps: Vec<Step>,
        schema: SchemaRef,
        whole_prefix: Option<Vec<DataType>>,
        keeps_order: bool,
    ) -> Result<Option<Self>> {
        let (keys, key_schema) =
            (stage.group_expr().input_exprs(), stage.group_expr().group_schema(&stage.input().schema())?);
        let is_plain = |kind: &DataType| {
            !kind.is_nested()
                && !matches!(kind, DataType::Dictionary(..) | DataType::RunEndEncoded(..) | DataType::Null)
        };
        let (keys, key_inputs) = on_own_columns(&keys)?;
        if stage.group_expr().has_grouping_set()
            || key_inputs.is_empty()
            || keys.iter().any(is_volatile)
            || !key_schema.fields().iter().all(|field| is_plain(field.data_type()))
            || stage.aggr_expr().iter().any(|call| !call.order_bys().is_empty())
        {
            return Ok(None);
        }
        let call = |(aggregate, filter): (&Arc<AggregateFunctionExpr>, &Option<Expression>)| Call {
            arguments: aggregate.expressions(),
            aggregate: aggregate.clone(),
            filter: filter.clone(),
        };
        let calls = stage.aggr_expr().iter().zip(stage.filter_expr()).map(call).collect();
        Ok(Some(Self { steps, keys, key_inputs, key_schema, calls, schema, whole_prefix, keeps_order }))
    }

    fn new_values(&self) -> Result<Box<dyn GroupValues>> {
        let order = if self.keeps_order { InputOrderMode::Sorted } else { InputOrderMode::Linear };
        new_group_values(self.key_schema.clone(), &GroupOrdering::try_new(&order)?)
    }

    fn new_accumulators(&self) -> Result<Vec<Box<dyn GroupsAccumulator>>> {
        let accumulator =
            |Call { aggregate, .. }: &Call| match (aggregate.groups_accumulator_supported(), aggregate.clone()) {
                (true, aggregate) => aggregate.create_groups_accumulator(),
                (false, aggregate) => {
                    Ok(Box::new(GroupsAccumulatorAdapter::new(move || aggregate.create_accumulator())) as _)
                }
            };
        self.calls.iter().map(accumulator).collect()
    }
}

/// The groups that one partition has open.
pub(crate) struct GroupTable {
    grouping: Arc<Grouping>,
    values: Box<dyn GroupValues>,
    accumulators: Vec<Box<dyn GroupsAccumulator>>,
    /// Of the last batch's rows, and of its runs.
    row_groups: Vec<usize>,
    run_groups: Vec<usize>,
    rows: usize,
    resting: usize,
    batch_size: usize,
    memory: MemoryReservation,
}

impl GroupTable {
    pub fn new(grouping: Arc<Grouping>, batch_size: usize, memory: MemoryReservation) -> Result<Self> {
        let (values, accumulators) = (grouping.new_values()?, grouping.new_accumulators()?);
        let (row_groups, run_groups) = (Vec::new(), Vec::new());
        Ok(Self { grouping, values, accumulators, row_groups, run_groups, rows: 0, resting: 0, batch_size, memory })
    }

    /// A first stage may give up its groups.
    pub fn add(&mut self, rows: Placed) -> Result<Option<RecordBatch>> {
        let batch = rows.after(&self.grouping.steps)?.batch;
        if batch.num_rows() == 0 {
            return Ok(None);
        }
        self.find_groups(&batch.project(&self.grouping.key_inputs)?)?;
        for (Call { arguments, filter, .. }, accumulator) in self.grouping.calls.iter().zip(&mut self.accumulators) {
            let filter = filter.as_ref().map(|filter| passing(&batch, filter).map(BooleanArray::from)).transpose()?;
            accumulator.update_batch(
                &evaluate(arguments, &batch)?,
                &self.row_groups,
                filter.as_ref(),
                self.values.len(),
            )?;
        }
        self.rows += batch.num_rows();
        let reserved =
            self.memory.try_resize(self.values.size() + self.accumulators.iter().map(|own| own.size()).sum::<usize>());
        match self.grouping.whole_prefix {
            Some(_) => reserved.map(|()| None),
            None if reserved.is_err() || self.values.len() > SPARSE_GROUPS.max(self.rows / 2) => self.take(),
            None => Ok(None),
        }
    }

    /// The groups that are finished, once they are enough for a batch.
    pub fn pass(&mut self, position: &Position) -> Result<Option<RecordBatch>> {
        let are_whole = self.grouping.whole_prefix.as_ref().is_some_and(|types| !position.splits_group(types));
        if are_whole && self.values.len() * 2 >= self.batch_size { self.take() } else { Ok(None) }
    }

    pub fn take(&mut self) -> Result<Option<RecordBatch>> {
        let (count, grouping) = (self.values.len(), &self.grouping);
        if count == 0 {
            return Ok(None);
        }
        let mut columns = self.values.emit(EmitTo::All)?;
        for accumulator in &mut self.accumulators {
            match grouping.whole_prefix {
                Some(_) => columns.push(accumulator.evaluate(EmitTo::All)?),
                None => columns.extend(accumulator.state(EmitTo::All)?),
            }
        }
        self.values.clear_shrink(self.batch_size);
        (self.accumulators, self.rows) = (grouping.new_accumulators()?, 0);
        self.memory.free();
        batch_of(&grouping.schema, columns, count).map(Some)
    }

    fn find_groups(&mut self, inputs: &RecordBatch) -> Result<()> {
        const STRIDE: usize = 8;
        let count = inputs.num_rows();
        let runs = (self.resting == 0).then(|| repeated_runs(inputs.columns())).transpose().map_err(external)?;
        let Some(runs) = runs.filter(|runs| (runs.len() - 1) * 2 <= count) else {
            self.resting = self.resting.checked_sub(1).unwrap_or(REST);
            return self.values.intern(&evaluate(&self.grouping.keys, inputs)?, &mut self.row_groups);
        };
        let starts = run_starts(&runs);
        let firsts = inputs.columns().iter().map(|column| take(column, &starts, None)).collect::<Result<_, _>>()?;
        let firsts = batch_of(inputs.schema_ref(), firsts, starts.len())?;
        self.values.intern(&evaluate(&self.grouping.keys, &firsts)?, &mut self.run_groups)?;
        self.row_groups.resize(count + STRIDE, 0);
        for (bounds, &group) in runs.windows(2).zip(&self.run_groups) {
            let (start, end) = (bounds[0] as usize, bounds[1] as usize);
            // A write of one size has no branch to mispredict. The next run overwrites the excess.
            self.row_groups[start..start + STRIDE].fill(group);
            if end > start + STRIDE {
                self.row_groups[start..end].fill(group);
            }
        }
        self.row_groups.truncate(count);
        Ok(())
    }
}
