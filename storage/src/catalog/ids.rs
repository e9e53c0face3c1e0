//! The numbers by which tables and columns are known.

pub type TableId = u32;
/// A column's place in its table's schema, or [`ROW_ID`].
pub type ColumnId = usize;
/// The hidden column that tells rows apart in a table with no primary key.
pub const ROW_ID: ColumnId = u32::MAX as usize;
/// The number under which files hold a column. It stays when an earlier column is dropped.
pub(crate) type Slot = usize;
