//! Describes a statement to a caller that has a second engine, and must choose which one runs it.
#![allow(missing_docs)]

use std::ops::ControlFlow;

use datafusion::common::{Result, TableReference};
use datafusion::sql::parser as host;
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::resolve::resolve_table_references;
use datafusion::sql::sqlparser::ast::{self, FromTable, ObjectName, ObjectType, SetExpr, TableFactor, TableObject};

use super::parse::{Statement, parse};
use crate::Session;

pub struct Outline {
    pub scope: Scope,
    pub effect: Effect,
    /// Every table, view and table function that it names, the targets among them.
    pub tables: Vec<TableReference>,
    /// The tables and views that it writes, defines or drops.
    pub targets: Vec<TableReference>,
    /// Whether it adds rows to a table, and neither reads nor changes those that are there.
    pub only_appends: bool,
}

pub enum Scope {
    /// Only a session of the database can run it.
    Database,
    /// It belongs where its tables are.
    Tables,
    /// It computes rows, which either engine can do.
    Rows,
    /// `COPY … TO` this location.
    Export(String),
    Setting,
    Prepare(String),
    Execute(String),
    Deallocate(String),
}

/// The classes of DataFusion's `SQLOptions`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Reads,
    Defines,
    Writes,
    Controls,
}

type Sketch<'a> = (Scope, Effect, Vec<&'a ObjectName>);

impl Session {
    pub(crate) fn outline(&self, sql: &str) -> Result<Outline> {
        let ours = |effect| {
            Ok(Outline { scope: Scope::Database, effect, tables: Vec::new(), targets: Vec::new(), only_appends: false })
        };
        match parse(sql, &self.context.copied_config().options().sql_parser)? {
            Statement::CreateIndex(_) => ours(Effect::Defines),
            Statement::Verify => ours(Effect::Reads),
            Statement::Checkpoint | Statement::Optimize | Statement::Backup(_) | Statement::CopyFrom(_) => {
                ours(Effect::Writes)
            }
            Statement::ShowTables => Ok(Outline { scope: Scope::Tables, ..ours(Effect::Reads)? }),
            Statement::ExplainMerged(query) => Ok(Outline { scope: Scope::Database, ..self.outline_of(&query)? }),
            Statement::Host(statement) => self.outline_of(&statement),
        }
    }

    fn outline_of(&self, statement: &host::Statement) -> Result<Outline> {
        let (scope, effect, targets) = self.sketch(statement)?;
        let reference = |name: &ObjectName| object_name_to_table_reference(name.clone(), self.normalizes_names());
        let targets = targets.into_iter().map(reference).collect::<Result<Vec<_>>>()?;
        let (mut tables, _) = resolve_table_references(statement, self.normalizes_names())?;
        tables.extend(targets.iter().filter(|target| !tables.contains(target)).cloned().collect::<Vec<_>>());
        let only_appends = matches!(statement, host::Statement::Statement(statement) if only_appends(statement));
        Ok(Outline { scope, effect, tables, targets, only_appends })
    }

    fn sketch<'a>(&self, statement: &'a host::Statement) -> Result<Sketch<'a>> {
        Ok(match statement {
            host::Statement::Statement(statement) => self.sketch_standard(statement)?,
            host::Statement::Explain(explain) => self.sketch(&explain.statement)?,
            host::Statement::CreateExternalTable(table) => (Scope::Tables, Effect::Defines, vec![&table.name]),
            host::Statement::CopyTo(copy) => (Scope::Export(copy.target.clone()), Effect::Writes, Vec::new()),
            host::Statement::Reset(_) => (Scope::Setting, Effect::Controls, Vec::new()),
        })
    }

    fn sketch_standard<'a>(&self, statement: &'a ast::Statement) -> Result<Sketch<'a>> {
        use ast::Statement::*;
        let control = |scope| (scope, Effect::Controls, Vec::new());
        let write = |table: Option<&'a TableFactor>| match table {
            Some(TableFactor::Table { name, .. }) => (Scope::Rows, Effect::Writes, vec![name]),
            _ => (Scope::Rows, Effect::Writes, Vec::new()),
        };
        Ok(match statement {
            Query(query) => self.sketch_query(&query.body)?,
            Explain { statement, .. } => self.sketch_standard(statement)?,
            StartTransaction { .. } | Commit { .. } | Rollback { .. } | Savepoint { .. } | ReleaseSavepoint { .. } => {
                control(Scope::Database)
            }
            Set(_) => control(Scope::Setting),
            Prepare { name, statement, .. } => {
                (Scope::Prepare(self.name_of(name)), Effect::Controls, self.sketch_standard(statement)?.2)
            }
            Execute { name, .. } => {
                let name = name.as_ref().and_then(|name| name.0.last()?.as_ident());
                control(Scope::Execute(name.map(|name| self.name_of(name)).unwrap_or_default()))
            }
            Deallocate { name, .. } => control(Scope::Deallocate(self.name_of(name))),
            Insert(ast::Insert { table: TableObject::TableName(name), .. }) => {
                (Scope::Rows, Effect::Writes, vec![name])
            }
            Insert(_) => write(None),
            Update(update) => write(Some(&update.table.relation)),
            Delete(delete) => {
                let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
                write(from.first().map(|from| &from.relation))
            }
            Merge(merge) => write(Some(&merge.table)),
            Truncate(truncate) => {
                (Scope::Rows, Effect::Writes, truncate.table_names.iter().map(|table| &table.name).collect())
            }
            CreateTable(table) => self.sketch_definition(&table.name)?,
            CreateView(view) => (Scope::Rows, Effect::Defines, vec![&view.name]),
            AlterTable(_) | Drop { object_type: ObjectType::Index, .. } => {
                (Scope::Database, Effect::Defines, Vec::new())
            }
            Drop { object_type: ObjectType::Table | ObjectType::View, names, .. } => {
                (Scope::Tables, Effect::Defines, names.iter().collect())
            }
            ExplainTable { .. } | ShowCreate { .. } | ShowColumns { .. } | ShowTables { .. } => {
                (Scope::Tables, Effect::Reads, Vec::new())
            }
            ShowVariable { .. } | ShowFunctions { .. } => (Scope::Tables, Effect::Reads, Vec::new()),
            _ => (Scope::Tables, Effect::Defines, Vec::new()),
        })
    }

    fn sketch_definition<'a>(&self, table: &'a ObjectName) -> Result<Sketch<'a>> {
        Ok((self.name_in_database(table)?.map_or(Scope::Rows, |_| Scope::Database), Effect::Defines, vec![table]))
    }

    fn sketch_query<'a>(&self, body: &'a SetExpr) -> Result<Sketch<'a>> {
        match body {
            SetExpr::Insert(write) | SetExpr::Update(write) | SetExpr::Delete(write) | SetExpr::Merge(write) => {
                self.sketch_standard(write)
            }
            SetExpr::Query(inner) => self.sketch_query(&inner.body),
            SetExpr::SetOperation { left, .. } => self.sketch_query(left),
            SetExpr::Select(select) if let Some(into) = &select.into => self.sketch_definition(&into.name),
            _ => Ok((Scope::Rows, Effect::Reads, Vec::new())),
        }
    }
}

fn only_appends(statement: &ast::Statement) -> bool {
    match statement {
        ast::Statement::Prepare { statement, .. } => only_appends(statement),
        ast::Statement::Insert(ast::Insert {
            table: TableObject::TableName(target),
            source,
            overwrite: false,
            replace_into: false,
            or: None,
            on: None,
            ..
        }) => {
            // A table has many spellings, so any name that ends alike may be the target's.
            let ending = |name: &ObjectName| Some(name.0.last()?.as_ident()?.value.to_lowercase());
            let find = |name: &ObjectName| match ending(name) == ending(target) {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            };
            ast::visit_relations(source, find).is_continue()
        }
        _ => false,
    }
}
