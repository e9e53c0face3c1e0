//! Writes what a database holds as SQL.

pub(super) mod definitions;
pub(super) mod type_names;
