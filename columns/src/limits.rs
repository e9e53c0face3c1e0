//! Sizes past which a request is refused.

/// Encoded bytes of one row's index key and primary key together.
pub const MAX_KEY_BYTES: usize = 32 << 10;
/// Columns of one table.
pub const MAX_COLUMNS: usize = 4096;
/// Levels of lists, structs and maps in one column's type.
pub const MAX_TYPE_DEPTH: usize = 32;
/// The most bytes in one row that is written.
pub const MAX_ROW_BYTES: usize = 64 << 20;
/// Tables of one index, and of one merged join.
pub const MAX_MEMBERS: usize = 32;
/// Updates that lead one to the next, by foreign keys.
pub const MAX_CASCADE_DEPTH: usize = 1000;
