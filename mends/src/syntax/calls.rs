//! Mends the expressions of a statement.
//!
//! A subquery of several columns is refused beside a row (apache/datafusion#10583), so its columns are
//! packed into one. `IN ((subquery))` is read as a list of one value. OVER and FILTER are dropped from
//! a scalar function, and `count(t.*)` counts padded rows. An array cannot see the columns of an outer
//! query, and a minus before an interval negates only its first part (no upstream report).

use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Query, SetExpr, TableFactor, UnaryOperator, Value,
    VisitorMut,
};

use super::building::{Flow, call, flow, name_of, result, template};
use super::operands::{release_connectives, take};
use crate::functions::Function as _;
use crate::numbers::{LongLiteral, needs_every_digit};
use crate::subqueries::ROW_ALIAS;
use crate::walks::{Node, walk_mut};

pub(super) fn mend_calls(state: &mut SessionState, node: &mut impl Node, has_outer_join: bool) -> Result<()> {
    let mut calls = Calls { state, has_outer_join, has_long_literal: false };
    result(walk_mut(node, &mut calls))?;
    if calls.has_long_literal {
        state.register_udf(LongLiteral.into_udf())?;
    }
    Ok(())
}

struct Calls<'a> {
    state: &'a SessionState,
    has_outer_join: bool,
    has_long_literal: bool,
}

impl VisitorMut for Calls<'_> {
    type Break = datafusion::common::DataFusionError;

    fn post_visit_expr(&mut self, expression: &mut Expr) -> Flow {
        let mended = self.mend(expression);
        release_connectives(expression);
        flow(mended)
    }
}

impl Calls<'_> {
    fn mend(&mut self, expression: &mut Expr) -> Result<()> {
        match expression {
            Expr::Value(value) => {
                if let Value::Number(text, _) = &value.value
                    && needs_every_digit(text)
                    && !self.state.config_options().sql_parser.parse_float_as_decimal
                {
                    let text = Expr::value(Value::SingleQuotedString(text.clone()));
                    *expression = call(LongLiteral.name(), vec![take(expression), text]);
                    self.has_long_literal = true;
                }
            }
            Expr::InList { expr, list, negated } => {
                if let [only] = &mut list[..]
                    && let Expr::Subquery(subquery) = unbracketed(only)
                {
                    let (expr, subquery) = (Box::new(take(expr)), subquery.clone());
                    *expression = Expr::InSubquery { expr, subquery, negated: *negated };
                    return self.mend(expression);
                }
                list.iter_mut().chain([&mut **expr]).for_each(as_struct);
            }
            Expr::BinaryOp { left, right, .. }
            | Expr::IsDistinctFrom(left, right)
            | Expr::IsNotDistinctFrom(left, right) => {
                [&mut **left, &mut **right].into_iter().for_each(as_struct);
            }
            Expr::InSubquery { expr, subquery, .. } => return pack(expr, subquery),
            Expr::AnyOp { left, right, .. } | Expr::AllOp { left, right, .. } => {
                if let Expr::Subquery(subquery) = &mut **right {
                    return pack(left, subquery);
                }
            }
            Expr::Array(array) if !array.elem.iter().all(|item| matches!(item, Expr::Value(_))) => {
                *expression = call("make_array", std::mem::take(&mut array.elem));
            }
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } if has_parts(expr) => {
                **expr = Expr::Nested(Box::new(take(expr)));
            }
            Expr::Function(function) => return self.check(function),
            _ => {}
        }
        Ok(())
    }

    fn check(&self, function: &Function) -> Result<()> {
        let Some(name) = function.name.0.last().and_then(|name| name.as_ident()) else { return Ok(()) };
        let name = name_of(self.state, name);
        if (function.over.is_some() || function.filter.is_some()) && self.state.scalar_functions().contains_key(&name) {
            return plan_err!("{name} is not an aggregate or a window function, and takes neither OVER nor FILTER");
        }
        if let FunctionArguments::List(list) = &function.args
            && let [FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table))] = &list.args[..]
            && self.has_outer_join
        {
            return not_impl_err!("{name}({table}.*) does not work beside an outer join: name a column of {table}");
        }
        Ok(())
    }
}

/// Whether it is an interval that is more than one unsigned number and its unit.
fn has_parts(expression: &Expr) -> bool {
    let Expr::Interval(interval) = expression else { return false };
    let text = interval.value.to_string();
    let unit = text.trim_start_matches(|letter: char| letter == '\'' || letter.is_ascii_digit());
    !unit.chars().all(|letter| letter.is_ascii_alphabetic() || " '".contains(letter))
}

fn unbracketed(expression: &mut Expr) -> &mut Expr {
    match expression {
        Expr::Nested(inner) => unbracketed(inner),
        other => other,
    }
}

/// The planner takes only columns and literals in a tuple.
fn as_struct(expression: &mut Expr) {
    if let Expr::Tuple(values) = unbracketed(expression) {
        *expression = call("struct", std::mem::take(values));
    }
}

fn pack(tested: &mut Expr, subquery: &mut Box<Query>) -> Result<()> {
    let Expr::Tuple(values) = unbracketed(tested) else { return Ok(()) };
    let columns = (0..values.len()).map(|place| format!("c{place}")).collect::<Vec<_>>().join(", ");
    as_struct(tested);
    if selects_one_value(subquery) {
        return Ok(());
    }
    let mut packed = template(&format!("SELECT struct({columns}) FROM (SELECT 1) AS {ROW_ALIAS}({columns})"))?;
    if let SetExpr::Select(select) = &mut *packed.body
        && let TableFactor::Derived { subquery: rows, .. } = &mut select.from[0].relation
    {
        std::mem::swap(rows, subquery);
    }
    *subquery = packed;
    Ok(())
}

fn selects_one_value(query: &Query) -> bool {
    use datafusion::sql::sqlparser::ast::SelectItem::{ExprWithAlias, UnnamedExpr};
    query
        .body
        .as_select()
        .is_some_and(|select| matches!(select.projection[..], [UnnamedExpr(_) | ExprWithAlias { .. }]))
}
