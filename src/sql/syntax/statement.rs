//! A parsed statement: one of ours, or one of DataFusion's.

use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast::{self, Ident, ObjectName};

use super::alterations::AlterTable;
use super::constraints;
use super::objects::ObjectChange;
use super::tables::TableSpec;
use crate::following::SubscriptionChange;

pub(crate) enum Statement {
    CreateTable(Box<TableSpec>),
    AlterTable(AlterTable),
    CreateIndex(CreateIndex),
    CreateUniqueIndex {
        table: ObjectName,
        if_not_exists: bool,
        constraint: constraints::ConstraintSpec,
    },
    ChangeObject(ObjectChange),
    Subscription(String, SubscriptionChange),
    /// Those named, or else all, and whether they are to be deferred.
    SetConstraints(Vec<Ident>, bool),
    /// An INSERT with `OVERRIDING SYSTEM VALUE`.
    Overriding(host::Statement),
    /// Comments are not kept, statistics and space look after themselves, and writers take turns.
    Needless,
    Checkpoint,
    Optimize,
    Verify,
    Backup(String),
    Export(String),
    Import(String),
    CopyFrom(CopyFrom),
    ShowTables,
    SuggestIndexes,
    ExplainMerged(host::Statement),
    Host(host::Statement),
}

pub(crate) struct CopyFrom {
    pub table: ObjectName,
    pub columns: Vec<Ident>,
    /// `None` for `STDIN`.
    pub path: Option<String>,
    pub options: Vec<(String, String)>,
}

pub(crate) fn standard(statement: ast::Statement) -> host::Statement {
    host::Statement::Statement(Box::new(statement))
}

pub struct CreateIndex {
    pub name: Option<Ident>,
    pub if_not_exists: bool,
    pub members: Vec<IndexMember>,
}

pub struct IndexMember {
    pub table: ObjectName,
    pub alias: Option<Ident>,
    pub key: Key,
    pub include: Option<Vec<Ident>>,
}

pub enum Key {
    Listed(Vec<Ident>),
    /// That of the first table of a join, which the second gives.
    Implied,
    /// Pairs of columns, each with its qualifiers before it.
    On(Vec<[Vec<Ident>; 2]>),
    Using(Vec<Ident>),
    /// One with expressions, or for a method of PostgreSQL's that is no B-tree.
    Unsupported,
}
