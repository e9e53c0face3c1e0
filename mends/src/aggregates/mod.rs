//! Aggregates that DataFusion computes wrongly for some types.
//!
//! Its sums and means wrap around (apache/datafusion#16406). Its extremes compare the bits of
//! intervals and mishandle NaN. Over a moving frame it subtracts the floats that leave, so one large
//! value or NaN spoils all later rows. A running extreme is taken to be in order, though it starts with NULL.

mod moving;
mod recoded;
mod rewrites;
mod sums;

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, not_impl_err};
use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::logical_expr::expr::AggregateFunctionParams;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, Expr, ExprSchemable, GroupsAccumulator, ReversedUDAF,
    Signature, WindowFunctionDefinition, when,
};
use merged_index_vectors::EXACT;

use crate::plans::{Rewritten, can_fail};
use crate::repeated_keys::drop_idle_casts;
use moving::{MovingFloats, Recomputed};
use recoded::Recoding;
pub use rewrites::{answer_from_statistics, group_distinct_values};
use sums::{GroupSums, Sum};

/// Their lists come out backwards when they are reversed to suit the order of the rows.
const LISTS: [&str; 2] = ["array_agg", "string_agg"];

/// They take a row out of a moving frame by arithmetic that does not undo adding it, or cannot at all.
fn retracts_wrongly(name: &str) -> bool {
    ["stddev", "var", "covar", "corr", "regr_", "bit_", "bool_"].iter().any(|family| name.starts_with(family))
}

pub fn mend_aggregate(mut part: Expr, schema: &DFSchema) -> Rewritten<Expr> {
    if let Expr::AggregateFunction(call) = &mut part {
        drop_idle_casts(&mut call.params.order_by, schema)?;
        let AggregateFunctionParams { args, filter, order_by, .. } = &mut call.params;
        // With DISTINCT, the key must stay the same expression as the argument.
        for key in order_by.iter_mut().filter(|key| args.first() == Some(&key.expr)) {
            guard(&mut key.expr, filter.as_deref())?;
        }
    }
    let (function, arguments, filter, is_distinct, is_window) = match &mut part {
        Expr::AggregateFunction(call) => {
            (&mut call.func, &mut call.params.args, &call.params.filter, call.params.distinct, false)
        }
        Expr::WindowFunction(call) => match &mut call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => {
                (function, &mut call.params.args, &call.params.filter, call.params.distinct, true)
            }
            _ => return Ok(Transformed::no(part)),
        },
        _ => return Ok(Transformed::no(part)),
    };
    let Some(first) = arguments.first_mut() else { return Ok(Transformed::no(part)) };
    guard(first, filter.as_deref())?;
    let (kind, name) = (first.get_type(schema)?, function.name());
    let is_wrong = Recoding::new(function, &kind).is_some()
        || is_window && ["min", "max"].contains(&name)
        || is_window && ["sum", "avg"].contains(&name) && kind.is_floating()
        || (is_window || is_distinct) && (LISTS.contains(&name) || retracts_wrongly(name));
    if let Some(mended) = is_wrong.then(|| Mended::named(name)).flatten().filter(|mended| mended.0 == *function) {
        if is_distinct && arguments.len() > 1 && retracts_wrongly(name) {
            return not_impl_err!("{name} does not work with DISTINCT");
        }
        *function = mended.into_udaf();
    }
    Ok(Transformed::yes(part))
}

/// An argument is computed for the rows that FILTER leaves out, too.
fn guard(argument: &mut Expr, filter: Option<&Expr>) -> Result<()> {
    if let Some(filter) =
        filter.filter(|filter| !filter.is_volatile() && can_fail(argument) && !matches!(argument, Expr::Case(_)))
    {
        *argument = when(filter.clone(), argument.clone()).end()?;
    }
    Ok(())
}

/// Stands in for one of DataFusion's functions, under its name.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Mended(Arc<AggregateUDF>);

impl Mended {
    pub fn named(name: &str) -> Option<Self> {
        all_default_aggregate_functions().into_iter().find(|stock| stock.name() == name).map(Self)
    }

    pub fn into_udaf(self) -> Arc<AggregateUDF> {
        Arc::new(AggregateUDF::new_from_impl(self))
    }

    fn is_exact_sum(&self, kind: &DataType, is_distinct: bool) -> bool {
        self.name() == "sum" && !is_distinct && sums::adds(kind)
    }

    fn recoding(&self, call: &AccumulatorArgs) -> Option<Recoding> {
        Recoding::new(&self.0, call.expr_fields[0].data_type())
    }

    fn is_own(&self, call: &AccumulatorArgs) -> bool {
        self.is_exact_sum(call.expr_fields[0].data_type(), call.is_distinct)
    }
}

impl AggregateUDFImpl for Mended {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(arguments)
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.0.return_type(arguments)
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&EXACT)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        if LISTS.contains(&self.name()) {
            AggregateOrderSensitivity::HardRequirement
        } else {
            AggregateOrderSensitivity::Insensitive
        }
    }

    fn supports_null_handling_clause(&self) -> bool {
        self.0.supports_null_handling_clause()
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        if LISTS.contains(&self.name()) { ReversedUDAF::NotSupported } else { ReversedUDAF::Identical }
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let kind = call.input_fields[0].data_type();
        if self.is_exact_sum(kind, call.is_distinct) {
            return Ok(vec![Arc::new(Field::new(format_state_name(call.name, "sum"), sums::STATE, true))]);
        }
        match Recoding::new(&self.0, kind) {
            Some(recoding) => recoding.state_fields(call),
            None => self.0.state_fields(call),
        }
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match self.recoding(&call) {
            _ if self.is_own(&call) => Ok(Box::new(Sum::new(call.return_type()))),
            Some(recoding) => recoding.accumulator(call, AggregateUDF::accumulator),
            None => self.0.accumulator(call),
        }
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match self.recoding(&call) {
            _ if self.is_own(&call) => Ok(Box::new(Sum::new(call.return_type()))),
            _ if call.is_distinct && ["sum", "avg"].contains(&self.name()) => self.0.create_sliding_accumulator(call),
            Some(recoding) => recoding.accumulator(call, AggregateUDF::create_sliding_accumulator),
            None if retracts_wrongly(self.name()) => Ok(Box::new(Recomputed::new(self.0.clone(), &call))),
            None if ["sum", "avg"].contains(&self.name()) => Ok(Box::new(MovingFloats::new(self.name() == "avg"))),
            None => self.0.create_sliding_accumulator(call),
        }
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        self.is_own(&call) || self.recoding(&call).is_some_and(|recoding| recoding.supports_groups(call))
    }

    fn create_groups_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        match self.recoding(&call) {
            _ if self.is_own(&call) => Ok(Box::new(GroupSums::new(call.return_type()))),
            Some(recoding) => recoding.groups_accumulator(call),
            None => self.0.create_groups_accumulator(call),
        }
    }
}
