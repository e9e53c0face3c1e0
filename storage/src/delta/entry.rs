//! An entry's bytes. The key is the index's id and the entry's position. The value is one byte
//! that marks a tombstone, then the member's stored columns.

use arrow::array::{ArrayRef, AsArray};
use merged_index_columns::Result;
use merged_index_columns::key::RowEncoder;

use crate::catalog::IndexId;

pub(crate) fn index_prefix(index: IndexId) -> [u8; 4] {
    index.to_be_bytes()
}

pub(crate) fn is_tombstone(value: &[u8]) -> bool {
    value.first() == Some(&1)
}

/// The value of each row's entry.
pub(crate) fn row_values(
    stored_columns: &[ArrayRef],
    deleted: ArrayRef,
) -> Result<impl Iterator<Item = Vec<u8>> + use<>> {
    let encoder = RowEncoder::exact(stored_columns)?;
    Ok((0..deleted.len()).map(move |row| {
        let mut value = Vec::with_capacity(128);
        value.push(deleted.as_boolean().value(row).into());
        encoder.append(row, &mut value);
        value
    }))
}
