//! An aggregate's own accumulator, for the functions and the batches that have no narrow way.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, new_null_array};
use datafusion::arrow::compute::filter;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;

use super::tally::Groups;

pub(super) enum Stock {
    /// With no `GROUP BY`.
    Total(Box<dyn Accumulator>),
    /// With how many groups it knows of.
    Grouped(Box<dyn GroupsAccumulator>, usize),
}

impl Stock {
    pub fn new(aggregate: &Arc<AggregateFunctionExpr>, has_keys: bool) -> Result<Self> {
        Ok(match (has_keys, aggregate.groups_accumulator_supported(), aggregate.clone()) {
            (false, _, aggregate) => Self::Total(aggregate.create_accumulator()?),
            (true, true, aggregate) => Self::Grouped(aggregate.create_groups_accumulator()?, 0),
            (true, false, aggregate) => {
                Self::Grouped(Box::new(GroupsAccumulatorAdapter::new(move || aggregate.create_accumulator())), 0)
            }
        })
    }

    pub fn add(&mut self, arguments: &[ArrayRef], groups: &Groups, passing: Option<&BooleanArray>) -> Result<()> {
        match (self, passing) {
            (Self::Total(total), None) => total.update_batch(arguments),
            (Self::Total(total), Some(passing)) => {
                total.update_batch(&arguments.iter().map(|own| filter(own, passing)).collect::<Result<Vec<_>, _>>()?)
            }
            (Self::Grouped(totals, known), _) => {
                *known = groups.count;
                totals.update_batch(arguments, groups.as_indices(), passing, groups.count)
            }
        }
    }

    /// `state` has a row for each of `count` groups.
    pub fn merge(&mut self, state: &[ArrayRef], count: usize) -> Result<()> {
        match self {
            Self::Total(total) => total.merge_batch(state),
            Self::Grouped(totals, _) => totals.merge_batch(state, &(0..count).collect::<Vec<_>>(), count),
        }
    }

    /// Tells it of groups that have had no row, by giving each one that the filter leaves out.
    pub fn grow<'a>(&mut self, arguments: impl Iterator<Item = &'a DataType>, count: usize) -> Result<()> {
        let Self::Grouped(totals, known) = self else { return Ok(()) };
        let new: Vec<_> = (*known..count).collect();
        if new.is_empty() {
            return Ok(());
        }
        let arguments: Vec<_> = arguments.map(|kind| new_null_array(kind, new.len())).collect();
        totals.update_batch(&arguments, &new, Some(&vec![false; new.len()].into()), count)
    }

    pub fn finish(self, is_final: bool) -> Result<Vec<ArrayRef>> {
        match (self, is_final) {
            (Self::Total(mut total), true) => Ok(vec![total.evaluate()?.to_array()?]),
            (Self::Total(mut total), false) => total.state()?.iter().map(|value| value.to_array()).collect(),
            (Self::Grouped(mut totals, _), true) => Ok(vec![totals.evaluate(EmitTo::All)?]),
            (Self::Grouped(mut totals, _), false) => totals.state(EmitTo::All),
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Total(total) => total.size(),
            Self::Grouped(totals, _) => totals.size(),
        }
    }
}

/// The result of each row of `state`.
pub(crate) fn results_of(aggregate: &Arc<AggregateFunctionExpr>, state: &[ArrayRef]) -> Result<ArrayRef> {
    let mut stock = Stock::new(aggregate, true)?;
    stock.merge(state, state[0].len())?;
    Ok(stock.finish(true)?.swap_remove(0))
}
