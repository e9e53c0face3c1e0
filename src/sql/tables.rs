//! Statements that define tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, new_null_array};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{Result, TableReference, internal_err};
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::{CreateMemoryTable, DdlStatement, LogicalPlan};
use datafusion::sql::sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use datafusion::sql::sqlparser::ast::{self, AlterTable, AlterTableOperation, ColumnDef, CreateTable, ObjectName};
use merged_index_operators::{Write, WriteKind, external};
use merged_index_provider::{default_values, parse_default};
use merged_index_storage::{TableDefinition, Transaction, cast_or_fail};

use super::constraints::{column_rules, primary_key_of, table_rules};
use super::standard;
use crate::Session;
use crate::error::{invalid, refuse};

impl Session {
    pub(super) async fn create_table(&self, table: CreateTable) -> Result<DataFrame> {
        let Some(name) = self.name_in_database(&table.name)?.filter(|_| !table.temporary) else {
            return self
                .run_in_host(standard(ast::Statement::CreateTable(CreateTable { temporary: false, ..table })))
                .await;
        };
        let rules = table_rules(&table)?;
        let (has_rows, is_stored) = (table.query.is_some(), |transaction: &Transaction| {
            transaction.snapshot().catalog().find_table(&name).is_some()
        });

        // The turn is taken first, so that the query reads what the transaction starts from.
        let mut writer = self.connection.writer().await.map_err(external)?;
        let transaction = writer.transaction();
        if self.exists(&name)? && table.if_not_exists {
            return self.no_result();
        }
        if self.exists(&name)? && !is_stored(transaction) {
            return refuse!(
                "the name {name} is in use: the session has a view or an outside table {name}, which must be dropped first"
            );
        }
        let key_names: Vec<_> =
            primary_key_of(&table, &rules)?.into_iter().map(|column| self.name_of(column)).collect();
        let plan = self.plan_table(CreateTable { constraints: Vec::new(), ..table }).await?;
        let workers = self.workers(Some(&plan.input)).filter(|_| has_rows);
        let rows = if has_rows && workers.is_none() {
            Some(self.state().create_physical_plan(&plan.input).await?)
        } else {
            None
        };

        let mut defaults = BTreeMap::new();
        let mut fields = Vec::new();
        for (column, field) in plan.input.schema().fields().iter().enumerate() {
            // That a query's column happens to have no NULL says nothing of later rows.
            let field = Field::clone(field).with_nullable(!rules.get(column).is_some_and(|rules| rules.not_null));
            if let Some(default) = rules.get(column).and_then(|rules| rules.default.clone()) {
                default_of(&field, &default)?;
                defaults.insert(column, default);
            }
            fields.push(field);
        }
        let column = |key: &String| {
            fields
                .iter()
                .position(|field| field.name() == key)
                .ok_or_else(|| invalid(format!("table {name} has no column {key} for its PRIMARY KEY")))
        };
        let primary_key = key_names.iter().map(column).collect::<Result<_>>()?;
        if plan.or_replace && is_stored(transaction) {
            transaction.drop_table(&name, &self.sort_memory()).await.map_err(external)?;
        }
        transaction
            .create_table(TableDefinition {
                name: name.clone(),
                schema: Arc::new(Schema::new(fields)),
                primary_key,
                defaults,
            })
            .await
            .map_err(external)?;
        if let Some(workers) = workers {
            transaction.load_on(&name, &*workers).await.map_err(external)?;
        } else if let Some(rows) = rows {
            let table = transaction.snapshot().catalog().table(&name).map_err(external)?.clone();
            Write { connection: self.connection.clone(), table, kind: WriteKind::Insert, planned_on: None }
                .apply(transaction, rows, self.context.task_ctx())
                .await?;
        }
        writer.finish().await.map_err(external)?;
        self.no_result()
    }

    pub(super) async fn drop_tables(&self, names: &[ObjectName], if_exists: bool) -> Result<()> {
        let mut writer = self.connection.writer().await.map_err(external)?;
        for name in names {
            let stored = self.stored_name(name)?;
            if self.is_stored(name) || !if_exists || self.exists(&stored)? {
                writer.transaction().drop_table(&stored, &self.sort_memory()).await.map_err(external)?;
            }
        }
        writer.finish().await.map_err(external)
    }

    pub(super) async fn alter_table(&self, alter: AlterTable) -> Result<()> {
        let name = self.stored_name(&alter.name)?;
        let mut writer = self.connection.writer().await.map_err(external)?;
        if alter.if_exists && !self.exists(&name)? {
            return Ok(());
        }
        let transaction = writer.transaction();
        for operation in alter.operations {
            let AlterTableOperation::AddColumn { if_not_exists, column_def, column_position: None, .. } = operation
            else {
                return refuse!("ALTER TABLE … {operation}: only ADD COLUMN is supported, and it adds at the end");
            };
            let table = transaction.snapshot().catalog().table(&name).map_err(external)?;
            if !(if_not_exists && table.column(&self.name_of(&column_def.name)).is_ok()) {
                self.add_column(transaction, &name, column_def).await?;
            }
        }
        writer.finish().await.map_err(external)
    }

    async fn add_column(&self, transaction: &mut Transaction, table: &str, column: ColumnDef) -> Result<()> {
        let rules = column_rules(&column)?;
        if rules.is_primary_key {
            return refuse!("a PRIMARY KEY cannot be added to table {table}: it is declared when a table is created");
        }
        let alone = CreateTableBuilder::new(ObjectName::from(vec![column.name.clone()])).columns(vec![column]).build();
        let field = self.plan_table(alone).await?.input.schema().field(0).clone();
        let backfill = match &rules.default {
            Some(default) if parse_default(default, field.data_type())?.is_volatile() => {
                return refuse!(
                    "DEFAULT {default} differs for each row, and ADD COLUMN rewrites none: add the column, then UPDATE it"
                );
            }
            Some(default) => default_of(&field, default)?,
            None => new_null_array(field.data_type(), 1),
        };
        transaction.add_column(table, &field, rules.default, &backfill).await.map_err(external)
    }

    async fn plan_table(&self, table: CreateTable) -> Result<CreateMemoryTable> {
        // DataFusion looks up every name, and would read a file that has this one.
        let table = CreateTable { name: ObjectName::from(vec![ast::Ident::new("new_table")]), ..table };
        match self.plan(standard(ast::Statement::CreateTable(table))).await? {
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(plan)) => Ok(plan),
            other => internal_err!("CREATE TABLE was planned as {}", other.display()),
        }
    }

    /// Whether the database, or the session beside it, has a table or view of this name.
    pub(super) fn exists(&self, name: &str) -> Result<bool> {
        self.context.table_exist(TableReference::full(&*self.home.0, &*self.home.1, name))
    }
}

/// One value of the default, which shows that it can be evaluated and fits the column.
fn default_of(field: &Field, default: &str) -> Result<ArrayRef> {
    cast_or_fail(&default_values(default, field.data_type(), 1)?, field.data_type())
        .map_err(|cause| invalid(format!("column {} cannot hold its DEFAULT {default}: {cause}", field.name())))
}
