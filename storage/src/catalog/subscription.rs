//! A source's tables that this database follows, and which only their follower may change.

use serde::{Deserialize, Serialize};

use super::ids::TableId;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    /// As libpq reads it. It never has a password.
    pub connection: String,
    pub publications: Vec<String>,
    /// `None` once the user has given the slot up.
    pub slot: Option<String>,
    pub is_enabled: bool,
    /// The identifier of the source's cluster, since positions in another's log mean nothing.
    pub system: String,
    pub tables: Vec<FollowedTable>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FollowedTable {
    pub table: TableId,
    /// As it was when its rows were last copied.
    pub source: SourceTable,
    pub copies: u64,
}

/// The numbers are PostgreSQL's identifiers of objects.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceTable {
    pub oid: u32,
    pub schema: String,
    pub name: String,
    /// Those under which its changes come: itself, or its partitions.
    pub parts: Vec<SourcePart>,
    pub columns: Vec<SourceColumn>,
    pub primary_key: Vec<String>,
    pub foreign_keys: Vec<SourceKey>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourcePart {
    pub oid: u32,
    /// In SQL, which of its rows are published.
    pub filter: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceColumn {
    /// It stays when the column is renamed.
    pub number: i16,
    pub name: String,
    pub type_oid: u32,
    pub modifier: i32,
    pub not_null: bool,
    /// The SQL that computes it, if any. The source does not send such a column.
    pub generated: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceKey {
    pub name: String,
    pub columns: Vec<String>,
    pub parent: u32,
    pub parent_columns: Vec<String>,
    pub cascades: bool,
}

impl Subscription {
    /// The change feed whose offset says how far it has been applied. No statement can spell that name.
    pub fn feed(name: &str) -> String {
        format!("\0subscription {name}")
    }
}
