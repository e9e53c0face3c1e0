//! A timestamp that is compared with a finer constant is cast to the finer unit. That hides it from
//! seeks and can overflow, so the constant is rounded instead, in the direction that keeps the answer.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, binary_expr, lit};

use super::Convert;
use crate::functions::Function;

pub fn compare_in_own_unit(part: &Expr, schema: &DFSchema) -> Option<Expr> {
    match part {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            comparison(left, *op, right, schema).or_else(|| comparison(right, op.swap()?, left, schema))
        }
        Expr::InList(list) => {
            let own = |constant| rounded(&list.expr, constant, schema).filter(|(_, below, above)| below == above);
            let (tested, constants): (Vec<_>, _) = list
                .list
                .iter()
                .map(|constant| own(constant).map(|own| (own.0, own.1)))
                .collect::<Option<Vec<_>>>()?
                .into_iter()
                .unzip();
            Some((*tested.first()?).clone().in_list(constants, list.negated))
        }
        _ => None,
    }
}

fn comparison(converted: &Expr, operator: Operator, constant: &Expr, schema: &DFSchema) -> Option<Expr> {
    let (timestamp, below, above) = rounded(converted, constant, schema)?;
    let constant = match operator {
        Operator::Lt | Operator::GtEq => above,
        Operator::LtEq | Operator::Gt => below,
        _ if below == above && super::comparable::is_comparison(operator) => below,
        _ => return None,
    };
    Some(binary_expr(timestamp.clone(), operator, constant))
}

/// The timestamp under the cast, and the constant in its unit, rounded down and up.
fn rounded<'a>(converted: &'a Expr, constant: &Expr, schema: &DFSchema) -> Option<(&'a Expr, Expr, Expr)> {
    let ((convert, [timestamp]), Expr::Literal(constant, _)) = (Convert::called_by(converted)?, constant) else {
        return None;
    };
    let own = timestamp.get_type(schema).ok()?;
    let (DataType::Timestamp(unit, zone), DataType::Timestamp(finer, other_zone)) = (&own, &convert.to) else {
        return None;
    };
    let ScalarValue::Int64(Some(ticks)) = constant.cast_to(&DataType::Int64).ok()? else { return None };
    if unit >= finer || zone.is_some() != other_zone.is_some() || !convert.is_strict() {
        return None;
    }
    let ratio = 1000i64.pow(*finer as u32 - *unit as u32);
    let in_unit = |ticks: i64| match unit {
        TimeUnit::Second => lit(ScalarValue::TimestampSecond(Some(ticks), zone.clone())),
        TimeUnit::Millisecond => lit(ScalarValue::TimestampMillisecond(Some(ticks), zone.clone())),
        _ => lit(ScalarValue::TimestampMicrosecond(Some(ticks), zone.clone())),
    };
    let below = ticks.div_euclid(ratio);
    Some((timestamp, in_unit(below), in_unit(below + i64::from(ticks % ratio != 0))))
}
