//! Equal values with different bits: -0.0 and 0.0 (apache/datafusion#25186), NaNs of either sign, and
//! intervals such as 1 day and 24 hours (#8468). Each is given one form where it is compared.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    ArrowNativeTypeOp, ArrowPrimitiveType, DataType, FieldRef, Float16Type, Float32Type, Float64Type,
    IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit,
};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result, ScalarValue, exec_datafusion_err};
use datafusion::functions_aggregate::expr_fn::min;
use datafusion::logical_expr::{
    Aggregate, Case, ColumnarValue, Distinct, Expr, ExprSchemable, LogicalPlan, Operator, SortExpr, lit, when,
};
use merged_index_storage::with_one_nan;

use crate::functions::{Function, on_arrays};
use crate::plans::{aggregate, columns_of, expressions_of, map_named, named, project, unaliased, visible_columns};
use crate::scope::is_stored;

pub(super) const DAY: i64 = 86_400_000_000_000;

/// A month counts as 30 days, as in PostgreSQL.
pub fn interval_nanoseconds(interval: IntervalMonthDayNano) -> i128 {
    (i128::from(interval.months) * 30 + i128::from(interval.days)) * i128::from(DAY) + i128::from(interval.nanoseconds)
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Comparable;

impl Comparable {
    pub fn of(values: &ArrayRef) -> Result<ArrayRef> {
        fn with_one_zero<T: ArrowPrimitiveType>(floats: &ArrayRef) -> ArrayRef {
            Arc::new(floats.as_primitive::<T>().unary::<_, T>(|value| value.add_wrapping(T::Native::ZERO)))
        }
        let justified = |interval| {
            let (days, rest) =
                (interval_nanoseconds(interval).div_euclid(DAY.into()), interval.nanoseconds.rem_euclid(DAY));
            let months = days.div_euclid(30).try_into().map_err(|_| exec_datafusion_err!("an interval is too long"));
            months.map(|months| IntervalMonthDayNano::new(months, days.rem_euclid(30) as i32, rest))
        };
        Ok(match values.data_type() {
            DataType::Float16 => with_one_nan(&with_one_zero::<Float16Type>(values)),
            DataType::Float32 => with_one_nan(&with_one_zero::<Float32Type>(values)),
            DataType::Float64 => with_one_nan(&with_one_zero::<Float64Type>(values)),
            _ => {
                let intervals = cast(values, &DataType::Interval(IntervalUnit::MonthDayNano))?;
                Arc::new(
                    intervals
                        .as_primitive::<IntervalMonthDayNanoType>()
                        .try_unary::<_, IntervalMonthDayNanoType, _>(justified)?,
                )
            }
        })
    }
}

impl Function for Comparable {
    fn name(&self) -> &str {
        "comparable"
    }

    fn data_type(&self, arguments: &[FieldRef]) -> Result<DataType> {
        let own = arguments[0].data_type();
        Ok(if own.is_floating() { own.clone() } else { DataType::Interval(IntervalUnit::MonthDayNano) })
    }

    fn invoke(&self, arguments: &[ColumnarValue], _: &DataType) -> Result<ColumnarValue> {
        on_arrays(arguments, |values| Self::of(&values[0]))
    }
}

fn is_interval(kind: &DataType) -> bool {
    matches!(kind, DataType::Interval(IntervalUnit::MonthDayNano | IntervalUnit::DayTime))
}

/// Mends one coerced node.
pub fn compare_by_value(node: LogicalPlan) -> Result<LogicalPlan> {
    if let LogicalPlan::Dml(_) = node {
        return Ok(node);
    }
    let schema = visible_columns(&node)?;
    let inputs: Vec<_> = node.inputs().into_iter().cloned().collect();
    let place = Site { schema: &schema, inputs: &inputs };
    let mut node =
        map_named(node, |expression| expression.transform_up(|part| place.mend(part).map(Transformed::yes)))?.data;
    match &mut node {
        LogicalPlan::Sort(sort) => place.order(&mut sort.expr)?,
        LogicalPlan::Join(join) => {
            join.on.iter_mut().try_for_each(|(left, right)| place.for_equality(&mut [left, right]))?;
        }
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            distinct.on_expr.iter_mut().try_for_each(|key| place.always(key))?;
            place.order(distinct.sort_expr.as_deref_mut().unwrap_or_default())?;
        }
        LogicalPlan::Distinct(Distinct::All(input)) => {
            let grouped = Aggregate::try_new(input.clone(), columns_of(input), Vec::new())?;
            return Ok(place.grouped(&grouped)?.unwrap_or(node));
        }
        LogicalPlan::Aggregate(grouped) => return Ok(place.grouped(grouped)?.unwrap_or(node)),
        _ => {}
    }
    Ok(node)
}

struct Site<'a> {
    schema: &'a DFSchema,
    inputs: &'a [LogicalPlan],
}

impl Site<'_> {
    fn mend(&self, mut part: Expr) -> Result<Expr> {
        match &mut part {
            Expr::BinaryExpr(call) if is_comparison(call.op) => {
                let is_equality = matches!(call.op, Operator::Eq | Operator::NotEq);
                if !(is_equality && [&call.left, &call.right].iter().any(|side| is_plain_number(side))) {
                    self.for_equality(&mut [&mut call.left, &mut call.right])?;
                }
            }
            Expr::Between(range) => self.for_equality(&mut [&mut range.expr, &mut range.low, &mut range.high])?,
            Expr::InList(list)
                if list.expr.get_type(self.schema)?.is_floating() && list.list.iter().all(is_plain_number) =>
            {
                let (kind, has_zero) =
                    (list.expr.get_type(self.schema)?, list.list.iter().any(|value| number_of(value) == Some(0.0)));
                for zero in [0.0, -0.0].into_iter().filter(|_| has_zero) {
                    list.list.push(lit(ScalarValue::from(zero).cast_to(&kind)?));
                }
            }
            Expr::InList(list) => {
                [&mut *list.expr].into_iter().chain(&mut list.list).try_for_each(|value| self.always(value))?
            }
            Expr::Case(case) => {
                if let Some(tested) = &mut case.expr {
                    let whens = case.when_then_expr.iter_mut().map(|(when, _)| when);
                    [tested].into_iter().chain(whens).try_for_each(|value| self.always(value))?;
                }
            }
            Expr::ScalarFunction(call) if ["greatest", "least", "nullif"].contains(&call.name()) => {
                return self.choice(part);
            }
            Expr::AggregateFunction(call) => {
                self.order(&mut call.params.order_by)?;
                if call.params.distinct && !["min", "max"].contains(&call.func.name()) {
                    call.params.args.iter_mut().try_for_each(|value| self.always(value))?;
                }
            }
            Expr::WindowFunction(call) => {
                call.params.partition_by.iter_mut().try_for_each(|key| self.always(key))?;
                self.order(&mut call.params.order_by)?;
            }
            _ => {}
        }
        Ok(part)
    }

    /// These functions return an argument, and an interval must keep its spelling.
    fn choice(&self, part: Expr) -> Result<Expr> {
        let Expr::ScalarFunction(mut call) = part else { return Ok(part) };
        let given = call.args.clone();
        call.args.iter_mut().try_for_each(|value| self.always(value))?;
        if given == call.args || !is_interval(&given[0].get_type(self.schema)?) {
            return Ok(Expr::ScalarFunction(call));
        }
        let branches = call.args.iter().cloned().zip(given).map(|(when, then)| (Box::new(when), Box::new(then)));
        let branches = branches.collect();
        Ok(Expr::Case(Case::new(Some(Box::new(Expr::ScalarFunction(call))), branches, None)))
    }

    fn always(&self, value: &mut Expr) -> Result<()> {
        let kind = value.get_type(self.schema)?;
        if (kind.is_floating() || is_interval(&kind)) && Comparable::called_by(unaliased(value)).is_none() {
            *value = Comparable.call(vec![std::mem::take(value).unalias()]);
        }
        Ok(())
    }

    fn order(&self, keys: &mut [SortExpr]) -> Result<()> {
        keys.iter_mut().try_for_each(|key| self.always(&mut key.expr))
    }

    /// Comparisons, joins and groups already know that the zeros are equal, and tables store one NaN.
    fn for_equality(&self, values: &mut [&mut Expr]) -> Result<()> {
        for value in values {
            if !(value.get_type(self.schema)?.is_floating()
                && self.inputs.iter().any(|input| is_stored_value(value, input)))
            {
                self.always(value)?;
            }
        }
        Ok(())
    }

    fn grouped(&self, node: &Aggregate) -> Result<Option<LogicalPlan>> {
        let (mut calls, mut outputs) = (node.aggr_expr.clone(), expressions_of(&node.schema.columns()));
        let mut mended = |key: Expr| {
            let (mut value, name) = (key.clone(), output_column(&key));
            self.for_equality(&mut [&mut value])?;
            if value == key {
                return Ok(Transformed::no(key));
            }
            if !is_interval(&key.get_type(self.schema)?) {
                return Ok(Transformed::yes(named(value, &name)));
            }
            // The group shows the spelling of one of its rows, unless a grouping set leaves the key out.
            if let Some(output) = outputs.iter_mut().find(|output| output.try_as_col() == Some(&name)) {
                let spelling = Column::new_unqualified(format!("__spelling_{}", calls.len()));
                calls.push(named(min(key.unalias()), &spelling));
                *output = named(when(Expr::from(output_column(&value)).is_not_null(), spelling.into()).end()?, &name);
            }
            Ok(Transformed::yes(value))
        };
        let keys = node.group_expr.iter().cloned().map(|key| match key {
            Expr::GroupingSet(_) => Ok(key.map_children(&mut mended)?.data),
            _ => Ok(mended(key)?.data),
        });
        let keys = keys.collect::<Result<Vec<_>>>()?;
        if keys == node.group_expr {
            return Ok(None);
        }
        let has_spellings = calls.len() > node.aggr_expr.len();
        let rows = aggregate(LogicalPlan::clone(&node.input), keys, calls)?;
        if has_spellings { project(rows, outputs).map(Some) } else { Ok(Some(rows)) }
    }
}

fn output_column(key: &Expr) -> Column {
    let (table, name) = key.qualified_name();
    Column::new(table, name)
}

fn number_of(value: &Expr) -> Option<f64> {
    let constant = match value {
        Expr::Cast(cast) => &cast.expr,
        _ => super::Convert::called_by(value).map_or(value, |(_, arguments)| &arguments[0]),
    };
    let Expr::Literal(constant, _) = constant else { return None };
    let number = constant.cast_to(&DataType::Float64).ok().filter(|_| constant.data_type().is_numeric())?;
    f64::try_from(number).ok()
}

fn is_plain_number(value: &Expr) -> bool {
    number_of(value).is_some_and(|number| !number.is_nan())
}

/// Whether the value is a stored table's column, perhaps widened.
#[recursive::recursive]
fn is_stored_value(value: &Expr, input: &LogicalPlan) -> bool {
    let column = match unaliased(value) {
        Expr::Cast(cast) => return is_stored_value(&cast.expr, input),
        Expr::Column(column) => column,
        _ => return false,
    };
    let Some(place) = input.schema().maybe_index_of_column(column) else { return false };
    match input {
        LogicalPlan::TableScan(scan) => {
            is_stored(&*scan.source) && !input.schema().field(place).data_type().is_string()
        }
        LogicalPlan::Projection(picks) => is_stored_value(&picks.expr[place], &picks.input),
        LogicalPlan::SubqueryAlias(alias) => {
            is_stored_value(&Column::from(alias.input.schema().qualified_field(place)).into(), &alias.input)
        }
        LogicalPlan::Filter(_) | LogicalPlan::Join(_) | LogicalPlan::Sort(_) | LogicalPlan::Limit(_) => {
            input.inputs().iter().any(|input| is_stored_value(value, input))
        }
        _ => false,
    }
}

pub(super) fn is_comparison(operator: Operator) -> bool {
    use Operator::*;
    matches!(operator, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom)
}
