//! Answers the queries that PostgreSQL's clients put to `pg_catalog`.
//!
//! They use much that DataFusion cannot plan: subqueries at any depth, functions that return sets, and casts that look
//! names up. The tables are small, so this interprets a query row by row, with the types that its values turn out to have.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on `merged-index-postgres`.

mod description;
mod error;
mod expression;
mod from;
mod functions;
pub mod oids;
mod rows;
mod select;
mod syntax;
mod tables;
mod value;

use sqlparser::ast::Query;

pub use description::{Column, Constraint, Description, Enum, Index, Reference, Relation, RelationKind};
pub use error::{Error, Result};
pub use value::Value;

pub struct CatalogQuery(Box<Query>);

pub struct Answer {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
}

impl CatalogQuery {
    /// `None` unless it is a query that names no table but the catalog's, and needs that or a function of it.
    pub fn parse(sql: &str) -> Option<Self> {
        syntax::parse(sql).map(Self)
    }

    pub fn run(&self, description: &Description, parameters: &[Value]) -> Result<Answer> {
        let rows = rows::Run::new(description, parameters).query(&self.0, None)?;
        let columns = rows.names.into_iter().map(|name| name.column).collect();
        Ok(Answer { columns, rows: rows.rows.iter().map(|row| row.to_vec()).collect() })
    }
}
