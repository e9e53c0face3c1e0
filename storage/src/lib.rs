//! The storage engine of `datafusion-merged-index`: columnar runs under a row delta.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`. `docs/architecture.md` is the map.

#[cfg(target_endian = "big")]
compile_error!("the stored format is read and written as little-endian");

mod arrays;
mod blocking;
mod cache;
mod catalog;
mod chunk;
mod connection;
mod database;
mod delta;
mod encoding;
mod engine;
mod environment;
mod error;
mod files;
mod interpreter;
mod key;
pub mod limits;
mod lock_file;
mod maintenance;
mod manifest;
mod opening;
mod options;
mod progress;
mod publish;
mod queue;
mod read;
mod reads;
mod run;
mod sequences;
mod sort;
mod store;
mod write;

pub use arrays::{
    Lane, Lanes, bytes_at, codes_of, compact, equal_runs, holds_integers, is_bytes, mapped, repeat_indices,
    repeated_runs, used_bytes, vectorized, with_null_entry,
};
pub use blocking::{cores, give_way_to_short_work};
pub use catalog::{
    Action, Catalog, ColumnId, Constraint, DECLARED_TYPE, Domain, FollowedTable, ForeignKey, Generated, Index,
    IndexDefinition, IndexId, Member, MemberDefinition, Objects, Placement, ROW_ID, Rule, Sequence, SourceColumn,
    SourceKey, SourcePart, SourceTable, Subscription, Table, TableId, Timing, Unique, UserType, View, are_same_columns,
};
pub use chunk::{Chunk, MemberRows, keys_with_rows, rows_of_keys, select_offsets};
pub use connection::{Connection, Writer};
pub use database::Database;
pub use error::{ConstraintKind, Error, ErrorKind, Result, Violation};
pub use files::is_url;
pub use interpreter::{Interpreter, Operands};
pub use key::{
    KeyRange, KeyRanges, Position, decode_key, encode_key, encode_keys, ranges_between, widens_losslessly, with_one_nan,
};
pub use manifest::FORMAT_VERSION;
pub use options::{Layout, Options, StorageOptions, Store};
pub use progress::{Progress, Stage};
pub use read::{BlockFilter, Found, IndexSummary, Scan, ScanMetrics, SelectedMember, Selection, Snapshot, Window};
pub use reads::Reread;
pub use run::{BlockStatistics, ColumnBounds};
pub use sort::{Reservation, SortMemory};
pub use write::{Change, Changed, Conflicts, Job, LoadPart, Savepoint, Transaction, Workers, cast_or_fail};
