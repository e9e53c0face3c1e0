//! Loads a dump in one transaction. What cannot be kept of its schema is passed over with a note. No row ever is.

use std::collections::HashMap;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast::{self, DataType, Expr, Ident, ObjectName};
use merged_index_dialect::{Origin, column_type, quoted};
use merged_index_operators::external;
use merged_index_storage::{ErrorKind, Generated};

use super::lines::Lines;
use super::literal_rows::{Cell, LiteralRows, literal_rows};
use super::passed_over::{Words, summary};
use super::table_load::TableLoad;
use super::{copy_text, sqlite};
use crate::error::refuse;
use crate::error_kind;
use crate::runner::{Local, Runner, named_columns};
use crate::sql::define::{alter_table, create_table, create_view, orders_by_bytes, unique_rule};
use crate::sql::dispatch::run_parsed;
use crate::sql::plan::parsed;
use crate::sql::spelling::definitions::constraint_statement;
use crate::sql::spelling::type_names::sql_name;
use crate::sql::syntax::alterations::{AlterTable, Alteration, Bound, ColumnChange};
use crate::sql::syntax::constraints::{ConstraintKind, ConstraintSpec};
use crate::sql::syntax::tables::TableSpec;
use crate::sql::syntax::{CopyFrom, Statement};
use crate::sql::whole::{Whole, start_whole};

/// The dump has one transaction, and the default schema stays.
const OF_THE_WHOLE: &str =
    "begin|start transaction|commit|create schema public|drop schema public|drop schema if exists public";
/// Passing these over loses no row.
const WITHOUT_ROWS: &str = "create index|create unique|create type|create domain|alter type|alter domain|alter view";

pub(super) struct Dump {
    /// The rows of the last INSERTs.
    load: Option<TableLoad>,
    runner: Runner,
    origin: Origin,
    /// Whether it must end with a line that says so.
    pub has_end: bool,
    /// As they were declared.
    tables: HashMap<String, TableSpec>,
    untyped: HashMap<String, Vec<String>>,
    /// The table that has the rows of each partition.
    partitions: HashMap<String, String>,
    /// What waits for all tables and rows, since SQLite asks for no order, and checks few of its keys.
    last_constraints: Vec<(ObjectName, ConstraintSpec)>,
    last_views: Vec<String>,
    /// The statements that add again the foreign keys that it has turned off.
    last_keys: Vec<String>,
    // After the load, whose writer it must outlive.
    whole: Whole,
}

impl Dump {
    pub async fn start(runner: &Runner, origin: Origin) -> Result<Self> {
        let (tables, untyped, partitions, last_constraints, last_views, last_keys) = Default::default();
        let runner = Runner {
            local: Local { origin: Some(origin), overrides_identity: true, ..Local::default() },
            ..runner.clone()
        };
        let whole = start_whole(&runner).await?;
        Ok(Self {
            load: None,
            runner,
            origin,
            has_end: false,
            tables,
            untyped,
            partitions,
            last_constraints,
            last_views,
            last_keys,
            whole,
        })
    }

    pub fn is_ended_by(&self, words: &Words) -> bool {
        (self.origin == Origin::Sqlite || !self.has_end) && (words.start_with("commit") || words.start_with("end"))
    }

    /// What `DISABLE TRIGGER ALL` is for: the table's foreign keys are checked at the end. `None` for all tables.
    pub async fn postpone_keys(&mut self, table: Option<&ObjectName>) -> Result<()> {
        self.end_load().await?;
        let (catalog, table) =
            (self.runner.connection.snapshot().catalog().clone(), table.map(|own| self.holder_of(own)).transpose()?);
        let mut writer = self.runner.connection.writer().await.map_err(external)?;
        for table in catalog.tables().iter().filter(|own| table.as_ref().is_none_or(|name| *name == own.name)) {
            for key in table.constraints.iter().filter(|own| own.foreign_key().is_some()) {
                self.last_keys.push(constraint_statement(&catalog, table, key));
                let memory = self.runner.sort_memory();
                writer.transaction().drop_constraint(&table.name, &key.name, &memory).await.map_err(external)?;
            }
        }
        writer.finish().await.map_err(external)
    }

    /// For the end of the script.
    pub fn check_cut_off(&self) -> Result<()> {
        if self.has_end {
            refuse!("the dump is cut off: it ends before its last line, so none of it was loaded")
        } else {
            Ok(())
        }
    }

    pub async fn end(mut self, mut outcome: Result<()>) -> Result<()> {
        if outcome.is_ok() {
            outcome = self.finish().await;
        }
        drop(self.load.take());
        self.whole.end(outcome).await
    }

    async fn finish(&mut self) -> Result<()> {
        self.end_load().await?;
        self.last_constraints.sort_by_key(|(_, own)| matches!(own.kind, ConstraintKind::Foreign(_)));
        for (table, constraint) in std::mem::take(&mut self.last_constraints) {
            self.add_constraint(table, constraint).await?;
        }
        for sql in std::mem::take(&mut self.last_keys) {
            self.run_statement(&sql).await?;
        }
        // A view may be over a later one.
        let mut waiting = std::mem::take(&mut self.last_views);
        loop {
            let mut failed = Vec::new();
            for sql in &waiting {
                failed.extend(self.create_view(sql).await.err().map(|error| (sql.clone(), error)));
            }
            if failed.is_empty() || failed.len() == waiting.len() {
                return failed.into_iter().try_for_each(|(sql, error)| self.pass_over(error, &summary(&sql)));
            }
            waiting = failed.into_iter().map(|(sql, _)| sql).collect();
        }
    }

    pub async fn end_load(&mut self) -> Result<()> {
        match self.load.take() {
            Some(load) => load.finish().await,
            None => Ok(()),
        }
    }

    /// Only a fault in the statement itself can be passed over.
    fn pass_over(&self, error: DataFusionError, what: &str) -> Result<()> {
        if error_kind(&error).is_some_and(|kind| kind != ErrorKind::Invalid) {
            return Err(error);
        }
        self.runner.add_notes(&[format!("Passed over {what}: {}", summary(&cause_of(&error)))]);
        Ok(())
    }

    /// The name of the table that holds the rows.
    fn holder_of(&self, table: &ObjectName) -> Result<String> {
        let name = self.runner.stored_name(table)?;
        Ok(std::iter::successors(Some(&name), |own| self.partitions.get(*own)).last().unwrap_or(&name).clone())
    }

    pub async fn copy(&mut self, copy: CopyFrom, lines: &mut Lines) -> Result<()> {
        self.end_load().await?;
        copy_text::load_into(&self.runner, &self.holder_of(&copy.table)?, copy, lines).await
    }

    /// Returns false for a query, which is the caller's to run and show.
    pub async fn run(&mut self, sql: &str, words: &Words<'_>) -> Result<bool> {
        let is_sqlite = self.origin == Origin::Sqlite;
        if let Some(rows) = words.start_with("insert into").then(|| literal_rows(sql, is_sqlite)).flatten() {
            return self.insert(rows).await.map(|()| true);
        }
        self.end_load().await?;
        let sql = &if is_sqlite { sqlite::with_plain_names(sql)? } else { sql.to_owned() };
        let is_any = |starts: &[&str]| starts.iter().any(|own| words.start_with(own));
        if words.first_of("", OF_THE_WHOLE).is_some() {
            self.has_end |= is_sqlite;
        } else if is_any(&["rollback"]) {
            return refuse!("the dump ends with ROLLBACK, so the program that wrote it had failed");
        } else if is_any(&["set search_path"]) {
            self.set_search_path(sql)?;
        } else if is_any(&["select", "with"]) && !is_any(&["select pg_catalog.setval", "select setval"]) {
            return Ok(false);
        } else if is_any(&["create view", "create materialized view"]) {
            match is_sqlite {
                true => self.last_views.push(sql.clone()),
                false => self.create_view(sql).await.or_else(|error| self.pass_over(error, &summary(sql)))?,
            }
        } else if words.first_of("", WITHOUT_ROWS).is_some() {
            self.run_statement(sql).await.or_else(|error| self.pass_over(error, &summary(sql)))?;
        } else {
            self.run_statement(sql).await?;
        }
        self.runner.show_schemas().map(|()| true)
    }

    fn set_search_path(&self, sql: &str) -> Result<()> {
        let first = sql
            .split(['=', ','])
            .nth(1)
            .or(sql.split_whitespace().nth(3))
            .unwrap_or_default()
            .trim()
            .trim_matches(['"', '\'', ',']);
        let is_stored = self.runner.connection.snapshot().catalog().objects().schemas.contains(first);
        if is_stored {
            refuse!(
                "the dump names its tables by search_path, as pg_dump did before version 10: dump it with a newer one"
            )
        } else {
            Ok(())
        }
    }

    async fn run_statement(&mut self, sql: &str) -> Result<()> {
        match parsed(&self.runner, sql)? {
            Statement::CreateTable(table) => self.create_table(*table).await,
            Statement::AlterTable(alter) => self.alter_table(alter, sql).await,
            Statement::CreateIndex(index) if self.is_partition(&index.members[0].table) => Ok(()),
            Statement::CreateUniqueIndex { table, constraint, .. } if self.is_partition(&table) => {
                self.pass_over_in_partition(&table, &constraint, sql)
            }
            other => run_parsed(&self.runner, other).await?.collect().await.map(drop),
        }
    }

    async fn insert(&mut self, LiteralRows { mut target, rows }: LiteralRows) -> Result<()> {
        if self.origin == Origin::Sqlite {
            let names = target
                .0
                .0
                .iter_mut()
                .filter_map(|own| if let ast::ObjectNamePart::Identifier(own) = own { Some(own) } else { None });
            names.chain(&mut target.1).for_each(|name| *name = Ident::with_quote('"', name.value.to_ascii_lowercase()));
        }
        if self.load.as_ref().is_none_or(|load| load.target != target) {
            self.end_load().await?;
            let table = self.holder_of(&target.0)?;
            if self.origin == Origin::Sqlite && table == "sqlite_sequence" {
                return rows.iter().try_for_each(|row| self.raise_sequence(row));
            }
            self.load = Some(TableLoad::new(
                &self.runner,
                target,
                &table,
                self.untyped.get(&table).cloned().unwrap_or_default(),
            )?);
        }
        let Some(load) = &mut self.load else { return Ok(()) };
        for row in rows {
            load.push(row.into_iter().map(Ok))?;
            load.write_if_full().await?;
        }
        Ok(())
    }

    fn raise_sequence(&self, row: &[Cell]) -> Result<()> {
        let (snapshot, [Some((table, _)), Some((last, _))]) = (self.runner.connection.snapshot(), row) else {
            return Ok(());
        };
        let table = snapshot.catalog().find_table(&table.to_ascii_lowercase());
        let sequence = table.and_then(|table| table.sequence_of(*table.primary_key.first()?));
        sequence
            .zip(last.parse().ok())
            .map_or(Ok(()), |(name, last)| snapshot.raise_sequence(&name, last).map_err(external))
    }

    /// Its defaults and checks are added one by one, so that each can be passed over.
    async fn create_table(&mut self, mut table: TableSpec) -> Result<()> {
        let (name, mut notes) = (self.runner.stored_name(&table.name)?, Vec::new());
        for parent in std::mem::take(&mut table.inherits).iter().rev() {
            let inherited =
                self.tables.get(&self.runner.stored_name(parent)?).map(|own| own.columns.clone()).unwrap_or_default();
            table.columns.retain(|own| inherited.iter().all(|other| other.name.value != own.name.value));
            table.columns.splice(0..0, inherited);
            notes.push(format!("Table {name} has the columns of {parent}, but its rows are not in that table's."));
        }
        if self.origin == Origin::Sqlite {
            self.untyped.insert(name.clone(), sqlite::choose_types(&mut table)?);
        }
        self.tables.insert(name.clone(), table.clone());
        let (snapshot, mut defaults) = (self.runner.connection.snapshot(), Vec::new());
        for column in &mut table.columns {
            let own = format!("column {} of table {name}", column.name.value);
            if let Some(unknown) = column
                .data_type
                .as_ref()
                .filter(|own| column_type(own, snapshot.catalog().objects(), Some(self.origin)).is_err())
            {
                notes.push(format!("The type of {own} is TEXT, since there is no type {unknown} here."));
                column.data_type = Some(DataType::Text);
            }
            if let Some(collation) = column.collation.take().filter(|own| !orders_by_bytes(&own.to_string())) {
                notes.push(format!("Passed over COLLATE {collation} of {own}, which compares by its bytes."));
            }
            defaults.extend(column.default.take().map(|default| (column.name.clone(), default)));
        }
        self.runner.add_notes(&notes);
        let (key, others): (Vec<_>, Vec<_>) =
            table.constraints.drain(..).partition(|own| matches!(own.kind, ConstraintKind::PrimaryKey(_)));
        table.constraints = key;
        if let Err(error) = create_table(&self.runner, table.clone()).await {
            let computed = table.columns.iter_mut().filter_map(|own| {
                own.generated.take_if(|(how, _)| matches!(how, Generated::Stored(_))).map(|_| own.name.value.clone())
            });
            let computed: Vec<_> = computed.collect();
            if computed.is_empty() || self.origin == Origin::Sqlite {
                return Err(error);
            }
            create_table(&self.runner, table.clone()).await?;
            self.pass_over(
                error,
                &format!("what generates ({}) in table {name}, where they are NULL", computed.join(", ")),
            )?;
        }
        for (column, default) in defaults {
            let what = format!("the DEFAULT of column {} of table {name}", column.value);
            let change = Alteration::Column(column, Box::new(ColumnChange::Default(Some(default))));
            alter_table(&self.runner, AlterTable::of(table.name.clone(), change))
                .await
                .or_else(|error| self.pass_over(error, &what))?;
        }
        for constraint in others {
            match self.origin {
                Origin::Sqlite if !matches!(constraint.kind, ConstraintKind::Unique(_)) => {
                    self.last_constraints.push((table.name.clone(), constraint))
                }
                _ => self.add_constraint(table.name.clone(), constraint).await?,
            }
        }
        Ok(())
    }

    /// One that old rows break holds for new ones, if SQLite would have let them be.
    async fn add_constraint(&mut self, table: ObjectName, mut constraint: ConstraintSpec) -> Result<()> {
        let add = |own: &ConstraintSpec| {
            alter_table(&self.runner, AlterTable::of(table.clone(), Alteration::AddConstraint(own.clone())))
        };
        let mut outcome = add(&constraint).await;
        if let Some(error) = outcome
            .as_ref()
            .err()
            .filter(|own| self.origin == Origin::Sqlite && error_kind(own) == Some(ErrorKind::Constraint))
        {
            let cause = cause_of(error);
            self.runner.add_notes(&[format!(
                "A constraint of table {table} holds only for new rows, since the dump's break it. {cause}"
            )]);
            constraint.is_validated = false;
            outcome = add(&constraint).await;
        }
        let name = constraint.name.map_or("a constraint".into(), |name| format!("constraint {name}"));
        outcome.or_else(|error| self.pass_over(error, &format!("{name} of table {table}")))
    }

    async fn alter_table(&mut self, alter: AlterTable, sql: &str) -> Result<()> {
        match (&alter.alterations[..], self.is_partition(&alter.name)) {
            ([Alteration::Attach(partition, bound)], _) => self.attach(&alter.name, partition, bound).await,
            ([Alteration::AddConstraint(constraint)], true) => {
                self.pass_over_in_partition(&alter.name, constraint, sql)
            }
            ([Alteration::Column(..)], true) => Ok(()),
            ([Alteration::AddConstraint(constraint)], false) => {
                self.add_constraint(alter.name, constraint.clone()).await
            }
            ([Alteration::Column(_, change)], false) if matches!(**change, ColumnChange::Default(_)) => {
                alter_table(&self.runner, alter).await.or_else(|error| self.pass_over(error, &summary(sql)))
            }
            _ => alter_table(&self.runner, alter).await,
        }
    }

    fn is_partition(&self, table: &ObjectName) -> bool {
        self.runner.stored_name(table).is_ok_and(|name| self.partitions.contains_key(&name))
    }

    /// A key that the whole table has is declared again for each partition.
    fn pass_over_in_partition(&self, partition: &ObjectName, constraint: &ConstraintSpec, sql: &str) -> Result<()> {
        let (holder, snapshot) = (self.holder_of(partition)?, self.runner.connection.snapshot());
        let table = snapshot.catalog().table(&holder).map_err(external)?;
        let key = match &constraint.kind {
            ConstraintKind::PrimaryKey(key) => named_columns(&self.runner, table, key).ok(),
            ConstraintKind::Unique(key) => {
                unique_rule(&self.runner, &snapshot, table, key).ok().map(|(columns, _)| columns)
            }
            _ => None,
        };
        if !key.is_some_and(|key| table.has_key(&key)) {
            self.runner.add_notes(&[format!(
                "Passed over {}, since that partition is a part of table {holder}.",
                summary(sql)
            )]);
        }
        Ok(())
    }

    /// The parent takes the partition's rows, and a view of those its name.
    async fn attach(&mut self, parent: &ObjectName, partition: &ObjectName, bound: &Bound) -> Result<()> {
        let (snapshot, name) = (self.runner.connection.snapshot(), self.runner.stored_name(partition)?);
        let (objects, own_parent) = (snapshot.catalog().objects(), self.runner.stored_name(parent)?);
        let (holder, table) =
            (sql_name(&self.holder_of(parent)?, objects), snapshot.catalog().table(&name).map_err(external)?);
        if self.holder_of(parent)? == name {
            return refuse!("table {name} cannot be a partition of itself");
        }
        let columns = table.schema.fields().iter().map(|own| quoted(own.name())).collect::<Vec<_>>().join(", ");
        let mut statements = Vec::from_iter(
            (snapshot.row_count(table) > 0)
                .then(|| format!("INSERT INTO {holder} ({columns}) SELECT * FROM {partition}")),
        );
        statements.push(format!("DROP TABLE {partition}"));
        for sql in statements {
            run_parsed(&self.runner, parsed(&self.runner, &sql)?).await?;
        }
        self.partitions.insert(name.clone(), own_parent.clone());
        let key = self.tables.get(&own_parent).map_or(&[][..], |own| &own.partition_key);
        let outcome = match condition_of(key, bound) {
            Some(condition) => {
                self.create_view(&format!("CREATE VIEW {partition} AS SELECT * FROM {parent} WHERE {condition}")).await
            }
            None => refuse!("its rows are in table {holder}, and no condition here picks them out"),
        };
        outcome.or_else(|error| self.pass_over(error, &format!("the name of partition {name}")))
    }

    /// A materialized one becomes a plain one, and so is never stale.
    async fn create_view(&mut self, sql: &str) -> Result<()> {
        let sql = sql.trim_end().trim_end_matches("WITH NO DATA");
        let Statement::Host(host::Statement::Statement(statement)) = parsed(&self.runner, sql)? else {
            return refuse!("it is no view");
        };
        let ast::Statement::CreateView(mut view) = *statement else { return refuse!("it is no view") };
        (view.materialized, view.options) = (false, ast::CreateTableOptions::None);
        create_view(&self.runner, view).await.map(drop)
    }
}

fn cause_of(error: &DataFusionError) -> String {
    error.strip_backtrace().replace("External error: ", "")
}

fn condition_of(key: &[Expr], bound: &Bound) -> Option<String> {
    let is_open = |value: &Expr| matches!(value, Expr::Identifier(_));
    match (key, bound) {
        ([key], Bound::List(values)) => {
            let equal = |value: &Expr| {
                if value.to_string() == "NULL" { format!("{key} IS NULL") } else { format!("{key} = {value}") }
            };
            Some(values.iter().map(equal).collect::<Vec<_>>().join(" OR "))
        }
        ([key], Bound::Range(from, to)) => {
            let ends = [(">=", from.first()?), ("<", to.first()?)].into_iter().filter(|(_, value)| !is_open(value));
            let ends = ends.map(|(operator, value)| format!(" AND {key} {operator} {value}"));
            Some(format!("{key} IS NOT NULL{}", ends.collect::<String>()))
        }
        _ => None,
    }
}
