//! The one statement layer, under the library, the shell and Python.

mod define;
mod describe;
mod direct;
mod execute;
mod files;
mod names;
mod outline;
mod results;
mod script;
mod signature;
mod syntax;
mod transfer;
mod whole;
mod writes;

use std::collections::HashMap;

use datafusion::arrow::array::timezone::Tz;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DataFusionError, ParamValues, Result, ScalarValue};
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::{DdlStatement, Expr, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use datafusion::sql::sqlparser::ast::{self, ObjectType, SchemaName, TransactionAccessMode, TransactionMode};
use futures::future::BoxFuture;
use merged_index_dialect::name_items_apart;
use merged_index_mends::{any_node, map_named, mend_every_plan, node_has, with_final_columns};
use merged_index_operators::{external, sort_memory};
use merged_index_storage::SortMemory;

pub use describe::definitions::{constraint_clause, index_definition, serves_constraint};
use direct::Verb;
pub(crate) use direct::{Cache, Effort, Template};
pub(crate) use execute::check_count;
pub(crate) use files::{Confinement, Guesses};
pub use outline::{Effect, Outline, Scope};
pub use script::{Script, ScriptRun, Step, split_script};
use syntax::Statement;
pub use syntax::lexer::{Token, first_word, numbered, tokens};
use syntax::tables::TableSpec;

use crate::Session;
use crate::error::refuse;
use crate::following::{SubscriptionChange, SubscriptionCommand};
use crate::session::Local;

impl Session {
    /// This and the other ways in give boxed futures, because a plain one is compiled again by each crate that awaits it.
    pub(crate) fn run_statement<'a>(&'a self, sql: &'a str) -> BoxFuture<'a, Result<DataFrame>> {
        Box::pin(async move {
            match Box::pin(self.run_if_small(sql)).await? {
                Some(frame) => Ok(frame),
                None => Box::pin(self.run_planned(sql)).await,
            }
        })
    }

    /// Runs a write without a plan, if it can. A query's frame is a plan, which the caller may build on.
    async fn run_if_small(&self, sql: &str) -> Result<Option<DataFrame>> {
        self.start_statement().await?;
        let values = match self.parameters.as_deref() {
            None => Some(Vec::new()),
            Some(ParamValues::List(values)) if !sql.contains('?') => {
                values.iter().map(|own| own.metadata.is_none().then(|| own.value.clone())).collect()
            }
            Some(_) => None,
        };
        // A dump's statements are read by rules of their own.
        if let Some(values) = values.filter(|_| self.local.origin.is_none())
            && let template @ Template { verb: Verb::Write, .. } = Template::of(sql, values.len())
            && let Some(output) = self.run_directly(&template, &values, Effort::Compile).await?
        {
            let (count, rows) = (output.rows_changed().unwrap_or_default(), output.into_batches().0);
            return rows.map_or_else(|| self.count_result(count), |rows| self.result(vec![rows])).map(Some);
        }
        Ok(None)
    }

    pub(crate) async fn start_statement(&self) -> Result<()> {
        self.take_notes();
        let database = self.connection.database();
        if database.options().read_only && !self.in_transaction() {
            Box::pin(database.refresh()).await.map_err(external)?;
        }
        Ok(())
    }

    pub(crate) async fn run_planned(&self, sql: &str) -> Result<DataFrame> {
        self.connection.snapshot().durable().await.map_err(external)?;
        self.show_schemas()?;
        let mut frame = self.run_guessing(&|| self.parse(sql)).await;
        if frame.as_ref().is_err_and(is_of_planning)
            && let Ok(Statement::Host(host::Statement::Statement(mut statement))) = self.parse(sql)
            && matches!(*statement, ast::Statement::Query(_) | ast::Statement::Insert(_))
            && (name_items_apart(&mut statement) | name_series_by_aliases(&mut statement))
        {
            frame = match self.run_guessing(&|| Ok(Statement::Host(standard(*statement.clone())))).await {
                Err(error) if is_of_planning(&error) => frame,
                other => other,
            };
        }
        self.show_schemas()?;
        if frame.as_ref().is_ok_and(|frame| may_count(sql, frame.logical_plan())) {
            self.with_counts_saved(frame?).await
        } else {
            frame
        }
    }

    fn parse(&self, sql: &str) -> Result<Statement> {
        let mut statement = syntax::parse(sql, &self.context.copied_config().options().sql_parser, self.local.origin)?;
        if let Some(values) = &self.local.values_to_write_in
            && let Statement::Host(host::Statement::Statement(own))
            | Statement::Overriding(host::Statement::Statement(own)) = &mut statement
        {
            syntax::parameters::write_in(&mut **own, |place| values.get(place));
        }
        Ok(statement)
    }

    /// A query that advances a sequence runs at once, and its numbers are recorded before anyone sees them.
    async fn with_counts_saved(&self, frame: DataFrame) -> Result<DataFrame> {
        let writer = self.connection.writer().await.map_err(external)?;
        let schema = frame.schema().inner().clone();
        let batches = frame.collect().await?;
        writer.finish().await.map_err(external)?;
        self.rows_result(schema, batches)
    }

    async fn run_guessing(&self, parsed: &(dyn Fn() -> Result<Statement> + Sync)) -> Result<DataFrame> {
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
        match statement {
            Statement::CopyFrom(_) => true,
            Statement::CreateTable(table) => self.stored_name(&table.name).is_ok(),
            Statement::Host(host::Statement::Statement(statement)) => {
                matches!(&**statement, ast::Statement::Insert(ast::Insert { table: ast::TableObject::TableName(name), .. }) if self.is_stored(name))
            }
            _ => false,
        }
    }

    async fn run_parsed(&self, statement: Statement) -> Result<DataFrame> {
        let database = self.connection.database();
        // Their names may hide stored ones.
        if matches!(&statement, Statement::CreateTable(_) | Statement::Host(host::Statement::CreateExternalTable(_)))
            || matches!(&statement, Statement::Host(host::Statement::Statement(own)) if defines(own))
        {
            self.statements.lock().clear();
        }
        match statement {
            Statement::CreateTable(table) => return Box::pin(self.create_table(*table)).await,
            Statement::AlterTable(alter) => self.alter_table(alter).await?,
            Statement::CreateIndex(index) => Box::pin(self.create_index(index)).await?,
            Statement::CreateUniqueIndex { table, if_not_exists, constraint } => {
                Box::pin(self.create_unique_index(&table, if_not_exists, &constraint)).await?
            }
            Statement::ChangeObject(change) => Box::pin(self.change_object(change)).await?,
            Statement::Subscription(name, change) => self.change_subscription(name, change).await?,
            Statement::SetConstraints(names, is_deferred) => {
                let names: Vec<_> = names.iter().map(|name| self.name_of(name)).collect();
                let mut writer = self.connection.writer().await.map_err(external)?;
                writer.transaction().set_deferred(&names, is_deferred).await.map_err(external)?;
                writer.finish().await.map_err(external)?
            }
            Statement::Overriding(insert) => {
                let session = Self { local: Local { overrides_identity: true, ..self.local.clone() }, ..self.clone() };
                return Box::pin(session.run_parsed(Statement::Host(insert))).await;
            }
            Statement::Export(folder) => Box::pin(self.export(self.confined(folder)?.as_ref())).await?,
            Statement::Import(folder) => self.import(self.confined(folder)?.as_ref()).await?,
            Statement::SuggestIndexes => return self.suggest_indexes(),
            Statement::Needless => {}
            Statement::Checkpoint => database.checkpoint().await.map_err(external)?,
            Statement::Optimize => database.optimize().await.map_err(external)?,
            Statement::Verify => return self.verified(&database.verify().await.map_err(external)?),
            Statement::Backup(path) => database.back_up(self.confined(path)?.as_ref()).await.map_err(external)?,
            Statement::CopyFrom(copy) => return self.copy_from(copy).await,
            Statement::ShowTables => return self.show_tables().await,
            Statement::ExplainMerged(query) => return self.explain_merged(query).await,
            Statement::Host(host::Statement::Statement(statement)) => return self.run_standard(*statement).await,
            Statement::Host(host::Statement::CopyTo(copy)) => return self.copy_to(copy).await,
            Statement::Host(statement) => return self.run_in_host(statement).await,
        }
        self.no_result()
    }

    async fn change_subscription(&self, name: String, change: SubscriptionChange) -> Result<()> {
        let Some(follower) = &self.follower else {
            return refuse!("subscriptions need the crate merged-index-postgres: pass the database to its `follow`");
        };
        if self.in_transaction() {
            return refuse!("a statement on a subscription cannot run inside a transaction: use autocommit");
        }
        let command = SubscriptionCommand { name, change, is_confined: self.confinement.is_some() };
        follower.carry_out(command).await.map(|notes| self.add_notes(&notes))
    }

    /// For a caller that parses a statement itself.
    #[doc(hidden)]
    pub fn check_limits(&self, sql: &str) -> Result<()> {
        syntax::check_limits(sql, &datafusion::sql::sqlparser::dialect::GenericDialect)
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
            Savepoint { name } => self.connection.set_savepoint(self.name_of(&name)).await.map_err(external)?,
            Rollback { chain: false, savepoint: Some(ref name) } | ReleaseSavepoint { ref name } => {
                let rolls_back = matches!(statement, Rollback { .. });
                self.connection.return_to_savepoint(&self.name_of(name), rolls_back).await.map_err(external)?
            }
            StartTransaction { .. } | Commit { .. } | Rollback { .. } => {
                return refuse!("chained transactions and BEGIN … END blocks are not supported");
            }
            CreateTable(table) => {
                return self.run_in_host(standard(CreateTable(ast::CreateTable { temporary: false, ..table }))).await;
            }
            Query(query) if writes::has_write(&query) => return Box::pin(self.write_in_parts(Query(query))).await,
            Query(mut query) => {
                let Some(into) = take_into(&mut query.body) else {
                    return self.run_in_host(standard(Query(query))).await;
                };
                let table = CreateTableBuilder::new(into.name.clone()).query(Some(query.clone())).build();
                if into.temporary {
                    return self.run_in_host(standard(CreateTable(table))).await;
                }
                return Box::pin(
                    self.create_table(TableSpec { query: Some(query), ..TableSpec::new(into.name, table.to_string()) }),
                )
                .await;
            }
            CreateView(view) => return Box::pin(self.create_view(view)).await,
            CreateSchema {
                schema_name: SchemaName::Simple(ref name) | SchemaName::NamedAuthorization(ref name, _),
                if_not_exists,
                ..
            } if let Some(name) = self.schema_in_database(name) => {
                Box::pin(self.create_schema(name, if_not_exists, statement)).await?
            }
            Drop { object_type, if_exists, ref names, cascade, .. }
                if self.drops_stored(object_type, names)
                    || object_type == ObjectType::Table && names.len() > 1
                    || matches!(
                        object_type,
                        ObjectType::Index | ObjectType::Sequence | ObjectType::MaterializedView
                    ) =>
            {
                Box::pin(self.drop_stored(object_type, names, if_exists, cascade)).await?
            }
            Drop { object_type: ObjectType::Schema, if_exists: true, ref names, .. }
                if names.iter().all(|name| self.schema_in_database(name).is_some()) => {}
            Set(ast::Set::SetTimeZone { local: false, value }) => self.set_time_zone(&value)?,
            Truncate(truncate) => return Box::pin(self.truncate(truncate)).await,
            ShowCreate { obj_type: ast::ShowCreateObject::Table, ref obj_name } if self.is_stored(obj_name) => {
                return self.show_create_table(obj_name);
            }
            ShowCreate { obj_type: ast::ShowCreateObject::View, obj_name } => {
                return self
                    .run_in_host(standard(ShowCreate { obj_type: ast::ShowCreateObject::Table, obj_name }))
                    .await;
            }
            ExplainTable { ref table_name, .. } if let Some(table) = self.table_with_rules(table_name) => {
                return self.describe(&table);
            }
            Insert(_) | Update(_) | Delete(_) => return Box::pin(self.write(statement)).await,
            Prepare { ref name, ref data_types, statement: ref inner } if self.needs_parts(inner) => {
                self.prepare_write(name, data_types, inner)?
            }
            Execute { name: Some(ref name), ref parameters, .. } if let Some(write) = self.prepared_write(name) => {
                return Box::pin(self.execute_write(write, parameters)).await;
            }
            Deallocate { ref name, .. } if self.prepared_writes.lock().remove(&self.name_of(name)).is_some() => {}
            other => return self.run_in_host(standard(other)).await,
        }
        self.no_result()
    }

    fn set_time_zone(&self, zone: &ast::Expr) -> Result<()> {
        let name = zone.to_string().trim_matches('\'').to_owned();
        let is_usual = ["default", "local"].contains(&&*name.to_lowercase());
        if !is_usual && name.parse::<Tz>().is_err() {
            return refuse!(
                "{zone} is no time zone: write a name such as 'Europe/Paris', or an offset such as '+02:00'"
            );
        }
        self.context.state_ref().write().config_mut().options_mut().execution.time_zone = (!is_usual).then_some(name);
        Ok(())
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
        match (&self.local.fixed_parameters, &self.parameters) {
            (Some(values), _) => with_some_parameters(plan, values),
            (None, Some(values)) => plan.replace_params_with_values(values),
            (None, None) => Ok(plan),
        }
    }

    async fn run_plan(&self, plan: LogicalPlan) -> Result<DataFrame> {
        self.confinement.iter().try_for_each(|_| files::check_setting(&plan))?;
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

    pub(crate) fn sort_memory(&self) -> SortMemory {
        sort_memory(self.connection.database(), &self.context.runtime_env().memory_pool)
    }
}

/// In PostgreSQL the `n` of `generate_series(1, 9) AS n` names the column too. Returns whether there was one.
fn name_series_by_aliases(statement: &mut ast::Statement) -> bool {
    let mut has_one = false;
    define::visit_tables(statement, |factor, _| {
        if let ast::TableFactor::Table { name, args: Some(_), alias: Some(alias), .. } = factor
            && alias.columns.is_empty()
            && name.to_string().eq_ignore_ascii_case("generate_series")
        {
            alias.columns.push(ast::TableAliasColumnDef { name: alias.name.clone(), data_type: None });
            has_one = true;
        }
    });
    has_one
}

fn defines(statement: &ast::Statement) -> bool {
    use ast::Statement::*;
    matches!(statement, CreateTable(_) | CreateView(_) | CreateSchema { .. } | Drop { .. })
}

/// Others stay parameters.
fn with_some_parameters(plan: LogicalPlan, values: &HashMap<String, ScalarValue>) -> Result<LogicalPlan> {
    let replace = |part: Expr| match &part {
        Expr::Placeholder(own) if let Some(value) = own.id.get(1..).and_then(|name| values.get(name)) => {
            Ok(Transformed::yes(Expr::Literal(value.clone(), None)))
        }
        _ => Ok(Transformed::no(part)),
    };
    let in_node = |node| map_named(node, |whole| whole.transform_up(replace))?.map_data(LogicalPlan::recompute_schema);
    let has_one = |part: &Expr| matches!(part, Expr::Placeholder(own) if own.id.get(1..).is_some_and(|name| values.contains_key(name)));
    if any_node(&plan, |node| node_has(node, has_one)) {
        Ok(plan.transform_up_with_subqueries(in_node)?.data)
    } else {
        Ok(plan)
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

fn is_of_planning(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::Plan(_) | DataFusionError::SchemaError(..))
}

fn may_count(sql: &str, plan: &LogicalPlan) -> bool {
    let counts =
        |part: &Expr| matches!(part, Expr::ScalarFunction(call) if ["nextval", "setval"].contains(&call.name()));
    let is_query = !matches!(plan, LogicalPlan::Explain(_) | LogicalPlan::Analyze(_));
    (sql.contains("val") || sql.contains("VAL")) && is_query && any_node(plan, |node| node_has(node, counts))
}
