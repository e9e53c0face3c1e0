//! Describes a statement to a caller that has a second engine, and must choose which one runs it.
#![allow(missing_docs)]

use datafusion::common::{Result, TableReference};
use datafusion::sql::parser as host;
use datafusion::sql::resolve::resolve_table_references;
use datafusion::sql::sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use datafusion::sql::sqlparser::ast::{self, FromTable, ObjectName, ObjectType, SetExpr, TableFactor, TableObject};
use merged_index_mends::any_relation;

use super::define::{drops_stored, schema_in_database};
use super::plan::parsed;
use super::syntax::{Statement, parse_in_host};
use crate::runner::Runner;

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

pub(crate) fn outline_of(runner: &Runner, sql: &str) -> Result<Outline> {
    let ours = |effect| {
        Ok(Outline { scope: Scope::Database, effect, tables: Vec::new(), targets: Vec::new(), only_appends: false })
    };
    runner.show_schemas()?;
    match parsed(runner, sql)? {
        Statement::CreateTable(table) if runner.name_in_database(&table.name)?.is_none() => {
            of_parsed(runner, &parse_in_host(sql, &runner.context.copied_config().options().sql_parser)?)
        }
        Statement::CreateTable(table) => {
            let table = CreateTableBuilder::new(table.name).query(table.query).build();
            of_parsed(runner, &super::syntax::standard(ast::Statement::CreateTable(table)))
        }
        Statement::AlterTable(_)
        | Statement::CreateIndex(_)
        | Statement::CreateUniqueIndex { .. }
        | Statement::ChangeObject(_)
        | Statement::Subscription(..)
        | Statement::Import(_) => ours(Effect::Defines),
        Statement::SetConstraints(..) | Statement::Needless => ours(Effect::Controls),
        Statement::Verify | Statement::SuggestIndexes => ours(Effect::Reads),
        Statement::Checkpoint
        | Statement::Optimize
        | Statement::Backup(_)
        | Statement::Export(_)
        | Statement::CopyFrom(_) => ours(Effect::Writes),
        Statement::ShowTables => Ok(Outline { scope: Scope::Tables, ..ours(Effect::Reads)? }),
        Statement::ExplainMerged(query) => Ok(Outline { scope: Scope::Database, ..of_parsed(runner, &query)? }),
        Statement::Host(statement) | Statement::Overriding(statement) => of_parsed(runner, &statement),
    }
}

fn of_parsed(runner: &Runner, statement: &host::Statement) -> Result<Outline> {
    let (scope, effect, targets) = sketch(runner, statement)?;
    let targets = targets.into_iter().map(|name| runner.reference_of(name)).collect::<Result<Vec<_>>>()?;
    let (mut tables, _) = resolve_table_references(statement, runner.normalizes_names())?;
    tables.extend(targets.iter().filter(|target| !tables.contains(target)).cloned().collect::<Vec<_>>());
    let is_about_database = |name: &TableReference| {
        name.schema() == Some("information_schema") && super::describe::is_ours_alone(name.table())
    };
    let scope = if tables.iter().any(is_about_database) { Scope::Database } else { scope };
    let only_appends = matches!(statement, host::Statement::Statement(statement) if only_appends(statement));
    Ok(Outline { scope, effect, tables, targets, only_appends })
}

fn sketch<'a>(runner: &Runner, statement: &'a host::Statement) -> Result<Sketch<'a>> {
    Ok(match statement {
        host::Statement::Statement(statement) => sketch_standard(runner, statement)?,
        host::Statement::Explain(explain) => sketch(runner, &explain.statement)?,
        host::Statement::CreateExternalTable(table) => (Scope::Tables, Effect::Defines, vec![&table.name]),
        host::Statement::CopyTo(copy) => (Scope::Export(copy.target.clone()), Effect::Writes, Vec::new()),
        host::Statement::Reset(_) => (Scope::Setting, Effect::Controls, Vec::new()),
    })
}

fn sketch_standard<'a>(runner: &Runner, statement: &'a ast::Statement) -> Result<Sketch<'a>> {
    use ast::Statement::*;
    let control = |scope| (scope, Effect::Controls, Vec::new());
    let write = |table: Option<&'a TableFactor>| match table {
        Some(TableFactor::Table { name, .. }) => (Scope::Rows, Effect::Writes, vec![name]),
        _ => (Scope::Rows, Effect::Writes, Vec::new()),
    };
    Ok(match statement {
        Query(query) if super::writes::has_write(query) => (Scope::Database, Effect::Writes, Vec::new()),
        Query(query) => sketch_query(runner, &query.body)?,
        Explain { statement, .. } => sketch_standard(runner, statement)?,
        StartTransaction { .. } | Commit { .. } | Rollback { .. } | Savepoint { .. } | ReleaseSavepoint { .. } => {
            control(Scope::Database)
        }
        Set(ast::Set::SetTimeZone { .. }) => control(Scope::Database),
        Set(_) => control(Scope::Setting),
        Prepare { name, statement, .. } => {
            (Scope::Prepare(runner.name_of(name)), Effect::Controls, sketch_standard(runner, statement)?.2)
        }
        Execute { name, .. } => {
            let name = name.as_ref().and_then(|name| name.0.last()?.as_ident());
            control(Scope::Execute(name.map(|name| runner.name_of(name)).unwrap_or_default()))
        }
        Deallocate { name, .. } => control(Scope::Deallocate(runner.name_of(name))),
        Insert(ast::Insert { table: TableObject::TableName(name), .. }) => (Scope::Rows, Effect::Writes, vec![name]),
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
        CreateTable(table) => sketch_definition(runner, &table.name)?,
        CreateView(view) => (Scope::Rows, Effect::Defines, vec![&view.name]),
        CreateSchema { schema_name: ast::SchemaName::Simple(name), .. }
            if schema_in_database(runner, name).is_some() =>
        {
            (Scope::Database, Effect::Defines, Vec::new())
        }
        Drop { object_type, names, .. }
            if drops_stored(runner, *object_type, names)
                || matches!(object_type, ObjectType::Index | ObjectType::Sequence) =>
        {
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

fn sketch_definition<'a>(runner: &Runner, table: &'a ObjectName) -> Result<Sketch<'a>> {
    Ok((runner.name_in_database(table)?.map_or(Scope::Rows, |_| Scope::Database), Effect::Defines, vec![table]))
}

fn sketch_query<'a>(runner: &Runner, body: &'a SetExpr) -> Result<Sketch<'a>> {
    match body {
        SetExpr::Query(inner) => sketch_query(runner, &inner.body),
        SetExpr::SetOperation { left, .. } => sketch_query(runner, left),
        SetExpr::Select(select) if let Some(into) = &select.into => sketch_definition(runner, &into.name),
        _ => Ok((Scope::Rows, Effect::Reads, Vec::new())),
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
            !source.as_ref().is_some_and(|source| any_relation(source, |name| ending(name) == ending(target)))
        }
        _ => false,
    }
}
