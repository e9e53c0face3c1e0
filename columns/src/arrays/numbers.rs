//! Arrays of any fixed-width number type, as bytes.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, PrimitiveArray, downcast_primitive, downcast_primitive_array};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::datatypes::DataType;

use crate::error::{Error, Result};

/// `array` must have a `primitive_width`.
pub fn number_bytes(array: &dyn Array) -> &Buffer {
    downcast_primitive_array!(
        array => array.values().inner(),
        other => unreachable!("{other} has no fixed width")
    )
}

/// `bytes` must be aligned for the type.
pub fn number_array(data_type: &DataType, bytes: Buffer, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
    macro_rules! array_of {
        ($number:ty) => {
            Ok(Arc::new(PrimitiveArray::<$number>::try_new(bytes.into(), nulls)?.with_data_type(data_type.clone())))
        };
    }
    downcast_primitive! {
        data_type => (array_of),
        _ => Err(Error::malformed("number column")),
    }
}
