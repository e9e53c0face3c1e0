//! Keys: their types, their bytes and their order.

mod decoder;
mod encoder;
mod order;
mod range;
mod types;
mod value;

pub use decoder::decode_key;
pub use decoder::{ColumnDecoder, decode_keys};
pub use encoder::RowEncoder;
pub use encoder::{encode_key, encode_keys};
pub use order::with_one_nan;
pub use order::{RowOrder, normalize, partition_point};
pub use range::{KeyRange, KeyRanges, Position, ranges_between};
pub use types::widens_losslessly;
pub use types::{common_key_type, is_key_type, narrowed};
pub use value::{NULL, skip_values};

#[cfg(test)]
mod tests;
