//! Forms of INSERT, UPDATE and DELETE that DataFusion parses and then misreads.

use datafusion::common::{Result, internal_err};
use datafusion::dataframe::DataFrame;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, WriteOp};
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::{
    AssignmentTarget, Delete, Expr, FromTable, Insert, ObjectName, ObjectNamePart, SetExpr, Statement, TableFactor,
    TableObject, Update, Value,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use merged_index_operators::{check_unaltered, external};
use merged_index_provider::{MergedIndexTableProvider, provider_of};

use super::standard;
use crate::Session;

impl Session {
    pub(super) async fn insert(&self, mut insert: Insert) -> Result<DataFrame> {
        if let (TableObject::TableName(table), Some(source)) = (&insert.table, &mut insert.source)
            && let SetExpr::Values(values) = &mut *source.body
        {
            for (place, value) in values.rows.iter_mut().flat_map(|row| row.iter_mut().enumerate()) {
                if is_default(value) {
                    let listed = insert.columns.get(place).and_then(|column| column.0.last()?.as_ident());
                    self.fill_in_default(value, table, listed.map(|column| self.name_of(column)).ok_or(place))?;
                } else if is_named_parameter(value) {
                    // DataFusion takes a bare one for a numbered one.
                    *value = Expr::Nested(Box::new(value.clone()));
                }
            }
        }
        let plan = self.plan(standard(Statement::Insert(insert))).await?;
        if let LogicalPlan::Dml(statement) = &plan
            && statement.op == WriteOp::Insert(InsertOp::Append)
            && let Some(table) = provider_of::<MergedIndexTableProvider>(&*statement.target)
            && let Some(workers) = self.workers(Some(&statement.input))
        {
            let mut writer = self.connection.writer().await.map_err(external)?;
            check_unaltered(table.table(), writer.transaction().snapshot())?;
            if writer.transaction().can_load_on_workers(table.table()) {
                let count = writer.transaction().load_on(&table.table().name, &*workers).await.map_err(external)?;
                writer.finish().await.map_err(external)?;
                return self.count_result(count);
            }
            writer.finish().await.map_err(external)?;
        }
        self.run_plan(plan).await
    }

    pub(super) async fn update(&self, mut update: Update) -> Result<DataFrame> {
        for assignment in &mut update.assignments {
            if let TableFactor::Table { name: table, .. } = &update.table.relation
                && let AssignmentTarget::ColumnName(ObjectName(parts)) = &mut assignment.target
                && let Some(ObjectNamePart::Identifier(column)) = parts.last_mut()
            {
                // DataFusion folds the case of every name but these.
                column.value = self.name_of(column);
                if is_default(&assignment.value) {
                    self.fill_in_default(&mut assignment.value, table, Ok(column.value.clone()))?;
                }
            }
        }
        self.run_in_host(standard(Statement::Update(update))).await
    }

    /// DataFusion drops the table's alias, so the rows are found by the same clauses as a query.
    pub(super) async fn delete(&self, delete: Delete) -> Result<DataFrame> {
        let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
        let aliased = match from.first().map(|from| &from.relation) {
            Some(TableFactor::Table { name, alias: Some(_), .. }) if delete.limit.is_none() => name,
            _ => return self.run_in_host(standard(Statement::Delete(delete))).await,
        };
        // This refuses the clauses that are not supported.
        self.plan(standard(Statement::Delete(Delete { selection: None, ..delete.clone() }))).await?;
        let mut query = Parser::new(&GenericDialect).try_with_sql("SELECT 1")?.parse_query()?;
        if let SetExpr::Select(select) = &mut *query.body {
            (select.from, select.selection) = (from.clone(), delete.selection.clone());
        }
        let LogicalPlan::Projection(rows) = self.plan_as_written(standard(Statement::Query(query))).await? else {
            return internal_err!("the rows of a DELETE were not planned as a projection");
        };
        let name = object_name_to_table_reference(aliased.clone(), self.normalizes_names())?;
        let target = provider_as_source(self.context.table_provider(name.clone()).await?);
        self.run_plan(LogicalPlan::Dml(DmlStatement::new(name, target, WriteOp::Delete, rows.input))).await
    }

    /// Replaces the keyword DEFAULT, for a stored table's column of this name or at this place.
    fn fill_in_default(&self, value: &mut Expr, table: &ObjectName, column: Result<String, usize>) -> Result<()> {
        let snapshot = self.connection.snapshot();
        if let Some(table) = self.name_in_database(table)?.and_then(|name| snapshot.catalog().find_table(&name)) {
            let column = column.map_or_else(Some, |name| table.column(&name).ok());
            let default = column.and_then(|column| table.defaults.get(&column)).map_or("NULL", String::as_str);
            *value = Parser::new(&GenericDialect).try_with_sql(default)?.parse_expr()?;
        }
        Ok(())
    }
}

fn is_default(value: &Expr) -> bool {
    matches!(value, Expr::Identifier(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("default"))
}

fn is_named_parameter(value: &Expr) -> bool {
    let Expr::Value(value) = value else { return false };
    matches!(&value.value, Value::Placeholder(name) if name.contains(char::is_alphabetic))
}
