//! A stored table, as DataFusion sees it.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Constraint, Constraints, Result, Statistics, plan_datafusion_err, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::expr_rewriter::unnormalize_cols;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableType, cast, ident,
};
use datafusion::physical_plan::ExecutionPlan;
use merged_index_operators::{IndexRead, MergedIndexWriteExec, TableRead, Write, column_field, external};
use merged_index_storage::{ColumnId, Connection, ROW_ID, Snapshot, Table};

use crate::defaults::default_of;

/// A table of a merged-index database.
///
/// It can be registered in any session, for queries and `INSERT`. Merged joins, the other writes,
/// and one snapshot for all the tables of a query need a session that the database is installed in.
#[derive(Clone, Debug)]
pub struct MergedIndexTableProvider {
    connection: Arc<Connection>,
    table: Arc<Table>,
    /// The table's columns behind those of `schema`.
    columns: Vec<ColumnId>,
    schema: SchemaRef,
    constraints: Constraints,
    /// Worked out when an INSERT first asks.
    defaults: Arc<OnceLock<HashMap<String, Expr>>>,
    /// What DataFusion reads in its place, if the session has a time zone that it must follow.
    in_zone: Option<Arc<LogicalPlan>>,
    /// What every table of the query reads, once it is being planned.
    snapshot: Option<Snapshot>,
    /// Whether the query has a join whose place hangs on this table's statistics.
    is_joined: bool,
}

#[doc(hidden)]
impl MergedIndexTableProvider {
    pub fn new(connection: Arc<Connection>, table: Arc<Table>) -> Result<Self> {
        let primary_key = (!table.primary_key.is_empty()).then(|| Constraint::PrimaryKey(table.primary_key.clone()));
        let keys = primary_key.into_iter().chain(unique_keys(&table).map(|key| Constraint::Unique(key.clone())));
        Ok(Self {
            connection,
            columns: table.user_columns(),
            schema: table.schema.clone(),
            constraints: Constraints::new_unverified(keys.collect()),
            defaults: Arc::default(),
            snapshot: None,
            is_joined: false,
            in_zone: None,
            table,
        })
    }

    /// With the timestamps in `columns` shown in `zone`.
    pub fn in_zone(&self, columns: &[ColumnId], zone: &str) -> Result<Self> {
        let scan = LogicalPlanBuilder::scan("stored", provider_as_source(Arc::new(self.clone())), None)?;
        let column = |(place, field): (usize, &FieldRef)| match field.data_type() {
            DataType::Timestamp(unit, _) if columns.contains(&place) => {
                cast(ident(field.name()), DataType::Timestamp(*unit, Some(zone.into()))).alias(field.name())
            }
            _ => ident(field.name()),
        };
        let plan = scan.project(self.schema.fields().iter().enumerate().map(column))?.build()?;
        Ok(Self { schema: plan.schema().inner().clone(), in_zone: Some(Arc::new(plan)), ..self.clone() })
    }

    pub fn connection(&self) -> &Arc<Connection> {
        &self.connection
    }

    pub fn table(&self) -> &Arc<Table> {
        &self.table
    }

    pub fn snapshot(&self) -> Option<&Snapshot> {
        self.snapshot.as_ref()
    }

    /// With the hidden row id as a last column, if the table has one.
    pub fn with_row_id(&self) -> Self {
        let mut exposed = self.clone();
        exposed.columns.extend(self.table.primary_key.is_empty().then_some(ROW_ID));
        exposed.schema = Arc::new(Schema::new(
            exposed.columns.iter().map(|&column| column_field(&self.table, column)).collect::<Vec<_>>(),
        ));
        exposed
    }

    /// A view or a prepared statement may outlive the table as it was. It goes on if it still fits.
    pub fn pinned_to(&self, snapshot: &Snapshot) -> Result<Self> {
        let name = &self.table.name;
        let fits = |table: &&Arc<Table>| {
            let has_keys = || unique_keys(&self.table).all(|key| table.has_key(key));
            let has_columns = || table.schema.fields().starts_with(self.table.schema.fields());
            Arc::ptr_eq(table, &self.table)
                || table.primary_key == self.table.primary_key && has_columns() && has_keys()
        };
        let table = snapshot.catalog().find_table(name).filter(fits);
        let table = table.ok_or_else(|| {
            plan_datafusion_err!("table {name} was dropped or redefined after this query or view was made")
        })?;
        self.connection.note_read(&[table.id], || None);
        Ok(Self { table: table.clone(), snapshot: Some(snapshot.clone()), ..self.clone() })
    }

    pub fn joined(&self) -> Self {
        Self { is_joined: true, ..self.clone() }
    }

    pub fn is_joined(&self) -> bool {
        self.is_joined
    }

    pub fn read(&self, projection: Option<&Vec<usize>>, filters: &[Expr]) -> TableRead {
        let columns = projection.map_or_else(
            || self.columns.clone(),
            |projection| projection.iter().map(|&column| self.columns[column]).collect(),
        );
        TableRead {
            filters: conjunction(unnormalize_cols(filters.iter().cloned())).into_iter().collect(),
            ..TableRead::of_columns(&self.table, columns)
        }
    }

    fn refuse<T>(&self, statement: &str) -> Result<T> {
        plan_err!("{statement} on table {} needs a session that its database is installed in", self.table.name)
    }
}

/// Those with no NULL, of which no two rows are alike to a GROUP BY either.
fn unique_keys(table: &Table) -> impl Iterator<Item = &Vec<ColumnId>> {
    let keys = table.constraints.iter().filter(|constraint| constraint.is_unique_key()).map(|own| &own.columns);
    keys.filter(|key| key.iter().all(|&column| !table.schema.field(column).is_nullable()))
}

/// Whether an expression depends on its row alone, so that it can be evaluated anywhere.
pub fn is_self_contained(expression: &Expr) -> bool {
    let reaches_out = |part: &Expr| {
        use Expr::*;
        Ok(part.is_volatile_node()
            || matches!(
                part,
                ScalarSubquery(_)
                    | InSubquery(_)
                    | Exists(_)
                    | SetComparison(_)
                    | OuterReferenceColumn(..)
                    | Placeholder(_)
            )
            || matches!(part, ScalarFunction(call) if call.func.as_async().is_some()))
    };
    !expression.exists(reaches_out).unwrap_or(true)
}

#[async_trait]
impl TableProvider for MergedIndexTableProvider {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn constraints(&self) -> Option<&Constraints> {
        Some(&self.constraints)
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        let default = |(&column, sql): (&ColumnId, &String)| {
            (self.table.column_name(column).to_owned(), default_of(&self.connection, &self.table, column, sql))
        };
        self.defaults.get_or_init(|| self.table.defaults.iter().map(default).collect()).get(column)
    }

    fn get_logical_plan(&self) -> Option<Cow<'_, LogicalPlan>> {
        self.in_zone.as_deref().map(Cow::Borrowed)
    }

    fn statistics(&self) -> Option<Statistics> {
        let rows = self.connection.snapshot().row_count(&self.table) as usize;
        Some(Statistics::new_unknown(&self.schema).with_num_rows(Precision::Inexact(rows)))
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| {
            if is_self_contained(filter) {
                TableProviderFilterPushDown::Exact
            } else {
                TableProviderFilterPushDown::Unsupported
            }
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let snapshot = self.snapshot.clone().unwrap_or_else(|| self.connection.snapshot());
        snapshot.durable().await.map_err(external)?;
        let request = self.pinned_to(&snapshot)?.read(projection, filters);
        let schema = datafusion::common::project_schema(&self.schema, projection)?;
        let read = IndexRead::of_table(&snapshot, &request, Some(schema), session.execution_props())?;
        read.sampled(self.is_joined).await.into_plan(session.config().target_partitions(), limit)
    }

    async fn insert_into(
        &self,
        _: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let write = Write {
            connection: self.connection.clone(),
            table: self.table.clone(),
            kind: operation.into(),
            planned_on: None,
        };
        Ok(Arc::new(MergedIndexWriteExec::new(write, input)))
    }

    // These two hooks get no filters for a WHERE that is never true or has a subquery, just as for
    // no WHERE at all, and they lose any LIMIT. Obeying them would empty tables.
    async fn delete_from(&self, _: &dyn Session, _: Vec<Expr>) -> Result<Arc<dyn ExecutionPlan>> {
        self.refuse("DELETE")
    }

    async fn update(&self, _: &dyn Session, _: Vec<(String, Expr)>, _: Vec<Expr>) -> Result<Arc<dyn ExecutionPlan>> {
        self.refuse("UPDATE")
    }
}
