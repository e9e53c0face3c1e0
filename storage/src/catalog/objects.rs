//! What a database holds beside its tables and indexes: views, sequences, types, schemas and subscriptions.

use std::collections::{BTreeMap, BTreeSet};

use merged_index_columns::{Error, Result};
use serde::{Deserialize, Serialize};

use super::Subscription;
use super::ids::{ColumnId, TableId};

/// The name of anything in one of `schemas` starts with that schema's name and a dot.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Objects {
    pub schemas: BTreeSet<String>,
    pub views: BTreeMap<String, View>,
    pub sequences: BTreeMap<String, Sequence>,
    pub types: BTreeMap<String, UserType>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub subscriptions: BTreeMap<String, Subscription>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct View {
    /// In SQL.
    pub query: String,
    /// New names for the query's columns, or none.
    pub columns: Vec<String>,
    /// Random. It stays until the view is dropped.
    pub id: u64,
    /// Counts the sessions that have declared it again with another text.
    pub edition: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sequence {
    /// Random, so that one which was rolled back leaves its count to no other.
    pub(crate) id: u64,
    /// Its next value, until it has given one under this id.
    pub(crate) first: i128,
    pub start: i64,
    pub step: i64,
    pub least: i64,
    pub greatest: i64,
    pub cycles: bool,
    /// The column with which it is dropped.
    pub owner: Option<(TableId, ColumnId)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum UserType {
    /// Its labels, in order.
    Enum(Vec<String>),
    Domain(Domain),
}

/// All in SQL.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Domain {
    pub base: String,
    pub default: Option<String>,
    pub not_null: bool,
    /// Conditions on `VALUE`, each after its name.
    pub checks: Vec<(String, String)>,
}

impl Objects {
    pub fn check_name_is_free(&self, name: &str) -> Result<()> {
        let kind = match (self.views.contains_key(name), self.sequences.contains_key(name)) {
            (true, _) => "view",
            (_, true) => "sequence",
            _ => return Ok(()),
        };
        Err(Error::invalid(format!("the name {name} is in use: {kind} {name} already exists")))
    }

    pub fn sequence(&self, name: &str) -> Result<&Sequence> {
        self.sequences.get(name).ok_or_else(|| Error::invalid(format!("sequence {name} does not exist")))
    }

    /// The stored schema that a name is in, if any, and the name within it.
    pub fn split<'a>(&self, name: &'a str) -> (Option<&'a str>, &'a str) {
        match name.split_once('.') {
            Some((schema, own)) if self.schemas.contains(schema) => (Some(schema), own),
            _ => (None, name),
        }
    }
}

impl View {
    pub fn new(query: String, columns: Vec<String>) -> Self {
        Self { query, columns, id: rand::random(), edition: 0 }
    }
}

impl Sequence {
    /// It counts up from one.
    pub fn up_to(greatest: i64) -> Self {
        Self { id: rand::random(), first: 1, start: 1, step: 1, least: 1, greatest, cycles: false, owner: None }
    }

    /// Unlike `setval`, this is undone with its transaction.
    pub fn restart_at(&mut self, next: i128) {
        (self.id, self.first) = (rand::random(), next);
    }
}
