//! The one statement layer, under the library, the shell and Python.

mod constraints;
mod files;
mod index_members;
mod index_syntax;
mod indexes;
mod limits;
mod outline;
mod parse;
mod results;
mod show;
mod split;
mod tables;
mod words;
mod writes;

use datafusion::common::{Result, TableReference};
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser as host;
use datafusion::sql::planner::{IdentNormalizer, object_name_to_table_reference};
use datafusion::sql::sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use datafusion::sql::sqlparser::ast::{self, Ident, ObjectName, ObjectType, TransactionAccessMode, TransactionMode};
use merged_index_mends::{mend_every_plan, with_final_columns};
use merged_index_operators::{external, sort_memory};
use merged_index_storage::SortMemory;

pub use outline::{Effect, Outline, Scope};
use parse::{Statement, parse};
pub(crate) use show::index_definition;
pub use split::{Script, split_script};

pub(crate) use files::Guesses;

use crate::Session;
use crate::error::{invalid, refuse};

impl Session {
    pub(crate) async fn run(&self, sql: &str) -> Result<DataFrame> {
        self.take_notes();
        if !self.in_transaction() {
            self.connection.database().refresh().await.map_err(external)?;
        }
        let parsed = || parse(sql, &self.context.copied_config().options().sql_parser);
        let statement = parsed()?;
        if !self.can_be_run_again(&statement) {
            return self.run_parsed(statement).await;
        }
        let guessing = Self { guesses: Some(Guesses::default()), ..self.clone() };
        let outcome = guessing.run_parsed(statement).await;
        match guessing.guesses.map(Guesses::notes_if_right) {
            Some(None) if outcome.is_err() => {
                self.take_notes();
                self.run_parsed(parsed()?).await
            }
            notes => outcome.inspect(|_| self.add_notes(&notes.flatten().unwrap_or_default())),
        }
    }

    /// Whether it loads a stored table, and so leaves no trace if it fails.
    fn can_be_run_again(&self, statement: &Statement) -> bool {
        let Statement::Host(host::Statement::Statement(statement)) = statement else {
            return matches!(statement, Statement::CopyFrom(_));
        };
        match &**statement {
            ast::Statement::CreateTable(table) => !table.temporary && self.stored_name(&table.name).is_ok(),
            ast::Statement::Insert(ast::Insert { table: ast::TableObject::TableName(name), .. }) => {
                self.is_stored(name)
            }
            _ => false,
        }
    }

    async fn run_parsed(&self, statement: Statement) -> Result<DataFrame> {
        let database = self.connection.database();
        match statement {
            Statement::CreateIndex(index) => self.create_index(index).await?,
            Statement::Checkpoint => database.checkpoint().await.map_err(external)?,
            Statement::Optimize => database.optimize().await.map_err(external)?,
            Statement::Verify => return self.verified(&database.verify().await.map_err(external)?),
            Statement::Backup(path) => database.back_up(path.as_ref()).await.map_err(external)?,
            Statement::CopyFrom(copy) => return self.copy_from(copy).await,
            Statement::ShowTables => return self.show_tables().await,
            Statement::ExplainMerged(query) => return self.explain_merged(query).await,
            Statement::Host(host::Statement::Statement(statement)) => return self.run_standard(*statement).await,
            Statement::Host(host::Statement::CopyTo(copy)) => return self.copy_to(copy).await,
            Statement::Host(statement) => return self.run_in_host(statement).await,
        }
        self.no_result()
    }

    /// For a caller that parses a statement itself.
    #[doc(hidden)]
    pub fn check_limits(&self, sql: &str) -> Result<()> {
        limits::check_limits(sql, &datafusion::sql::sqlparser::dialect::GenericDialect)
    }

    async fn run_standard(&self, statement: ast::Statement) -> Result<DataFrame> {
        use ast::Statement::*;
        match statement {
            StartTransaction { modes, statements, .. } if statements.is_empty() => {
                // Every transaction is serializable, which satisfies any isolation level.
                self.connection
                    .begin(modes.contains(&TransactionMode::AccessMode(TransactionAccessMode::ReadOnly)))
                    .await
                    .map_err(external)?;
            }
            Commit { chain: false, .. } => self.connection.commit().await.map_err(external)?,
            Rollback { chain: false, savepoint: None } => self.connection.roll_back().await.map_err(external)?,
            StartTransaction { .. } | Commit { .. } | Rollback { .. } | Savepoint { .. } | ReleaseSavepoint { .. } => {
                return refuse!("savepoints, chained transactions and BEGIN … END blocks are not supported");
            }
            CreateTable(table) => return self.create_table(table).await,
            Query(mut query) => match take_into(&mut query.body) {
                Some(into) => {
                    let table = CreateTableBuilder::new(into.name).temporary(into.temporary).query(Some(query));
                    return self.create_table(table.build()).await;
                }
                None => return self.run_in_host(standard(Query(query))).await,
            },
            CreateView(view) if view.or_replace && self.is_stored(&view.name) => {
                return refuse!(
                    "{0} is a table, which a view cannot replace: choose another name, or DROP TABLE {0} first",
                    view.name
                );
            }
            AlterTable(alter) => self.alter_table(alter).await?,
            Drop { object_type: ObjectType::Index, if_exists, names, .. } => {
                self.drop_indexes(&names, if_exists).await?
            }
            Drop { object_type: ObjectType::Table, if_exists, ref names, .. }
                if names.iter().any(|name| self.is_stored(name)) =>
            {
                self.drop_tables(names, if_exists).await?
            }
            ShowCreate { obj_type: ast::ShowCreateObject::Table, ref obj_name } if self.is_stored(obj_name) => {
                return self.show_create_table(obj_name);
            }
            Insert(insert) => return self.insert(insert).await,
            Update(update) => return self.update(update).await,
            Delete(delete) => return self.delete(delete).await,
            other => return self.run_in_host(standard(other)).await,
        }
        self.no_result()
    }

    async fn run_in_host(&self, statement: host::Statement) -> Result<DataFrame> {
        self.run_plan(self.plan(statement).await?).await
    }

    async fn plan(&self, statement: host::Statement) -> Result<LogicalPlan> {
        let plan = self.plan_as_written(statement).await?;
        Ok(with_final_columns(self.context.copied_config().options(), plan))
    }

    async fn plan_as_written(&self, statement: host::Statement) -> Result<LogicalPlan> {
        let plan = self.plan_with_files(statement).await?;
        match &self.parameters {
            Some(values) => plan.replace_params_with_values(values),
            None => Ok(plan),
        }
    }

    async fn run_plan(&self, plan: LogicalPlan) -> Result<DataFrame> {
        let frame = match plan {
            // Its query runs at once, and it changes nothing but the catalog, which the copy shares.
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(_)) => {
                SessionContext::new_with_state(self.state()).execute_logical_plan(plan).await?
            }
            _ => self.context.execute_logical_plan(plan).await?,
        };
        let (mut state, plan) = frame.into_parts();
        mend_every_plan(&mut state);
        let frame = DataFrame::new(state, plan);
        // DataFusion would leave a write undone until its frame is collected.
        if !matches!(frame.logical_plan(), LogicalPlan::Dml(_)) {
            return Ok(frame);
        }
        self.result(frame.collect().await?)
    }

    fn normalizes_names(&self) -> bool {
        self.context.state_ref().read().config_options().sql_parser.enable_ident_normalization
    }

    fn name_of(&self, identifier: &Ident) -> String {
        IdentNormalizer::new(self.normalizes_names()).normalize(identifier.clone())
    }

    /// The name in the database, if `name` is in the schema of the stored tables.
    fn name_in_database(&self, name: &ObjectName) -> Result<Option<String>> {
        let reference: TableReference = object_name_to_table_reference(name.clone(), self.normalizes_names())?;
        let defaults = self.context.state_ref().read().config_options().catalog.clone();
        let resolved = reference.resolve(&defaults.default_catalog, &defaults.default_schema);
        Ok((*resolved.catalog == self.home.0 && *resolved.schema == self.home.1).then(|| resolved.table.to_string()))
    }

    fn stored_name(&self, name: &ObjectName) -> Result<String> {
        self.name_in_database(name)?
            .ok_or_else(|| invalid(format!("{name} is not in the database, whose schema is {}", self.home.1)))
    }

    fn is_stored(&self, name: &ObjectName) -> bool {
        self.stored_name(name).is_ok_and(|name| self.connection.snapshot().catalog().find_table(&name).is_some())
    }

    pub(crate) fn sort_memory(&self) -> SortMemory {
        sort_memory(self.connection.database(), &self.context.task_ctx())
    }
}

fn standard(statement: ast::Statement) -> host::Statement {
    host::Statement::Statement(Box::new(statement))
}

/// DataFusion would make the table of `SELECT … INTO` in memory, where it is lost on closing.
fn take_into(body: &mut ast::SetExpr) -> Option<ast::SelectInto> {
    match body {
        ast::SetExpr::Select(select) => select.into.take(),
        ast::SetExpr::Query(inner) => take_into(&mut inner.body),
        ast::SetExpr::SetOperation { left, .. } => take_into(left),
        _ => None,
    }
}
