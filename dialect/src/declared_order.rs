//! Makes values of declared types compare as their types do, and not as their text: an enum by the order of
//! its labels, and a constant beside a `uuid`, `jsonb` or `character(n)` in that type's one form.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue, not_impl_err};
use datafusion::config::ConfigOptions;
use datafusion::functions_aggregate::first_last::first_value;
use datafusion::logical_expr::expr::Sort;
use datafusion::logical_expr::{Distinct, Expr, ExprSchemable, LogicalPlan, Operator, lit};
use datafusion::optimizer::AnalyzerRule;
use merged_index_mends::{any_node, map_named, visible_columns};
use merged_index_operators::external;
use merged_index_storage::DECLARED_TYPE;

use crate::Declared;
use crate::functions::call;

#[derive(Debug)]
pub struct DeclaredOrder;

impl AnalyzerRule for DeclaredOrder {
    fn name(&self) -> &str {
        "order_declared_types"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let has_one =
            |node: &LogicalPlan| node.schema().fields().iter().any(|own| own.metadata().contains_key(DECLARED_TYPE));
        if !any_node(&plan, has_one) {
            return Ok(plan);
        }
        Ok(plan.transform_up_with_subqueries(|node| ordered(node).map(Transformed::yes))?.data)
    }
}

fn ordered(node: LogicalPlan) -> Result<LogicalPlan> {
    if let LogicalPlan::Dml(_) | LogicalPlan::Values(_) | LogicalPlan::TableScan(_) = node {
        return Ok(node);
    }
    let schema = visible_columns(&node)?;
    let rewrite = |part| compared(part, &schema).map(Transformed::yes);
    let mut node = map_named(node, |expression| expression.transform_up(rewrite))?.data;
    match &mut node {
        LogicalPlan::Sort(sort) => rank_all(&mut sort.expr, &schema)?,
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            let later = distinct.sort_expr.as_mut().and_then(|sorts| sorts.get_mut(distinct.on_expr.len()..));
            rank_all(later.unwrap_or_default(), &schema)?;
        }
        _ => {}
    }
    node.recompute_schema()
}

fn declared(value: &Expr, schema: &DFSchema) -> Option<Declared> {
    match value {
        Expr::Case(case) => {
            case.when_then_expr.iter().map(|(_, own)| own).chain(&case.else_expr).find_map(|own| declared(own, schema))
        }
        Expr::ScalarFunction(own) if ["coalesce", "nullif"].contains(&own.name()) => {
            own.args.iter().find_map(|own| declared(own, schema))
        }
        Expr::BinaryExpr(_) | Expr::Literal(..) => None,
        other => Declared::of(&other.to_field(schema).ok()?.1),
    }
}

/// The enum among `values`, as the argument of a function.
fn enum_of<'a>(values: impl IntoIterator<Item = &'a Expr>, schema: &DFSchema) -> Option<Expr> {
    let mut types = values.into_iter().filter_map(|value| declared(value, schema));
    types.find(|own| matches!(own, Declared::Enum { .. })).map(|own| lit(own.text()))
}

fn rank(value: &mut Expr, labels: &Expr) -> Result<()> {
    *value = call("enum_rank", vec![std::mem::take(value), labels.clone()])?;
    Ok(())
}

fn rank_all(sorts: &mut [Sort], schema: &DFSchema) -> Result<()> {
    sorts.iter_mut().try_for_each(|sort| enum_of([&sort.expr], schema).map_or(Ok(()), |own| rank(&mut sort.expr, &own)))
}

fn conform(constant: &mut Expr, beside: &Expr, schema: &DFSchema) -> Result<()> {
    let Expr::Literal(value, _) = constant else { return Ok(()) };
    if let Some(declared) = value.data_type().is_string().then(|| declared(beside, schema)).flatten() {
        *value = ScalarValue::try_from_array(&declared.as_compared(&value.to_array()?).map_err(external)?, 0)?;
    }
    Ok(())
}

fn compared(mut part: Expr, schema: &DFSchema) -> Result<Expr> {
    use Operator::*;
    match &mut part {
        // A plain cast would hand the declared type on.
        Expr::Cast(cast) if cast.field.metadata().is_empty() && declared(&cast.expr, schema).is_some() => {
            cast.field = Arc::new(Field::clone(&cast.field).with_name("plain"));
        }
        Expr::BinaryExpr(binary)
            if matches!(binary.op, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom) =>
        {
            conform(&mut binary.right, &binary.left, schema)?;
            conform(&mut binary.left, &binary.right, schema)?;
            if matches!(binary.op, Lt | LtEq | Gt | GtEq)
                && let Some(labels) = enum_of([&*binary.left, &*binary.right], schema)
            {
                [&mut binary.left, &mut binary.right].into_iter().try_for_each(|value| rank(value, &labels))?;
            }
        }
        Expr::InList(own) if declared(&own.expr, schema).is_some() => {
            own.list.iter_mut().try_for_each(|constant| conform(constant, &own.expr, schema))?
        }
        Expr::Between(own) => {
            if let Some(labels) = enum_of([&*own.expr], schema) {
                [&mut own.expr, &mut own.low, &mut own.high].into_iter().try_for_each(|value| rank(value, &labels))?;
            }
        }
        Expr::ScalarFunction(own) if ["greatest", "least"].contains(&own.name()) => {
            if let Some(labels) = enum_of(&own.args, schema) {
                own.args.iter_mut().try_for_each(|value| rank(value, &labels))?;
                return call("enum_label", vec![part, labels]);
            }
        }
        Expr::AggregateFunction(own) => {
            if let ("min" | "max", [value]) = (own.func.name(), &own.params.args[..])
                && enum_of([value], schema).is_some()
                && let Expr::AggregateFunction(mut first) =
                    first_value(value.clone(), vec![value.clone().sort(own.func.name() == "min", false)])
            {
                first.params.filter = own.params.filter.take();
                *own = first;
            }
            rank_all(&mut own.params.order_by, schema)?;
        }
        Expr::WindowFunction(own) => {
            if ["min", "max"].contains(&own.fun.name()) && enum_of(&own.params.args, schema).is_some() {
                return not_impl_err!("{} of an enum does not work over a window: use first_value", own.fun.name());
            }
            rank_all(&mut own.params.order_by, schema)?;
        }
        _ => {}
    }
    Ok(part)
}
