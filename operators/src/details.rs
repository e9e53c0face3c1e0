//! What `EXPLAIN` shows after an operator's name.

use std::fmt;

use datafusion::physical_expr_common::physical_expr::fmt_sql;
use datafusion::physical_plan::DisplayFormatType;

use crate::expressions::Expression;

/// Names and values. One with no value is not shown.
pub(crate) type Details = Vec<(String, Option<String>)>;

pub(crate) fn write_details(
    name: &str,
    details: Details,
    format: DisplayFormatType,
    f: &mut fmt::Formatter,
) -> fmt::Result {
    match format {
        DisplayFormatType::TreeRender => writeln!(f, "{}", shown(details).join("\n")),
        DisplayFormatType::Default | DisplayFormatType::Verbose => write!(f, "{name}: {}", shown(details).join(", ")),
    }
}

pub(crate) fn shown(details: Details) -> Vec<String> {
    details.into_iter().filter_map(|(name, value)| Some(format!("{name}={}", value?))).collect()
}

pub(crate) fn list(items: impl Iterator<Item = String>) -> Option<String> {
    let items: Vec<_> = items.collect();
    (!items.is_empty()).then(|| format!("[{}]", items.join(", ")))
}

pub(crate) fn sql(expression: &Expression) -> String {
    fmt_sql(expression.as_ref()).to_string()
}
