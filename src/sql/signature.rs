//! The types of a statement's parameters and of its result, found without running it.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, cast};
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast;
use futures::future::BoxFuture;

use super::plan::{parsed, planned};
use super::syntax::lexer::numbered;
use super::syntax::parameters::{parameter_count, place_of};
use super::syntax::{Statement, standard};
use super::writes::{RowQuery, has_write, plan_delete, plan_insert, plan_update, stored_target};
use crate::error::refuse;
use crate::runner::Runner;

/// More than PostgreSQL's protocol can carry.
const MAX_PARAMETERS: usize = 1 << 16;

/// The types of the parameters, and the columns of the result.
type Signature = (Vec<Option<DataType>>, Option<SchemaRef>);

pub(crate) fn signature_of<'a>(runner: &'a Runner, sql: &'a str) -> BoxFuture<'a, Result<Signature>> {
    Box::pin(async move {
        runner.start_statement().await?;
        runner.show_schemas()?;
        // Beside numbered parameters, `?` is the operator of JSON.
        let sql = if parameter_count(sql) > 0 { sql.to_owned() } else { numbered(sql) };
        let count = parameter_count(&sql);
        if count > MAX_PARAMETERS {
            return refuse!("a statement can have {MAX_PARAMETERS} parameters");
        }
        let mut types = vec![None; count];
        let (plans, schema) = plans_of(runner, &sql).await?;
        for plan in &plans {
            plan.apply_with_subqueries(|node| {
                let is_limit = matches!(node, LogicalPlan::Limit(_));
                node.apply_expressions(|value| match is_limit {
                    true => Ok(note_type(&cast(value.clone(), DataType::Int64), &mut types)),
                    false => value.apply(|part| Ok(note_type(part, &mut types))),
                })
            })?;
        }
        if count == 0 || schema.is_none() {
            return Ok((types, schema));
        }
        // The types of the result are settled only once the parameters have values.
        let null = |(place, own): (usize, &Option<DataType>)| {
            Ok(((place + 1).to_string(), ScalarValue::try_new_null(own.as_ref().unwrap_or(&DataType::Utf8))?))
        };
        let mut runner = runner.clone();
        runner.local.fixed_parameters =
            Some(Arc::new(types.iter().enumerate().map(null).collect::<Result<HashMap<_, _>>>()?));
        Ok((types, plans_of(&runner, &sql).await.map_or(schema, |own| own.1)))
    })
}

/// The plans of the statement's parts, and the columns of its result.
async fn plans_of(runner: &Runner, sql: &str) -> Result<(Vec<LogicalPlan>, Option<SchemaRef>)> {
    let mut runner = runner.clone();
    let statement = match parsed(&runner, sql)? {
        Statement::Host(host::Statement::Statement(statement)) => *statement,
        Statement::Overriding(host::Statement::Statement(statement)) => {
            runner.local.overrides_identity = true;
            *statement
        }
        _ => return Ok((Vec::new(), None)),
    };
    let snapshot = runner.connection.snapshot();
    let (mut plans, parts, returning) = match (stored_target(&runner, &statement), statement) {
        (Some(table), ast::Statement::Insert(own)) if !own.overwrite => {
            let planned = plan_insert(&runner, own, table, None, &snapshot).await?;
            (vec![planned.plan], planned.upsert.map(|own| own.rows), planned.returning)
        }
        (Some(table), ast::Statement::Update(own)) => {
            let planned = plan_update(&runner, own, table, None).await?;
            (Vec::new(), Some(planned.rows), planned.returning)
        }
        (Some(table), ast::Statement::Delete(own)) if own.limit.is_none() => {
            let planned = plan_delete(&runner, own, table, None).await?;
            (Vec::new(), Some(planned.rows), planned.returning)
        }
        (_, ast::Statement::Query(query)) if has_write(&query) => return Ok((Vec::new(), None)),
        (_, query @ ast::Statement::Query(_)) => {
            let plan = planned(&runner, standard(query)).await?;
            let schema = Some(plan.schema().inner().clone()).filter(|own| !own.fields().is_empty());
            return Ok((vec![plan], schema));
        }
        (_, write @ (ast::Statement::Insert(_) | ast::Statement::Update(_) | ast::Statement::Delete(_))) => {
            (vec![planned(&runner, standard(write)).await?], None, None)
        }
        _ => return Ok((Vec::new(), None)),
    };
    if let Some(RowQuery { values, input }) = parts {
        let values = values.into_iter().enumerate().map(|(place, own)| own.alias(place.to_string()));
        plans.push(LogicalPlan::Projection(Projection::try_new(values.collect(), input)?));
    }
    let Some(RowQuery { values, input }) = returning else { return Ok((plans, None)) };
    let returned = LogicalPlan::Projection(Projection::try_new(values, input)?);
    let returned = merged_index_mends::with_final_columns(runner.context.copied_config().options(), returned);
    let schema = returned.schema().inner().clone();
    plans.push(returned);
    Ok((plans, Some(schema)))
}

/// The first use that has a type decides.
fn note_type(part: &Expr, types: &mut [Option<DataType>]) -> TreeNodeRecursion {
    let (parameter, data_type) = match part {
        Expr::Cast(cast) if let Expr::Placeholder(own) = &*cast.expr => (own, Some(cast.field.data_type())),
        Expr::Placeholder(own) => (own, own.field.as_ref().map(|field| field.data_type())),
        _ => return TreeNodeRecursion::Continue,
    };
    if let Some(own @ None) = place_of(&parameter.id).and_then(|place| types.get_mut(place)) {
        *own = data_type.filter(|own| !own.is_null()).cloned();
    }
    TreeNodeRecursion::Continue
}
