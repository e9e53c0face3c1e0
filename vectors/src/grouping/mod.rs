//! A `GROUP BY` on narrow forms. It gives the states that DataFusion's final stage takes, or the results.

mod codes;
mod keys;
mod stock;
mod tally;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, FieldRef, SchemaRef};
use datafusion::common::Result;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::aggregates::{AggregateExec, PhysicalGroupBy, evaluate_group_by};

use crate::Expression;
use crate::formula::Formula;
use crate::rows::Rows;
use crate::vector::Vector;
use keys::GroupKeys;
use stock::Stock;
pub(crate) use stock::results_of;
pub(crate) use tally::Total;
use tally::{Groups, Tally};

/// A first stage looks at this many rows before it judges whether grouping them pays.
const TRIAL_ROWS: usize = 1 << 18;

#[derive(Debug)]
pub struct Aggregation {
    keys: Vec<Formula>,
    key_schema: SchemaRef,
    /// Over the keys. Rows are grouped once by all of them, and each set then repeats the groups.
    sets: Option<PhysicalGroupBy>,
    /// The arguments and filters of all calls, each once.
    inputs: Vec<Formula>,
    calls: Vec<Call>,
    tallies: Vec<Tallied>,
    schema: SchemaRef,
    /// Whether it gives results, and not states.
    is_final: bool,
    /// Whether groups must come out in the order of their first rows.
    keeps_order: bool,
}

#[derive(Debug)]
struct Call {
    aggregate: Arc<AggregateFunctionExpr>,
    state: Vec<FieldRef>,
    arguments: Vec<usize>,
    filter: Option<usize>,
    /// With the number of its tally.
    total: Option<(Total, usize)>,
}

/// What the counts, sums and means of one argument share.
#[derive(Debug, PartialEq)]
struct Tallied {
    /// `None` for all rows.
    argument: Option<usize>,
    filter: Option<usize>,
    is_summed: bool,
}

impl Aggregation {
    /// The work of `stage`, which takes rows, with `schema` for its output. `None` unless it is a plain one, whose
    /// keys are single values.
    pub fn new(
        stage: &AggregateExec,
        schema: SchemaRef,
        is_final: bool,
        keeps_order: bool,
        is_narrow: bool,
    ) -> Result<Option<Self>> {
        let (groups, input) = (stage.group_expr(), stage.input().schema());
        let keys = groups.input_exprs();
        let key_schema = Arc::new(groups.group_schema(&input)?.project(&(0..keys.len()).collect::<Vec<_>>())?);
        let is_plain = |kind: &DataType| {
            !kind.is_nested()
                && !matches!(kind, DataType::Dictionary(..) | DataType::RunEndEncoded(..) | DataType::Null)
        };
        if groups.has_grouping_set() && (is_final || keys.is_empty())
            || keys.iter().any(is_volatile)
            || !key_schema.fields().iter().all(|field| is_plain(field.data_type()))
            || stage.aggr_expr().iter().any(|call| !call.order_bys().is_empty())
        {
            return Ok(None);
        }
        let (mut inputs, mut calls, mut tallies) = (Vec::<Expression>::new(), Vec::new(), Vec::new());
        let mut place_of = |expression: &Expression| match is_volatile(expression) {
            true => push(&mut inputs, expression.clone()),
            false => place_or_push(&mut inputs, expression.clone()),
        };
        for (aggregate, filter) in stage.aggr_expr().iter().zip(stage.filter_expr()) {
            let (given, state) = (aggregate.expressions(), aggregate.state_fields()?);
            let (arguments, filter): (Vec<_>, _) =
                (given.iter().map(&mut place_of).collect(), filter.as_ref().map(&mut place_of));
            let total = Total::of(aggregate, &state, &input).filter(|_| is_narrow).map(|total| {
                let is_row = given[0].downcast_ref::<Literal>().is_some_and(|literal| !literal.value().is_null());
                let is_summed = total != Total::Count;
                let argument = (is_summed || !is_row).then_some(arguments[0]);
                (total, place_or_push(&mut tallies, Tallied { argument, filter, is_summed }))
            });
            calls.push(Call { aggregate: aggregate.clone(), state, arguments, filter, total });
        }
        let sets = groups.has_grouping_set().then(|| {
            let names = groups.expr().iter().map(|(_, name)| name).enumerate();
            let columns = names.map(|(place, name)| (Arc::new(Column::new(name, place)) as _, name.clone()));
            PhysicalGroupBy::new(columns.collect(), groups.null_expr().to_vec(), groups.groups().to_vec(), true)
        });
        let (keys, inputs) =
            (Formula::of_each(&keys, &input, is_narrow)?, Formula::of_each(&inputs, &input, is_narrow)?);
        Ok(Some(Self { keys, key_schema, sets, inputs, calls, tallies, schema, is_final, keeps_order }))
    }

    pub fn key_names(&self) -> impl Iterator<Item = String> {
        self.key_schema.fields().iter().map(|field| field.name().clone())
    }

    pub fn call_names(&self) -> impl Iterator<Item = String> {
        self.calls.iter().map(|call| call.aggregate.name().to_owned())
    }
}

fn push<T>(items: &mut Vec<T>, item: T) -> usize {
    items.push(item);
    items.len() - 1
}

fn place_or_push<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|other| *other == item).unwrap_or_else(|| push(items, item))
}

/// The groups that one partition has open.
pub struct GroupTable {
    plan: Arc<Aggregation>,
    /// `None` if all rows are one group.
    keys: Option<GroupKeys>,
    /// Of each group.
    row_counts: Vec<i64>,
    tallies: Vec<Tally>,
    /// For each call, once it has been given rows.
    stocks: Vec<Option<Stock>>,
    rows: usize,
    has_given_groups: bool,
}

impl GroupTable {
    pub fn new(plan: Arc<Aggregation>) -> Result<Self> {
        Ok(Self {
            keys: (!plan.keys.is_empty())
                .then(|| GroupKeys::new(&plan.key_schema, plan.keeps_order, !plan.is_final))
                .transpose()?,
            row_counts: Vec::new(),
            tallies: plan.tallies.iter().map(|_| Tally::default()).collect(),
            stocks: plan.calls.iter().map(|_| None).collect(),
            rows: 0,
            has_given_groups: false,
            plan,
        })
    }

    pub fn group_count(&self) -> usize {
        self.keys.as_ref().map_or(1, GroupKeys::len)
    }

    pub fn memory_size(&self) -> usize {
        let totals = self.tallies.iter().map(Tally::memory_size).chain(self.stocks.iter().flatten().map(Stock::size));
        self.keys.as_ref().map_or(0, GroupKeys::memory_size) + 8 * self.row_counts.capacity() + totals.sum::<usize>()
    }

    /// Whether nearly each row is a group of its own. A first stage then does best to pass them on.
    pub fn is_futile(&self) -> bool {
        self.rows >= TRIAL_ROWS && self.group_count() * 10 > self.rows * 9
    }

    /// Whether it has lost track of its groups, which a first stage may, so that they had better be taken.
    pub fn is_scattered(&self) -> bool {
        self.keys.as_ref().is_some_and(GroupKeys::is_scattered)
    }

    /// From now on it does not look for equal keys, and the groups must be taken after each batch.
    pub fn stop_grouping(&mut self) {
        self.keys.iter_mut().for_each(GroupKeys::stop_grouping);
    }

    pub fn add(&mut self, rows: &Rows) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let (plan, earlier_groups) = (self.plan.clone(), self.group_count());
        let numbers = self.keys.as_mut().map(|keys| keys.find(&Formula::project(&plan.keys, rows)?)).transpose()?;
        let groups = Groups::new(numbers, self.group_count(), rows.len());
        self.rows += rows.len();
        if !plan.tallies.is_empty() {
            groups.count_into(&mut self.row_counts);
        }
        let mut inputs: Vec<Option<Vector>> = vec![None; plan.inputs.len()];
        let mut input = |place: usize| match &inputs[place] {
            Some(known) => Ok(known.clone()),
            None => plan.inputs[place].evaluate(rows).inspect(|own| inputs[place] = Some(own.clone())),
        };
        let mut is_tallied = Vec::with_capacity(plan.tallies.len());
        for (tallied, tally) in plan.tallies.iter().zip(&mut self.tallies) {
            let filter = tallied.filter.map(|filter| crate::formula::passing(&input(filter)?)).transpose()?;
            let argument = tallied.argument.map(&mut input).transpose()?;
            is_tallied.push(tally.add(&groups, argument.as_ref(), filter, tallied.is_summed));
        }
        for (call, stock) in plan.calls.iter().zip(&mut self.stocks) {
            if call.total.is_some_and(|(_, tally)| is_tallied[tally]) {
                continue;
            }
            let filter = call.filter.map(|filter| crate::formula::passing(&input(filter)?)).transpose()?;
            let arguments = call.arguments.iter().map(|&place| input(place)?.to_array()).collect::<Result<Vec<_>>>()?;
            let stock = match stock {
                Some(stock) => stock,
                None => stock.insert(Stock::new(&call.aggregate, !plan.keys.is_empty())?),
            };
            // It takes each group for one that has had a value, unless it has seen the group go without.
            stock.grow(arguments.iter().map(|argument| argument.data_type()), earlier_groups)?;
            stock.add(&arguments, &groups, filter.map(BooleanArray::from).as_ref())?;
        }
        Ok(())
    }

    /// All its groups, after which it has none. `is_last` says that no more rows will come.
    pub fn take(&mut self, is_last: bool) -> Result<Vec<RecordBatch>> {
        let plan = self.plan.clone();
        // A set of no keys has its group even if there are no rows.
        let lacks_total = is_last && plan.sets.is_some() && !self.has_given_groups && self.group_count() == 0;
        let count = self.group_count() + usize::from(lacks_total);
        if count == 0 || self.keys.is_none() && !is_last {
            return Ok(Vec::new());
        }
        (self.rows, self.has_given_groups) = (0, true);
        let keys = match &mut self.keys {
            Some(_) if lacks_total => Rows::of_nulls(&plan.key_schema, 1).to_arrays()?,
            Some(keys) => keys.take()?,
            None => Vec::new(),
        };
        let totals = self.take_totals(count)?;
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        let batch = |keys: Vec<ArrayRef>| {
            Ok(RecordBatch::try_new_with_options(plan.schema.clone(), [keys, totals.clone()].concat(), &options)?)
        };
        let Some(sets) = &plan.sets else { return Ok(vec![batch(keys)?]) };
        let keys = RecordBatch::try_from_iter(plan.key_names().zip(keys))?;
        let sets = evaluate_group_by(sets, &keys)?.into_iter().zip(sets.groups());
        sets.filter(|(_, is_null)| !lacks_total || !is_null.contains(&false)).map(|(keys, _)| batch(keys)).collect()
    }

    fn take_totals(&mut self, count: usize) -> Result<Vec<ArrayRef>> {
        let (plan, mut columns) = (&self.plan, Vec::new());
        let mut row_counts = std::mem::take(&mut self.row_counts);
        row_counts.resize(count, 0);
        let tallies: Vec<_> = self.tallies.iter_mut().map(std::mem::take).collect();
        for (call, stock) in plan.calls.iter().zip(&mut self.stocks) {
            let state = call.total.map(|(total, tally)| tallies[tally].state(total, &row_counts, &call.state));
            let (state, mut stock) = match (state.transpose()?, stock.take()) {
                (Some(state), None) if !plan.is_final => {
                    columns.extend(state);
                    continue;
                }
                (state, Some(stock)) => (state, stock),
                (state, None) => (state, Stock::new(&call.aggregate, !plan.keys.is_empty())?),
            };
            match state {
                Some(state) => stock.merge(&state, count)?,
                None => stock.grow(call.arguments.iter().map(|&place| plan.inputs[place].kind()), count)?,
            }
            columns.extend(stock.finish(plan.is_final)?);
        }
        Ok(columns)
    }
}
