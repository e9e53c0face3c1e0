//! The storage engine of `datafusion-merged-index`: columnar runs under a row delta.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`. `docs/architecture.md` is the map.
//!
//! Its modules stand in floors, on the encodings and keys of `merged-index-columns`. None imports from a higher one.
//!
//! | Floor | Modules |
//! |---|---|
//! | 1. Parts that know no database | `options`, `blocking`, `progress`, `files`, `lock_file`, `store`, `sort` |
//! | 2. Tables, blocks and files | `catalog`, `rows`, `block`, `cache` |
//! | 3. Manifest and delta | `manifest`, `environment`, `delta` |
//! | 4. Reads | `run`, `read`, `rewrite` |
//! | 5. The open database and its upkeep | `engine`, `maintenance`, `opening`, `database`, `backup` |
//! | 6. Writes | `write`, `read_set`, `connection` |

mod backup;
mod block;
mod blocking;
mod cache;
mod catalog;
mod connection;
mod database;
mod delta;
mod engine;
mod environment;
mod files;
mod lock_file;
mod maintenance;
mod manifest;
mod opening;
mod options;
mod progress;
mod read;
mod read_set;
mod rewrite;
mod rows;
mod run;
mod sort;
mod store;
mod write;

pub use block::{BlockFilter, BlockStatistics, ColumnBounds, SelectedMember, Selection};
pub use blocking::{cores, give_way_to_short_work};
pub use catalog::{
    Action, Catalog, ColumnId, Constraint, DECLARED_TYPE, Domain, FollowedTable, ForeignKey, Generated, Index,
    IndexDefinition, IndexId, Member, MemberDefinition, Objects, Placement, ROW_ID, Rule, Sequence, SourceColumn,
    SourceKey, SourcePart, SourceTable, Subscription, Table, TableId, Timing, Unique, UserType, View, are_same_columns,
};
pub use connection::{Connection, Writer};
pub use database::Database;
pub use files::is_url;
pub use manifest::FORMAT_VERSION;
pub use merged_index_columns::arrays::{
    Lane, Lanes, bytes_at, cast_or_fail, codes_of, compact, equal_runs, holds_integers, is_bytes, mapped,
    repeat_indices, repeated_runs, used_bytes, vectorized, with_null_entry,
};
pub use merged_index_columns::chunk::{Chunk, MemberRows, keys_with_rows, rows_of_keys, select_offsets};
pub use merged_index_columns::key::{
    KeyRange, KeyRanges, Position, decode_key, encode_key, encode_keys, ranges_between, widens_losslessly, with_one_nan,
};
pub use merged_index_columns::{ConstraintKind, Error, ErrorKind, Result, Violation, in_vectors, limits, with_lanes};
pub use options::{Layout, Options, StorageOptions, Store};
pub use progress::{Progress, Stage};
pub use read::{Found, IndexSummary, Interpreter, Operands, Scan, Snapshot, Window};
pub use read_set::Reread;
pub use run::ScanMetrics;
pub use sort::{Reservation, SortMemory};
pub use write::{Change, Changed, Conflicts, Job, LoadPart, Savepoint, Transaction, Workers};
