//! Keys: their types, their bytes and their order.

mod decoder;
mod encoder;
mod order;
mod range;
mod types;
mod value;

pub use decoder::{ColumnDecoder, decode_key, decode_keys};
pub use encoder::{RowEncoder, encode_key, encode_keys};
pub use order::{RowOrder, normalize, partition_point, with_one_nan};
pub use range::{KeyRange, KeyRanges, Position, ranges_between};
pub use types::{common_key_type, is_key_type, narrowed, widens_losslessly};
pub use value::{NULL, skip_values};

#[cfg(test)]
mod tests;
