//! Keys: their types, their bytes and their order.

mod codec;
mod decoder;
mod order;
mod range;
mod types;

pub(crate) use codec::{NULL, RowEncoder, decode_keys, skip_values};
pub use codec::{decode_key, encode_key, encode_keys};
pub(crate) use decoder::ColumnDecoder;
pub use order::with_one_nan;
pub(crate) use order::{RowOrder, normalize, partition_point};
pub use range::{KeyRange, KeyRanges, Position, ranges_between};
pub use types::widens_losslessly;
pub(crate) use types::{common_key_type, is_key_type, narrowed};
