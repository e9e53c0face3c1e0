//! Reads a quoted constant as PostgreSQL would, once the type that it must have is known. Arrow's casts take no
//! `2024/1/2 3:04`, no `{a,b}` and no `01:30:00` for an interval, and DataFusion compares a timestamp with text or a
//! date in nanoseconds, which end in 2262.

use chrono::{NaiveDate, NaiveTime};
use datafusion::arrow::array::StringArray;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, cast, lit};
use datafusion::optimizer::AnalyzerRule;
use merged_index_mends::{any_node, map_named, node_has, visible_columns};

use crate::from_text;

#[derive(Debug)]
pub struct Constants;

impl AnalyzerRule for Constants {
    fn name(&self) -> &str {
        "read_constants"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let has_one = |node: &LogicalPlan| node_has(node, |part| unusual_text(part).is_some());
        if !any_node(&plan, has_one) {
            return Ok(plan);
        }
        let rewrite = |node: LogicalPlan| {
            if !has_one(&node) {
                return Ok(Transformed::no(node));
            }
            let schema = visible_columns(&node)?;
            map_named(node, |whole| whole.transform_up(|part| Ok(Transformed::yes(with_constants_read(part, &schema)))))
        };
        Ok(plan.transform_up_with_subqueries(rewrite)?.data)
    }
}

/// Whether a date's year is beyond those of nanoseconds.
pub(crate) fn is_far(date: &str) -> bool {
    date.split_once('-')
        .and_then(|(year, _)| year.parse::<u32>().ok())
        .is_some_and(|year| !(1678..2262).contains(&year))
}

fn unusual_text(part: &Expr) -> Option<&str> {
    let text = part.as_literal()?.try_as_str()??;
    (text.starts_with(['{', '\\'])
        || text.contains([':', '/'])
        || is_far(text)
        || (8..10).contains(&text.len()) && text.contains('-'))
    .then_some(text)
}

/// From `2024/1/2 3:04` to `2024-01-02 03:04:00`. What follows, such as a zone, stays.
fn in_full(text: &str) -> Option<String> {
    let (date, rest) =
        NaiveDate::parse_and_remainder(text, "%Y-%m-%d").or(NaiveDate::parse_and_remainder(text, "%Y/%m/%d")).ok()?;
    text.get(..4)?.parse::<u16>().ok()?;
    Some(match NaiveTime::parse_and_remainder(rest.trim_start_matches([' ', 'T']), "%H:%M") {
        Ok((time, rest)) => {
            format!("{date} {}{}{rest}", time.format("%H:%M"), if rest.starts_with(':') { "" } else { ":00" })
        }
        Err(_) => format!("{date}{rest}"),
    })
}

fn read(value: &mut Expr, to: &DataType) {
    let Some(text) = unusual_text(value) else { return };
    let known = || ScalarValue::try_from_array(&from_text(&StringArray::from(vec![text]), to).ok()?, 0).ok().map(lit);
    let read = match to {
        DataType::Timestamp(..) | DataType::Date32 => in_full(text).map(lit),
        DataType::List(_) | DataType::Interval(_) => known(),
        DataType::Binary if text.starts_with("\\x") => known(),
        _ => None,
    };
    read.into_iter().for_each(|read| *value = read);
}

fn read_beside(value: &mut Expr, other: &Expr, schema: &DFSchema) {
    let text = if let Expr::Cast(own) = &*value {
        own.field.data_type().eq(&DataType::Date32).then_some(&*own.expr)
    } else {
        Some(&*value)
    };
    let Some(text) = text.and_then(|own| own.as_literal()?.try_as_str()?) else { return };
    let (fits_micros, Ok(to)) =
        (text.split_once('.').is_none_or(|(_, fraction)| fraction.len() <= 6), other.get_type(schema))
    else {
        return;
    };
    read(value, &to);
    if let (DataType::Timestamp(unit, zone), true) = (to, fits_micros) {
        *value = cast(std::mem::take(value), DataType::Timestamp(unit.max(TimeUnit::Microsecond), zone));
    }
}

fn with_constants_read(mut part: Expr, schema: &DFSchema) -> Expr {
    match &mut part {
        Expr::Cast(own) => read(&mut own.expr, own.field.data_type()),
        Expr::BinaryExpr(own) if own.op.negate().is_some() => {
            read_beside(&mut own.right, &own.left, schema);
            read_beside(&mut own.left, &own.right, schema);
        }
        Expr::Between(own) => {
            [&mut own.low, &mut own.high].into_iter().for_each(|end| read_beside(end, &own.expr, schema))
        }
        Expr::InList(own) => own.list.iter_mut().for_each(|item| read_beside(item, &own.expr, schema)),
        _ => {}
    }
    part
}
