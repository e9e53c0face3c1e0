//! What Arrow's kernels leave to us.

mod byte_values;
mod footprint;
mod gather;
mod numbers;
mod runs;

pub(crate) use byte_values::{ByteValues, byte_array, bytes_at, is_bytes};
pub use footprint::{compact, used_bytes};
pub use gather::repeat_indices;
pub(crate) use gather::{Segments, concat_arrays, interleave_arrays, take_all};
pub(crate) use numbers::{number_array, number_bytes};
pub use runs::{equal_runs, repeated_runs};
