//! A cast of plain values that finds the one that does not fit.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::compute::kernels::cmp::distinct;
use datafusion::arrow::datatypes::{DataType, Float64Type, TimeUnit};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::util::display::array_value_to_string;

use crate::{Misfit, excerpt};

impl Misfit {
    /// The misfit of an item, as that of its list.
    pub fn in_lists(self, offsets: &OffsetBuffer<i32>) -> Self {
        Self(offsets.partition_point(|&start| start as usize <= self.0).clamp(1, offsets.len().max(2) - 1) - 1, self.1)
    }

    pub fn in_field(self, name: &str) -> Self {
        Self(self.0, format!("field {name}: {}", self.1))
    }
}

impl From<ArrowError> for Misfit {
    fn from(cause: ArrowError) -> Self {
        Self(0, cause.to_string())
    }
}

/// A cast that loses no value, no fraction to an integer, and no time of day to a date.
pub fn checked_cast(given: &ArrayRef, to: &DataType) -> Result<ArrayRef, Misfit> {
    let (from, values) = (given.data_type(), cast(given, to)?);
    let mut lost = None;
    if let Some(nulls) = values.logical_nulls().filter(|nulls| nulls.null_count() > given.logical_null_count()) {
        let was_null = given.logical_nulls();
        lost =
            (0..values.len()).find(|&row| nulls.is_null(row) && was_null.as_ref().is_none_or(|was| was.is_valid(row)));
    }
    let may_be_cut = from.is_numeric() && (to.is_integer() && !from.is_integer() || *to == DataType::Boolean)
        || matches!((from, to), (DataType::Timestamp(..) | DataType::Date64, DataType::Date32));
    if lost.is_none() && may_be_cut {
        let changed = distinct(&cast(&values, from)?, given)?;
        // -0.0 is a whole number too.
        lost = changed
            .values()
            .set_indices()
            .find(|&row| !array_value_to_string(given, row).is_ok_and(|text| text == "-0.0"));
    }
    if lost.is_none() && *from == DataType::Float64 && to.is_floating() {
        let (back, doubles) = (cast(&values, from)?, given.as_primitive::<Float64Type>());
        let mut pairs = doubles.iter().zip(back.as_primitive::<Float64Type>());
        lost = pairs.position(|(old, new)| old.is_some_and(f64::is_finite) && !new.is_some_and(f64::is_finite));
    }
    let Some(row) = lost else { return Ok(values) };
    let hint = match (from, to) {
        (DataType::Timestamp(..) | DataType::Date32, DataType::Timestamp(TimeUnit::Nanosecond, _)) => {
            ", which ends in 1677 and 2262: declare the column as TIMESTAMP(6)"
        }
        _ => "",
    };
    Err(Misfit(
        row,
        format!("'{}' is not a valid {to}{hint}", excerpt(&array_value_to_string(given, row).unwrap_or_default())),
    ))
}
