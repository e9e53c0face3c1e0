//! The value of an expression for one row.

use std::collections::HashSet;

use regex::Regex;
use sqlparser::ast::{
    self, AccessExpr, BinaryOperator, DataType, DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArguments, Query, Subscript, TrimWhereField, UnaryOperator,
};

use crate::Value;
use crate::error::{Error, Result, unsupported};
use crate::rows::{Run, Scope, sorted};
use crate::syntax::last_part;

pub fn argument(argument: &FunctionArg) -> Option<&Expr> {
    if let FunctionArg::Unnamed(FunctionArgExpr::Expr(own)) = argument { Some(own) } else { None }
}

pub fn plain_arguments(call: &Function) -> Vec<&Expr> {
    if let FunctionArguments::List(list) = &call.args {
        list.args.iter().filter_map(argument).collect()
    } else {
        Vec::new()
    }
}

pub fn is_aggregate(call: &Function) -> bool {
    const NAMES: [&str; 8] = ["count", "min", "max", "sum", "bool_and", "bool_or", "array_agg", "string_agg"];
    call.over.is_none() && NAMES.contains(&last_part(&call.name))
}

/// In the logic of three values: whether any verdict is `wanted`.
fn any_is(wanted: bool, verdicts: impl IntoIterator<Item = Result<Option<bool>>>) -> Result<Option<bool>> {
    let mut outcome = Some(false);
    for verdict in verdicts {
        match verdict? {
            Some(own) if own == wanted => return Ok(Some(true)),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome)
}

fn negated_if(is_negated: bool, verdict: Option<bool>) -> Value {
    verdict.map(|own| own != is_negated).into()
}

impl Run<'_> {
    pub fn values<'e>(&self, expressions: impl IntoIterator<Item = &'e Expr>, scope: &Scope) -> Result<Vec<Value>> {
        expressions.into_iter().map(|own| self.value(own, scope)).collect()
    }

    pub fn value(&self, expression: &Expr, scope: &Scope) -> Result<Value> {
        let of = |own: &Expr| self.value(own, scope);
        let truth = |own: &Expr| of(own).map(|own| own.truth());
        Ok(match expression {
            Expr::Identifier(name) => self.column(scope, None, &name.value)?,
            Expr::CompoundIdentifier(parts) if let [.., table, name] = &parts[..] => {
                self.column(scope, Some(&table.value), &name.value)?
            }
            Expr::CompoundFieldAccess { root, access_chain } => self.part(root, access_chain, scope)?,
            Expr::Value(own) => self.literal(&own.value)?,
            Expr::Nested(inner) => of(inner)?,
            Expr::Cast { expr, data_type, .. } => self.cast(of(expr)?, data_type)?,
            Expr::Function(call) => self.function(call, scope)?,
            Expr::Array(array) => Value::Array(self.values(&array.elem, scope)?.into()),
            Expr::IsNull(own) => of(own)?.is_null().into(),
            Expr::IsNotNull(own) => (!of(own)?.is_null()).into(),
            Expr::IsTrue(own) => (truth(own)? == Some(true)).into(),
            Expr::IsNotTrue(own) => (truth(own)? != Some(true)).into(),
            Expr::IsFalse(own) => (truth(own)? == Some(false)).into(),
            Expr::IsNotFalse(own) => (truth(own)? != Some(false)).into(),
            Expr::IsDistinctFrom(a, b) => (of(a)?.key() != of(b)?.key()).into(),
            Expr::IsNotDistinctFrom(a, b) => (of(a)?.key() == of(b)?.key()).into(),
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => negated_if(true, truth(expr)?),
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => {
                self.operate(&Value::Int(0), &BinaryOperator::Minus, &of(expr)?)?
            }
            Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                negated_if(true, any_is(false, [left, right].into_iter().map(|own| truth(own)))?)
            }
            Expr::BinaryOp { left, op: BinaryOperator::Or, right } => {
                any_is(true, [left, right].into_iter().map(|own| truth(own)))?.into()
            }
            Expr::BinaryOp { left, op, right } => self.operate(&of(left)?, op, &of(right)?)?,
            Expr::Between { expr, negated, low, high } => {
                let (own, bounds) = (of(expr)?, [(BinaryOperator::GtEq, low), (BinaryOperator::LtEq, high)]);
                negated_if(
                    !negated,
                    any_is(false, bounds.iter().map(|(op, bound)| Ok(self.operate(&own, op, &of(bound)?)?.truth())))?,
                )
            }
            Expr::InList { expr, list, negated } => {
                self.quantified(&of(expr)?, &BinaryOperator::Eq, &self.values(list, scope)?, true, *negated)?
            }
            Expr::InSubquery { expr, subquery, negated } => {
                self.quantified(&of(expr)?, &BinaryOperator::Eq, &self.first_column(subquery, scope)?, true, *negated)?
            }
            Expr::AnyOp { left, compare_op, right, .. } | Expr::AllOp { left, compare_op, right } => {
                let items = match &**right {
                    Expr::Subquery(query) => Some(self.first_column(query, scope)?.into()),
                    other => of(other)?.items(),
                };
                let is_any = matches!(expression, Expr::AnyOp { .. });
                items
                    .map_or(Ok(Value::Null), |items| self.quantified(&of(left)?, compare_op, &items, is_any, !is_any))?
            }
            Expr::Like { negated, expr, pattern, .. } => {
                negated_if(*negated, self.is_like(&of(expr)?, &of(pattern)?, "")?)
            }
            Expr::ILike { negated, expr, pattern, .. } => {
                negated_if(*negated, self.is_like(&of(expr)?, &of(pattern)?, "i")?)
            }
            Expr::Exists { subquery, negated } => {
                (self.query(subquery, Some(scope))?.rows.is_empty() == *negated).into()
            }
            Expr::Subquery(query) => match &self.first_column(query, scope)?[..] {
                [_, _, ..] => {
                    return Err(Error("21000", "a subquery that is used as a value has more than one row".into()));
                }
                own => own.first().cloned().unwrap_or_default(),
            },
            Expr::Case { operand, conditions, else_result, .. } => {
                let operand = operand.as_deref().map_or(Ok(Value::Bool(true)), of)?;
                for case in conditions {
                    if operand.compare(&of(&case.condition)?).is_some_and(|own| own.is_eq()) {
                        return of(&case.result);
                    }
                }
                else_result.as_deref().map_or(Ok(Value::Null), of)?
            }
            Expr::Substring { expr, substring_from, substring_for, .. } => {
                let from = substring_from.as_deref().map_or(Ok(Value::Int(1)), of)?;
                self.call("substr", &[vec![of(expr)?, from], self.values(substring_for.as_deref(), scope)?].concat())?
            }
            Expr::Trim { expr, trim_where: None | Some(TrimWhereField::Both), trim_what, .. } => {
                let cut = trim_what.as_deref().map_or(Ok(" ".into()), of)?.to_string();
                of(expr)?.text().map(|text| text.trim_matches(|own| cut.contains(own)).to_owned()).into()
            }
            other => return unsupported(other),
        })
    }

    fn column(&self, scope: &Scope, table: Option<&str>, name: &str) -> Result<Value> {
        let of_session = || (table.is_none() && name.starts_with("current_")).then(|| self.call(name, &[]).ok())?;
        let missing = || {
            Error(
                "42703",
                format!("column {}{name} does not exist", table.map(|own| format!("{own}.")).unwrap_or_default()),
            )
        };
        scope.column(table, name).or_else(of_session).ok_or_else(missing)
    }

    fn literal(&self, literal: &ast::Value) -> Result<Value> {
        match literal {
            ast::Value::Null => Ok(Value::Null),
            ast::Value::Boolean(own) => Ok((*own).into()),
            ast::Value::Number(digits, _) => digits.parse().map(Value::Int).or_else(|_| unsupported(digits)),
            ast::Value::Placeholder(name) => {
                let place = name.get(1..).and_then(|digits| digits.parse::<usize>().ok()?.checked_sub(1));
                place
                    .and_then(|place| self.parameters.get(place).cloned())
                    .ok_or_else(|| Error("42P02", format!("there is no parameter {name}")))
            }
            other => other.clone().into_string().map_or_else(|| unsupported(other), |text| Ok(text.into())),
        }
    }

    fn part(&self, root: &Expr, chain: &[AccessExpr], scope: &Scope) -> Result<Value> {
        let (mut value, chain) = match (root, chain) {
            (Expr::Identifier(table), [AccessExpr::Dot(Expr::Identifier(name)), rest @ ..]) => {
                (self.column(scope, Some(&table.value), &name.value)?, rest)
            }
            _ => (self.value(root, scope)?, chain),
        };
        for step in chain {
            value = match (step, &value) {
                (_, Value::Null) => Value::Null,
                (AccessExpr::Dot(Expr::Identifier(field)), Value::Numbered(own)) if field.value == "x" => own.0.clone(),
                (AccessExpr::Dot(Expr::Identifier(field)), Value::Numbered(own)) if field.value == "n" => own.1.into(),
                (AccessExpr::Subscript(Subscript::Index { index }), _) => {
                    let place = self
                        .value(index, scope)?
                        .int()
                        .and_then(|own| usize::try_from(own.checked_sub(value.lower_bound())?).ok());
                    value.items().zip(place).and_then(|(items, place)| items.get(place).cloned()).unwrap_or_default()
                }
                _ => return unsupported(step),
            };
        }
        Ok(value)
    }

    fn first_column(&self, query: &Query, scope: &Scope) -> Result<Vec<Value>> {
        Ok(self.query(query, Some(scope))?.rows.iter().map(|row| row.first().cloned().unwrap_or_default()).collect())
    }

    /// Whether the comparison with any item gives `wanted`.
    fn quantified(
        &self,
        value: &Value,
        op: &BinaryOperator,
        items: &[Value],
        wanted: bool,
        is_negated: bool,
    ) -> Result<Value> {
        Ok(negated_if(is_negated, any_is(wanted, items.iter().map(|item| Ok(self.operate(value, op, item)?.truth())))?))
    }

    fn operate(&self, a: &Value, op: &BinaryOperator, b: &Value) -> Result<Value> {
        use BinaryOperator::*;
        let Some(ordering) = a.compare(b) else { return Ok(Value::Null) };
        let number = |work: fn(i64, i64) -> Option<i64>| {
            let outcome = a.int().zip(b.int()).and_then(|(a, b)| work(a, b));
            outcome.map(Value::Int).ok_or_else(|| Error("22003", format!("{a} {op} {b} is no integer")))
        };
        let matches = |flags: &str| self.matches(&a.to_string(), format!("(?s{flags}){b}"));
        Ok(Value::Bool(match op {
            Eq => ordering.is_eq(),
            NotEq => ordering.is_ne(),
            Lt => ordering.is_lt(),
            LtEq => ordering.is_le(),
            Gt => ordering.is_gt(),
            GtEq => ordering.is_ge(),
            PGRegexMatch => matches("")?,
            PGRegexIMatch => matches("i")?,
            PGRegexNotMatch => !matches("")?,
            PGRegexNotIMatch => !matches("i")?,
            Plus => return number(i64::checked_add),
            Minus => return number(i64::checked_sub),
            Multiply => return number(i64::checked_mul),
            Divide => return number(i64::checked_div),
            Modulo => return number(i64::checked_rem),
            BitwiseAnd => return number(|a, b| Some(a & b)),
            BitwiseOr => return number(|a, b| Some(a | b)),
            PGBitwiseShiftRight => return number(|a, b| a.checked_shr(b.try_into().ok()?)),
            StringConcat if !matches!(a, Value::Array(_)) => return self.call("concat", &[a.clone(), b.clone()]),
            other => return unsupported(format!("the operator {other}")),
        }))
    }

    fn matches(&self, text: &str, pattern: String) -> Result<bool> {
        let mut known = self.patterns.borrow_mut();
        if !known.contains_key(&pattern) {
            known.insert(pattern.clone(), Regex::new(&pattern).map_err(|cause| Error("2201B", cause.to_string()))?);
        }
        Ok(known[&pattern].is_match(text))
    }

    fn is_like(&self, text: &Value, pattern: &Value, flags: &str) -> Result<Option<bool>> {
        let Some((text, pattern)) = text.text().zip(pattern.text()) else { return Ok(None) };
        let (mut regex, mut rest) = (format!("(?s{flags})^"), pattern.chars());
        while let Some(own) = rest.next() {
            regex.push_str(&match own {
                '%' => ".*".into(),
                '_' => ".".into(),
                '\\' => regex::escape(&rest.next().unwrap_or(own).to_string()),
                _ => regex::escape(&own.to_string()),
            });
        }
        self.matches(&text, regex + "$").map(Some)
    }

    fn cast(&self, value: Value, to: &DataType) -> Result<Value> {
        let name = to.to_string().to_lowercase();
        let unfit = || Error("22P02", format!("invalid input syntax for type {name}: \"{value}\""));
        Ok(match name.split('(').next().unwrap_or_default() {
            _ if value.is_null() => value,
            _ if name.ends_with(']') => Value::Array(value.items().ok_or_else(unfit)?),
            "oid" | "int" | "integer" | "int2" | "int4" | "int8" | "smallint" | "bigint" => match value {
                Value::Bool(own) => Value::Int(own.into()),
                _ => Value::Int(value.int().ok_or_else(unfit)?),
            },
            "bool" | "boolean" => value.truth().into(),
            "text" | "varchar" | "character varying" | "name" | "char" | "\"char\"" => match value {
                Value::Bool(own) => own.to_string().into(),
                _ => value.text().into(),
            },
            "regproc" => value.to_string().trim_start_matches("pg_catalog.").into(),
            "regclass" | "regtype" | "regnamespace" => {
                match self.call(&format!("to_{name}"), std::slice::from_ref(&value))? {
                    Value::Null => {
                        return Err(Error(
                            if name == "regclass" { "42P01" } else { "42704" },
                            format!("\"{value}\" does not exist"),
                        ));
                    }
                    found => found,
                }
            }
            _ => return unsupported(format!("the type {to}")),
        })
    }

    fn function(&self, call: &Function, scope: &Scope) -> Result<Value> {
        if let Some((_, value)) = scope.computed.iter().find(|own| own.0 == call) {
            return Ok(value.clone());
        }
        match &call.args {
            FunctionArguments::Subquery(query) => Ok(Value::Array(self.first_column(query, scope)?.into())),
            _ if is_aggregate(call) => self.aggregate(call, scope),
            _ => self.call(last_part(&call.name), &self.values(plain_arguments(call), scope)?),
        }
    }

    fn aggregate(&self, call: &Function, scope: &Scope) -> Result<Value> {
        let FunctionArguments::List(list) = &call.args else { return unsupported(call) };
        let order = list
            .clauses
            .iter()
            .find_map(|own| if let FunctionArgumentClause::OrderBy(order) = own { Some(&order[..]) } else { None });
        let (order, arguments, mut seen, mut keyed) =
            (order.unwrap_or_default(), plain_arguments(call), HashSet::new(), Vec::new());
        for row in scope.group {
            let scope = Scope::new(scope.names, row, scope.outer);
            let value = arguments.first().map_or(Ok(Value::Bool(true)), |own| self.value(own, &scope))?;
            let counts = self.values(call.filter.as_deref(), &scope)?.iter().all(|own| own.truth() == Some(true));
            if counts && (list.duplicate_treatment != Some(DuplicateTreatment::Distinct) || seen.insert(value.key())) {
                keyed.push((self.values(order.iter().map(|own| &own.expr), &scope)?, value));
            }
        }
        let (all, name) = (sorted(keyed, order), last_part(&call.name));
        let known: Vec<_> = all.iter().filter(|own| !own.is_null()).cloned().collect();
        let compare = |a: &Value, b: &Value| a.compare(b).unwrap_or(std::cmp::Ordering::Equal);
        Ok(match name {
            "count" => Value::Int(known.len() as i64),
            "array_agg" if !all.is_empty() => Value::Array(all.into()),
            _ if known.is_empty() => Value::Null,
            "min" | "bool_and" => known.into_iter().min_by(compare).unwrap_or_default(),
            "max" | "bool_or" => known.into_iter().max_by(compare).unwrap_or_default(),
            "sum" => known.iter().try_fold(Value::Int(0), |sum, own| self.operate(&sum, &BinaryOperator::Plus, own))?,
            _ => self.call(
                "array_to_string",
                &[vec![Value::Array(known.into())], self.values(arguments.get(1).copied(), scope)?].concat(),
            )?,
        })
    }
}
