//! Casts to declared types, and the order of an enum. The last argument of each describes the type.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Int32Array, StringArray};
use datafusion::arrow::datatypes::{DataType, Int32Type};
use datafusion::common::{Result, exec_datafusion_err};
use merged_index_operators::external;

use super::function::{Arguments, Function, Returns, function};
use crate::Declared;

pub(super) fn functions() -> Vec<Function> {
    vec![
        function("declared_as", 2..=2, Returns::Described, |call| Ok(Arc::new(conformed(&call)?))),
        function("enum_rank", 2..=2, Returns::Plain(DataType::Int32), |call| {
            let (labels, values) = (labels(&call)?, conformed(&call)?);
            let rank = |value: &str| labels.iter().position(|label| label == value).map(|place| place as i32);
            Ok(Arc::new(values.iter().map(|value| value.and_then(rank)).collect::<Int32Array>()))
        }),
        function("enum_label", 2..=2, Returns::Described, |call| {
            let (labels, ranks) = (labels(&call)?, call.numbers::<Int32Type>(0)?);
            Ok(Arc::new(ranks.iter().map(|rank| labels.get(rank? as usize)).collect::<StringArray>()))
        }),
    ]
}

/// `None` if there are no rows.
fn described(call: &Arguments) -> Result<Option<Declared>> {
    let first = crate::text_values::texts_of(&call.values[1].slice(0, call.rows.min(1))).map_err(external)?;
    let parse = |text| Declared::parse(text).ok_or_else(|| exec_datafusion_err!("{text} describes no type"));
    first.iter().flatten().next().map(parse).transpose()
}

fn conformed(call: &Arguments) -> Result<StringArray> {
    let texts = call.texts(0)?;
    let Some(declared) = described(call)? else { return Ok(texts) };
    crate::text_values::texts_of(&declared.conform(&(Arc::new(texts) as ArrayRef)).map_err(external)?).map_err(external)
}

fn labels(call: &Arguments) -> Result<Vec<String>> {
    Ok(if let Some(Declared::Enum { labels, .. }) = described(call)? { labels } else { Vec::new() })
}
