//! One view of Arrow's seven string and binary layouts.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::DataType;

use crate::error::{Error, Result};

pub enum ByteValues {
    Small(BinaryArray),
    Large(LargeBinaryArray),
    View(BinaryViewArray),
    Fixed(FixedSizeBinaryArray),
}

impl ByteValues {
    pub fn new(array: &dyn Array) -> Option<Self> {
        Some(match array.data_type() {
            DataType::Utf8 => Self::Small(array.as_string::<i32>().clone().into()),
            DataType::LargeUtf8 => Self::Large(array.as_string::<i64>().clone().into()),
            DataType::Utf8View => Self::View(array.as_string_view().clone().to_binary_view()),
            DataType::Binary => Self::Small(array.as_binary().clone()),
            DataType::LargeBinary => Self::Large(array.as_binary().clone()),
            DataType::BinaryView => Self::View(array.as_binary_view().clone()),
            DataType::FixedSizeBinary(_) => Self::Fixed(array.as_fixed_size_binary().clone()),
            _ => return None,
        })
    }

    #[inline]
    pub fn get(&self, row: usize) -> &[u8] {
        match self {
            Self::Small(array) => array.value(row),
            Self::Large(array) => array.value(row),
            Self::View(array) => array.value(row),
            Self::Fixed(array) => array.value(row),
        }
    }
}

/// One value of an array for which `is_bytes` holds.
pub fn bytes_at(array: &dyn Array, row: usize) -> &[u8] {
    match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().value(row).as_bytes(),
        DataType::LargeUtf8 => array.as_string::<i64>().value(row).as_bytes(),
        DataType::Utf8View => array.as_string_view().value(row).as_bytes(),
        DataType::Binary => array.as_binary::<i32>().value(row),
        DataType::LargeBinary => array.as_binary::<i64>().value(row),
        DataType::BinaryView => array.as_binary_view().value(row),
        _ => array.as_fixed_size_binary().value(row),
    }
}

pub fn is_bytes(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(data_type, Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_))
}

/// Builds an array of `data_type` whose value `i` is `data[offsets[i]..offsets[i + 1]]`.
pub fn byte_array(
    data_type: &DataType,
    offsets: Vec<i64>,
    data: Buffer,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    if offsets.first() != Some(&0) || !offsets.is_sorted() {
        return Err(Error::malformed("string offsets"));
    }
    let fits = offsets[offsets.len() - 1] as usize <= data.len() && i32::try_from(data.len()).is_ok();
    let has_a_flag_each = nulls.as_ref().is_none_or(|nulls| nulls.len() == offsets.len() - 1);
    if *data_type == DataType::Utf8View && fits && has_a_flag_each && data.is_ascii() {
        let view = |bounds: &[i64]| make_view(&data[bounds[0] as usize..bounds[1] as usize], 0, bounds[0] as u32);
        let views = offsets.windows(2).map(view).collect();
        // SAFETY: each view is made from a stretch of buffer zero, and any stretch of ASCII is UTF-8.
        return Ok(Arc::new(unsafe { StringViewArray::new_unchecked(views, [data], nulls) }));
    }
    let offsets = OffsetBuffer::new(offsets.into());
    let large: ArrayRef = match data_type {
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => {
            Arc::new(LargeStringArray::try_new(offsets, data, nulls)?)
        }
        _ => Arc::new(LargeBinaryArray::try_new(offsets, data, nulls)?),
    };
    Ok(cast(&large, data_type)?)
}
