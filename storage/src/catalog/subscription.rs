//! A source's tables that this database follows, and which only their follower may change.

use serde::{Deserialize, Serialize};

use super::{Catalog, Table, TableId};
use crate::error::{Error, Result};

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

impl Catalog {
    /// The name of the subscription that follows it.
    pub fn follower_of(&self, table: TableId) -> Option<&str> {
        let mut all = self.objects.subscriptions.iter();
        all.find(|(_, own)| own.tables.iter().any(|own| own.table == table)).map(|(name, _)| name.as_str())
    }

    pub(crate) fn check_is_local(&self, table: &Table) -> Result<()> {
        self.follower_of(table.id).map_or(Ok(()), |name| {
            Err(Error::invalid(format!(
                "table {} is read-only while it follows subscription {name}: change it at the source, or DROP SUBSCRIPTION {name}",
                table.name
            )))
        })
    }

    /// Of followed tables, `next` may change only the indexes.
    pub(crate) fn check_keeps_followed(&self, next: &Self, emptied: Option<TableId>) -> Result<()> {
        for table in self.tables.iter().filter(|table| self.follower_of(table.id).is_some()) {
            let is_same = |new: &Table| {
                (&new.name, &new.schema, &new.primary_key) == (&table.name, &table.schema, &table.primary_key)
                    && (&new.constraints, &new.generated) == (&table.constraints, &table.generated)
            };
            if emptied == Some(table.id) || !next.table_by_id(table.id).is_some_and(|new| is_same(new)) {
                return self.check_is_local(table);
            }
            if next.references_to(table.id).next().is_some() {
                let message = format!("no FOREIGN KEY can refer to table {}, which follows a subscription", table.name);
                return Err(Error::invalid(message));
            }
        }
        Ok(())
    }
}
