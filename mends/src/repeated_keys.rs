//! A key that is listed twice makes DISTINCT ON shift its columns, and an ordered aggregate panic
//! (no upstream report). The second is dropped. A cast has the name of its column, and so counts as one.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Cast, Distinct, Expr, ExprSchemable, LogicalPlan, SortExpr, TryCast, col};

use crate::plans::{Rewritten, columns_of, map_named, project, unaliased};

pub fn drop_repeated_keys(mut node: LogicalPlan) -> Rewritten<LogicalPlan> {
    match &mut node {
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            let has_repeats = keep_first(&mut distinct.on_expr, |key| key);
            Ok(Transformed::new_transformed(node, has_repeats))
        }
        LogicalPlan::Aggregate(_) => map_named(node, |call| {
            call.transform_down(|mut part| {
                let has_repeats = match &mut part {
                    Expr::AggregateFunction(call) => keep_first(&mut call.params.order_by, |key| &key.expr),
                    _ => false,
                };
                Ok(Transformed::new_transformed(part, has_repeats))
            })
        }),
        _ => Ok(Transformed::no(node)),
    }
}

/// Makes a column of each computed key of a DISTINCT ON.
pub fn distinct_on_columns(mut node: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Distinct(Distinct::On(distinct)) = &mut node else { return Ok(node) };
    let mut columns = columns_of(&distinct.input);
    while let Some(key) =
        distinct.on_expr.iter().find(|key| key.try_as_col().is_none() && key.any_column_refs()).cloned()
    {
        let name = format!("__distinct_{}", columns.len());
        let uses = distinct.sort_expr.iter_mut().flatten().map(|sorted| &mut sorted.expr).chain(&mut distinct.on_expr);
        uses.filter(|used| **used == key).for_each(|used| *used = col(&name));
        columns.push(key.alias(name));
    }
    if columns.len() > distinct.input.schema().fields().len() {
        distinct.input = Arc::new(project(distinct.input.clone(), columns)?);
    }
    drop_idle_casts(distinct.sort_expr.as_deref_mut().unwrap_or_default(), distinct.input.schema())?;
    Ok(node)
}

/// A cast that does nothing would hide that a key is repeated.
pub fn drop_idle_casts(keys: &mut [SortExpr], schema: &DFSchema) -> Result<()> {
    for key in keys {
        while let Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) = unaliased(&key.expr)
            && expr.get_type(schema)? == *field.data_type()
        {
            key.expr = *expr.clone();
        }
    }
    Ok(())
}

fn keep_first<T>(items: &mut Vec<T>, key: fn(&T) -> &Expr) -> bool {
    let (length, mut seen) = (items.len(), Vec::new());
    items.retain(|item| {
        let is_first = !seen.contains(unaliased(key(item)));
        seen.push(unaliased(key(item)).clone());
        is_first
    });
    items.len() < length
}
