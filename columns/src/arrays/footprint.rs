//! The memory that an array uses, and the memory that it merely keeps alive.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, MutableArrayData, make_array};
use arrow::datatypes::DataType;

use crate::error::Result;

/// The bytes of `array`'s own values, leaving out the rest of any buffer that it is a slice of.
pub fn used_bytes(array: &dyn Array) -> usize {
    let span =
        |values: &ArrayRef, first: usize, last: usize| 8 * array.len() + used_bytes(&values.slice(first, last - first));
    match array.data_type() {
        DataType::Utf8View => 16 * array.len() + array.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => 16 * array.len() + array.as_binary_view().total_buffer_bytes_used(),
        DataType::Struct(_) => array.as_struct().columns().iter().map(|child| used_bytes(child)).sum(),
        DataType::FixedSizeList(..) => used_bytes(array.as_fixed_size_list().values()),
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            span(list.values(), list.offsets()[0] as usize, list.offsets()[list.len()] as usize)
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            span(list.values(), list.offsets()[0] as usize, list.offsets()[list.len()] as usize)
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let entries: ArrayRef = Arc::new(map.entries().clone());
            span(&entries, map.offsets()[0] as usize, map.offsets()[map.len()] as usize)
        }
        other => match other.primitive_width() {
            Some(width) => width * array.len(),
            None => array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_buffer_memory_size()),
        },
    }
}

/// Copies `array` if it keeps alive much more than it uses, as slices and string views do.
pub fn compact(array: &ArrayRef) -> Result<ArrayRef> {
    if array.get_buffer_memory_size() <= used_bytes(array) * 3 / 2 + 256 {
        return Ok(array.clone());
    }
    let data = array.to_data();
    let mut copy = MutableArrayData::new(vec![&data], false, data.len());
    copy.try_extend(0, 0, data.len())?;
    Ok(make_array(drop_unused_view_buffers(copy.freeze())?))
}

fn drop_unused_view_buffers(data: ArrayData) -> Result<ArrayData> {
    Ok(match data.data_type() {
        DataType::Utf8View => make_array(data).as_string_view().gc().into_data(),
        DataType::BinaryView => make_array(data).as_binary_view().gc().into_data(),
        _ if data.child_data().is_empty() => data,
        _ => {
            let children = data.child_data().iter().cloned().map(drop_unused_view_buffers).collect::<Result<_>>()?;
            data.into_builder().child_data(children).build()?
        }
    })
}
