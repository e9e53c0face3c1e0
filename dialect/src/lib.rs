//! What schemas and statements written for PostgreSQL or SQLite need, and DataFusion lacks: types, spellings and
//! functions. It also evaluates the SQL that a database stores, in defaults and constraints.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod constants;
mod declared;
mod declared_order;
mod functions;
mod interpreter;
mod intervals;
mod json;
mod operators;
mod parsing;
mod same_names;
mod session;
mod spellings;
mod text_values;
mod types;

pub use declared::Declared;
pub use functions::{SequenceHolder, scalar_function};
pub use interpreter::SqlInterpreter;
pub use parsing::{has_json_operator, parse_expression, parse_query, parse_type, quoted, text_literal};
pub use same_names::name_items_apart;
pub use session::{built_in_state, with_dialect};
pub use spellings::respell;
pub use text_values::{from_text, unescaped};
pub use types::{ColumnType, Origin, column_type, object_name};
