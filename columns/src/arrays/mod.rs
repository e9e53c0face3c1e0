//! What Arrow's kernels leave to us.

mod byte_values;
mod cast;
mod footprint;
mod gather;
mod instructions;
mod lanes;
mod narrow;
mod numbers;
mod runs;

pub use byte_values::{ByteValues, byte_array, bytes_at, is_bytes};
pub use cast::cast_or_fail;
pub use footprint::{compact, used_bytes};
pub use gather::{Segments, concat_arrays, interleave_arrays, repeat_indices, take_all};
pub use instructions::vectorized;
pub use lanes::{Lane, Lanes, holds_integers, mapped};
pub use narrow::{coded_array, codes_of, has_narrow_form, narrowed, widened, with_null_entry};
pub use numbers::{number_array, number_bytes};
pub use runs::{equal_runs, repeated_runs};
