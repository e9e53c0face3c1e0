//! The values of a key column that can pass a filter. The answer may be too large, never too
//! small: the filter is still applied to the rows.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, Literal,
};
use merged_index_storage::{KeyRange, KeyRanges, cast_or_fail, encode_key, widens_losslessly};

use super::Expression;

pub(crate) struct KeyColumn<'a> {
    /// In the schema of the filters.
    pub position: usize,
    pub data_type: &'a DataType,
    pub key_type: &'a DataType,
}

impl KeyColumn<'_> {
    pub fn domain(&self, filter: &Expression) -> KeyRanges {
        self.narrowed(filter).unwrap_or_else(KeyRanges::all)
    }

    fn narrowed(&self, filter: &Expression) -> Option<KeyRanges> {
        if let Some(binary) = filter.downcast_ref::<BinaryExpr>() {
            let (left, right) = (binary.left(), binary.right());
            return match *binary.op() {
                Operator::And => Some(self.domain(left).intersect(&self.domain(right))),
                Operator::Or => Some(self.narrowed(left)?.union(&self.narrowed(right)?)),
                operator if self.is(left) => self.compared(operator, right).map(Into::into),
                operator if self.is(right) => self.compared(operator.swap()?, left).map(Into::into),
                _ => None,
            };
        }
        if let Some(list) = filter.downcast_ref::<InListExpr>().filter(|list| !list.negated() && self.is(list.expr())) {
            return list.list().iter().map(|value| self.compared(Operator::Eq, value)).collect();
        }
        if let Some(case) = filter.downcast_ref::<CaseExpr>() {
            let results = case.when_then_expr().iter().map(|(_, then)| then).chain(case.else_expr());
            let domains = results.map(|result| self.narrowed(result)).collect::<Option<Vec<_>>>()?;
            return Some(domains.iter().flat_map(KeyRanges::as_slice).cloned().collect());
        }
        if filter.downcast_ref::<IsNullExpr>().is_some_and(|test| self.is(test.arg())) {
            return Some(KeyRange::null().into());
        }
        if filter.downcast_ref::<IsNotNullExpr>().is_some_and(|test| self.is(test.arg())) {
            return Some(KeyRange::not_null().into());
        }
        let verdict = filter.downcast_ref::<Literal>()?.value();
        (*verdict != ScalarValue::Boolean(Some(true))).then(|| std::iter::empty().collect())
    }

    fn is(&self, expression: &Expression) -> bool {
        through_widening(expression, &|position| (position == self.position).then_some(self.data_type)).is_some()
    }

    fn compared(&self, operator: Operator, value: &Expression) -> Option<KeyRange> {
        let value = value.downcast_ref::<Literal>()?.value();
        if value.is_null() {
            return (operator == Operator::IsNotDistinctFrom).then(KeyRange::null);
        }
        self.compared_with(operator, &value.to_array().ok()?)
    }

    /// `value` is one, and not NULL.
    pub fn compared_with(&self, operator: Operator, value: &ArrayRef) -> Option<KeyRange> {
        let key = cast_or_fail(&exactly_as(value, self.data_type)?, self.key_type).ok()?;
        let equal = KeyRange::prefix(&encode_key(&[key], 0).ok()?);
        // The two zeros are one key, and some of DataFusion's comparisons tell them apart.
        let is_strict = matches!(operator, Operator::Lt | Operator::Gt) && !self.key_type.is_floating();
        Some(match operator {
            Operator::Eq | Operator::IsNotDistinctFrom => equal,
            Operator::Lt | Operator::LtEq => {
                KeyRange { end: if is_strict { equal.start } else { equal.end }, ..KeyRange::not_null() }
            }
            Operator::Gt | Operator::GtEq => {
                KeyRange { start: if is_strict { equal.end } else { equal.start }, ..KeyRange::not_null() }
            }
            _ => return None,
        })
    }
}

/// `given` as `data_type`, if that can hold each value exactly.
fn exactly_as(given: &ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
    let stored = cast_or_fail(given, data_type).ok()?;
    (given.data_type() == data_type || *cast_or_fail(&stored, given.data_type()).ok()? == **given).then_some(stored)
}

/// The same for a caller's values, which may also be untyped NULLs, or text to be parsed.
pub fn stored_values(given: &ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
    if given.data_type() == data_type {
        Some(given.clone())
    } else if given.data_type().is_null() || given.data_type().is_string() {
        cast_or_fail(given, data_type).ok()
    } else {
        exactly_as(given, data_type)
    }
}

/// The bytes of the keys that start with `values`. The error is the first value that no key can hold.
pub fn key_prefix<'a>(values: &'a [ScalarValue], key_types: &[DataType]) -> Result<Vec<u8>, &'a ScalarValue> {
    let mut prefix = Vec::new();
    for (column, value) in values.iter().enumerate() {
        let stored =
            key_types.get(column).and_then(|key_type| stored_values(&value.to_array().ok()?, key_type)).ok_or(value)?;
        prefix.extend(encode_key(&[stored], 0).map_err(|_| value)?);
    }
    Ok(prefix)
}

/// The position of the column that `expression` is, or is a lossless cast of.
pub(super) fn widened_column(expression: &Expression, schema: &Schema) -> Option<usize> {
    through_widening(expression, &|position| schema.fields().get(position).map(|field| Field::data_type(field)))
        .map(|(position, _)| position)
}

fn through_widening<'a>(
    expression: &'a Expression,
    type_at: &dyn Fn(usize) -> Option<&'a DataType>,
) -> Option<(usize, &'a DataType)> {
    if let Some(cast) = expression.downcast_ref::<CastExpr>() {
        let (position, from) = through_widening(cast.expr(), type_at)?;
        return widens_losslessly(from, cast.cast_type()).then(|| (position, cast.cast_type()));
    }
    let position = expression.downcast_ref::<Column>()?.index();
    Some((position, type_at(position)?))
}
