//! Chooses the type in which values meet, where DataFusion's choice loses part of one.
//!
//! It cuts a narrow decimal to an integer (apache/datafusion#17808), a text literal to the digits
//! of a column (#11711), a DOUBLE to 15 decimal places, and a BIGINT to a REAL.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRewriter};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{
    BinaryExpr, Cast, DmlStatement, Expr, ExprSchemable, LogicalPlan, Operator, TryCast, Union, WriteOp, binary_expr,
    cast,
};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;

use super::comparable::is_comparison;
use super::decimals::{common_decimal, decimal_with, digits};
use super::inserts::cast_at_source;
use super::literals::{decimal_arithmetic, decimal_literal, exact, exact_quotient, nearest_quotient};
use crate::patterns::mend_pattern;
use crate::plans::{Rewritten, map_named, types_of, unaliased, visible_columns, with_types};
use crate::rows::compare_rows;
use crate::windows::mend_frame;

/// Functions whose result is one of their arguments, or holds them.
const CHOOSERS: [&str; 6] = ["coalesce", "nvl", "nullif", "greatest", "least", "make_array"];

/// Each node is coerced once it is mended, since the nodes above need its true types.
#[recursive::recursive]
pub fn choose_types(mut plan: LogicalPlan) -> Result<LogicalPlan> {
    if let LogicalPlan::Dml(write @ DmlStatement { op: WriteOp::Insert(_), .. }) = &mut plan {
        write.input = Arc::new(cast_at_source(LogicalPlan::clone(&write.input))?);
    }
    let fixed = match &plan {
        LogicalPlan::Dml(write) => Some(types_of(&write.input)),
        LogicalPlan::RecursiveQuery(query) => Some(types_of(&query.static_term)),
        _ => None,
    };
    let typed = |input: LogicalPlan| match &fixed {
        Some(types) => with_types(Arc::new(choose_types(input)?), types).map(Arc::unwrap_or_clone),
        None => choose_types(input),
    };
    let plan = plan.map_subqueries(|subquery| choose_types(subquery).map(Transformed::yes))?.data;
    let plan = plan.map_children(|input| typed(input).map(Transformed::yes))?.data;
    let plan = match plan {
        // Its expressions name a table that is not among its inputs.
        LogicalPlan::Dml(_) => return Ok(plan),
        LogicalPlan::Union(union) => return TypeCoercionRewriter::coerce_union(united(union)?),
        other => other,
    };
    let schema = visible_columns(&plan)?;
    let mut coercion = TypeCoercionRewriter::new(&schema);
    let mended = |expression: Expr| {
        expression.transform_up(|part| mend(mend_frame(mend_pattern(part)?.data, &schema)?.data, &schema))
    };
    let mut plan = map_named(plan, |expression| mended(expression)?.data.rewrite(&mut coercion))?.data;
    if let LogicalPlan::Join(join) = &mut plan {
        for (left, right) in &mut join.on {
            compared(&mut [left, right], &schema)?;
        }
    }
    coercion.coerce_plan(plan)?.recompute_schema()
}

fn mend(mut part: Expr, schema: &DFSchema) -> Rewritten<Expr> {
    if let Some(spelled_out) = compare_rows(&part) {
        return spelled_out.transform_up(|part| mend(part, schema));
    }
    match &mut part {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_comparison(*op) => compared(&mut [left, right], schema)?,
        Expr::BinaryExpr(call) if call.op.is_numerical_operators() => {
            if let Some(mended) = arithmetic(call, schema)? {
                part = mended;
            }
        }
        Expr::Between(range) => compared(&mut [&mut range.expr, &mut range.low, &mut range.high], schema)?,
        Expr::InList(list) => {
            compared(&mut [&mut *list.expr].into_iter().chain(&mut list.list).collect::<Vec<_>>(), schema)?
        }
        Expr::Case(case) => {
            let (whens, thens): (Vec<_>, Vec<_>) =
                case.when_then_expr.iter_mut().map(|(when, then)| (&mut **when, &mut **then)).unzip();
            if let Some(tested) = &mut case.expr {
                compared(&mut [&mut **tested].into_iter().chain(whens).collect::<Vec<_>>(), schema)?;
            }
            chosen(&mut thens.into_iter().chain(case.else_expr.as_deref_mut()).collect::<Vec<_>>(), schema)?;
            // Until it is coerced, a CASE has the type of its first branch.
            return TypeCoercionRewriter::new(schema).f_up(part);
        }
        Expr::ScalarFunction(call) if CHOOSERS.contains(&call.name()) => {
            chosen(&mut call.args.iter_mut().collect::<Vec<_>>(), schema)?
        }
        // Its type follows its literal, which coercion would hide in a cast for a while.
        Expr::ScalarFunction(call) if call.name() == "round" => {
            if let [_, Expr::Literal(places @ ScalarValue::Int64(_), _)] = &mut call.args[..] {
                *places = places.cast_to(&DataType::Int32)?;
            }
        }
        Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) if field.data_type().is_decimal() => {
            let after = digits(field.data_type()).map_or(0, |own| own.1);
            if expr.get_type(schema)?.is_floating()
                && let Some(exact) = exact(expr, schema).or_else(|| exact_quotient(expr, after, schema))
            {
                **expr = exact;
            }
        }
        _ => return Ok(Transformed::no(part)),
    }
    Ok(Transformed::yes(part))
}

fn is_narrow(kind: &DataType) -> bool {
    matches!(kind, DataType::Decimal32(..) | DataType::Decimal64(..))
}

/// Whether DataFusion finds the right type for narrow decimals among these.
fn narrow_ones_fit(kinds: &[DataType]) -> bool {
    let mut narrow = kinds.iter().filter(|kind| is_narrow(kind));
    let Some(width) = narrow.next().and_then(DataType::primitive_width) else { return true };
    kinds.iter().filter(|kind| kind.is_numeric()).all(|kind| match kind.primitive_width() {
        own if kind.is_decimal() => own == Some(width),
        own => kind.is_integer() && own < Some(width),
    })
}

fn kinds_of(operands: &[&mut Expr], schema: &DFSchema) -> Result<Vec<DataType>> {
    operands.iter().map(|operand| operand.get_type(schema)).collect()
}

fn cast_all(operands: &mut [&mut Expr], to: &DataType, schema: &DFSchema) -> Result<()> {
    for operand in operands {
        if operand.get_type(schema)? != *to {
            **operand = cast(std::mem::take(*operand), to.clone());
        }
    }
    Ok(())
}

fn arithmetic(BinaryExpr { left, op, right }: &BinaryExpr, schema: &DFSchema) -> Result<Option<Expr>> {
    let kinds = [left.get_type(schema)?, right.get_type(schema)?];
    if let Some(place) = kinds.iter().position(|kind| *kind == DataType::Date32)
        && let Expr::Literal(ScalarValue::IntervalMonthDayNano(Some(interval)), _) = &**[right, left][place]
        && interval.nanoseconds % super::comparable::DAY != 0
    {
        let mut operands = [*left.clone(), *right.clone()];
        operands[place] = cast(operands[place].clone(), DataType::Timestamp(TimeUnit::Nanosecond, None));
        let [left, right] = operands;
        return Ok(Some(binary_expr(left, *op, right)));
    }
    if let Some(place) = kinds.iter().position(|kind| matches!(kind, DataType::Timestamp(..)))
        && let DataType::Timestamp(unit, zone) = &kinds[place]
        && let Some(finer) = unit_of_span([right, left][place], &kinds[1 - place]).filter(|needed| needed > unit)
    {
        let mut operands = [*left.clone(), *right.clone()];
        operands[place] = cast(operands[place].clone(), DataType::Timestamp(finer, zone.clone()));
        let [left, right] = operands;
        return Ok(Some(binary_expr(left, *op, right)));
    }
    let has_float = kinds.iter().any(DataType::is_floating);
    if !kinds.iter().any(DataType::is_decimal) || !has_float && narrow_ones_fit(&kinds) {
        return Ok(None);
    }
    let operand = |operand: &Expr, kind: &DataType| {
        if kind.is_floating() { exact(operand, schema) } else { Some(operand.clone()) }
    };
    let (Some(left), Some(right)) = (operand(left, &kinds[0]), operand(right, &kinds[1])) else { return Ok(None) };
    if has_float && *op == Operator::Divide {
        return nearest_quotient(left, right, schema).map(Some);
    }
    decimal_arithmetic(left, *op, right, schema).map(Some)
}

/// The unit that a timestamp needs so that no part of this duration or interval is lost.
fn unit_of_span(span: &Expr, kind: &DataType) -> Option<TimeUnit> {
    use TimeUnit::*;
    match (span, kind) {
        (_, DataType::Duration(unit)) => Some(*unit),
        (Expr::Literal(ScalarValue::IntervalMonthDayNano(Some(interval)), _), _) => {
            let holds = |unit: &TimeUnit| interval.nanoseconds % 1000i64.pow(3 - *unit as u32) == 0;
            [Second, Millisecond, Microsecond, Nanosecond].into_iter().find(holds)
        }
        _ => None,
    }
}

/// Values that are compared with each other.
fn compared(operands: &mut [&mut Expr], schema: &DFSchema) -> Result<()> {
    let kinds = kinds_of(operands, schema)?;
    if kinds.iter().all(|kind| *kind == kinds[0]) {
        return Ok(());
    }
    if let Some(clock) =
        kinds.iter().find(|kind| matches!(kind, DataType::Timestamp(..) | DataType::Time32(_) | DataType::Time64(_)))
    {
        for (operand, kind) in operands.iter_mut().zip(&kinds) {
            match clock {
                // Beside a zoned time, a date would be midnight in UTC.
                DataType::Timestamp(_, Some(_)) if *kind == DataType::Date32 => {
                    cast_all(&mut [operand], clock, schema)?
                }
                _ => keep_fraction_of_second(operand, clock),
            }
        }
        return Ok(());
    }
    let is_long = |kind: &DataType| kind.is_decimal() || matches!(kind, DataType::Int64 | DataType::UInt64);
    let has_decimal = kinds.iter().any(DataType::is_decimal);
    let as_decimal = |(operand, kind): (&&mut Expr, &DataType)| match &**operand {
        Expr::Literal(text, _) if kind.is_string() && has_decimal => decimal_literal(text.try_as_str()??),
        Expr::BinaryExpr(_) if kind.is_floating() && !has_decimal && operand.any_column_refs() => None,
        other if kind.is_floating() => exact(other, schema),
        other => digits(kind).map(|_| other.clone()),
    };
    let has_float = kinds.iter().any(DataType::is_floating);
    if (has_decimal || has_float && kinds.iter().any(is_long))
        && let Some(decimals) = operands.iter().zip(&kinds).map(as_decimal).collect::<Option<Vec<_>>>()
    {
        operands.iter_mut().zip(decimals).for_each(|(operand, decimal)| **operand = decimal);
        let kinds: Vec<_> = operands.iter().map(|operand| narrowest_type(operand, schema)).collect::<Result<_>>()?;
        return common_decimal(&kinds).map_or(Ok(()), |common| cast_all(operands, &common, schema));
    }
    let outgrows_real = |(operand, kind): (&&mut Expr, &DataType)| match &**operand {
        Expr::Literal(ScalarValue::Int64(Some(value)), _) => value.unsigned_abs() > 1 << 24,
        _ => kind.is_decimal() || kind.is_integer() && kind.primitive_width() > Some(2),
    };
    if has_float && operands.iter().zip(&kinds).any(outgrows_real) {
        cast_all(operands, &DataType::Float64, schema)?;
    }
    Ok(())
}

/// An integer literal is a BIGINT, which would widen the column that it is compared with.
fn narrowest_type(operand: &Expr, schema: &DFSchema) -> Result<DataType> {
    match operand {
        Expr::Literal(ScalarValue::Int64(Some(value)), _) => {
            Ok(decimal_with(value.unsigned_abs().to_string().len() as i32, 0))
        }
        _ => operand.get_type(schema),
    }
}

fn keep_fraction_of_second(operand: &mut Expr, clock: &DataType) {
    let Expr::Literal(value, _) = &*operand else { return };
    let Some((_, fraction)) = value.try_as_str().flatten().and_then(|text| text.rsplit_once('.')) else { return };
    let unit = match fraction.split(|c: char| !c.is_ascii_digit()).next().unwrap_or("").trim_end_matches('0').len() {
        0 => return,
        1..=3 => TimeUnit::Millisecond,
        4..=6 => TimeUnit::Microsecond,
        _ => TimeUnit::Nanosecond,
    };
    let finer = match clock {
        DataType::Timestamp(own, zone) if *own < unit => DataType::Timestamp(unit, zone.clone()),
        DataType::Time32(own) | DataType::Time64(own) if *own < unit => DataType::Time64(TimeUnit::Nanosecond),
        _ => return,
    };
    *operand = cast(std::mem::take(operand), finer);
}

/// Values of which any may be the result.
fn chosen(operands: &mut [&mut Expr], schema: &DFSchema) -> Result<()> {
    let kinds = kinds_of(operands, schema)?;
    if !kinds.iter().any(DataType::is_decimal) {
        return Ok(());
    }
    let exacts: Vec<_> = operands
        .iter()
        .zip(&kinds)
        .map(|(operand, kind)| exact(operand, schema).filter(|_| kind.is_floating()))
        .collect();
    let exact_kinds = exacts.iter().map(|exact| exact.as_ref().map(|exact| exact.get_type(schema)).transpose());
    let Some(common) = common_type(&kinds, &exact_kinds.collect::<Result<Vec<_>>>()?) else { return Ok(()) };
    for (operand, exact) in operands.iter_mut().zip(exacts).filter(|_| common.is_decimal()) {
        **operand = exact.unwrap_or_else(|| std::mem::take(*operand));
    }
    cast_all(operands, &common, schema)
}

/// The type for a mix of decimals and others, unless DataFusion's is right. `exact` has the decimal
/// types of the floats that are literals.
fn common_type(kinds: &[DataType], exact: &[Option<DataType>]) -> Option<DataType> {
    if !kinds.iter().any(DataType::is_decimal) || !kinds.iter().all(|kind| kind.is_numeric() || kind.is_null()) {
        return None;
    }
    if kinds.iter().zip(exact).any(|(kind, exact)| kind.is_floating() && exact.is_none()) {
        return Some(DataType::Float64);
    }
    let has_float = kinds.iter().any(DataType::is_floating);
    if !has_float && narrow_ones_fit(kinds) {
        return None;
    }
    let mut decimals: Vec<_> =
        kinds.iter().zip(exact).map(|(kind, exact)| exact.as_ref().unwrap_or(kind).clone()).collect();
    let exact_type = common_decimal(&decimals)?;
    // DataFusion's type for a literal stays wherever it holds every value.
    decimals.extend(has_float.then_some(DataType::Decimal128(30, 15)));
    common_decimal(&decimals).filter(|usual| matches!(usual, DataType::Decimal128(..))).or(Some(exact_type))
}

fn united(Union { mut inputs, schema }: Union) -> Result<Union> {
    let mut types: Vec<_> = inputs.iter().map(|input| types_of(input)).collect();
    for column in 0..schema.fields().len() {
        let kinds: Vec<_> = types.iter().map(|types| types[column].clone()).collect();
        let literal_type = |(input, kind): (&Arc<LogicalPlan>, &DataType)| match &**input {
            LogicalPlan::Projection(picks) if kind.is_floating() => {
                let schema = picks.input.schema();
                exact(unaliased(&picks.expr[column]), schema)?.get_type(schema).ok()
            }
            _ => None,
        };
        if let Some(common) = common_type(&kinds, &inputs.iter().zip(&kinds).map(literal_type).collect::<Vec<_>>()) {
            types.iter_mut().for_each(|types| types[column] = common.clone());
        }
    }
    for (input, types) in inputs.iter_mut().zip(&types) {
        *input = with_types(input.clone(), types)?;
    }
    // The union's own types are those that its first input had before it was mended.
    let fields = schema
        .iter()
        .zip(&types[0])
        .map(|((table, field), kind)| (table.cloned(), Arc::new(field.as_ref().clone().with_data_type(kind.clone()))));
    Ok(Union { schema: Arc::new(DFSchema::new_with_metadata(fields.collect(), schema.metadata().clone())?), inputs })
}
