//! Rewrites a statement's PostgreSQL and SQLite spellings as those that DataFusion plans.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, CastKind, DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident,
    LimitClause, Query, Statement, TimezoneInfo, Value, VisitorMut,
};
use merged_index_mends::{Node, change_expressions, walk_mut};
use merged_index_storage::Objects;

use crate::constants::is_far;
use crate::functions::{SequenceHolder, is_postgres_pattern};
use crate::intervals::parse_interval;
use crate::parsing::parse_expression;
use crate::{Declared, column_type};

/// Functions under another name.
const SYNONYMS: [(&str, &str); 13] = [
    ("jsonb_object_agg", "json_object_agg"),
    ("every", "bool_and"),
    ("ceiling", "ceil"),
    ("sign", "signum"),
    ("char", "chr"),
    ("gen_random_uuid", "uuid"),
    ("uuid_generate_v4", "uuid"),
    ("uuidv4", "uuid"),
    ("transaction_timestamp", "now"),
    ("statement_timestamp", "now"),
    ("clock_timestamp", "now"),
    ("group_concat", "string_agg"),
    ("jsonb_agg", "json_agg"),
];

/// Calls, by their names and counts of arguments, that stand for other expressions.
const SHORTHANDS: [(&str, usize, &str); 11] = [
    ("div", 2, "CAST(trunc(($1) / ($2)) AS BIGINT)"),
    (
        "make_timestamp",
        6,
        "CAST(make_date($1, $2, $3) AS TIMESTAMP(6)) + INTERVAL '1 second' * (($4) * 3600 + ($5) * 60 + ($6))",
    ),
    ("regexp_split_to_array", 2, "string_to_array(regexp_replace($1, $2, chr(0), 'g'), chr(0))"),
    ("json_object_agg", 2, "json_members($1)"),
    ("date", 1, "CAST($1 AS DATE)"),
    ("datetime", 1, "date_trunc('second', CAST($1 AS TIMESTAMP(6)))"),
    ("localtimestamp", 0, "CAST(to_local_time(now()) AS TIMESTAMP)"),
    ("mod", 2, "(($1) % ($2))"),
    ("age", 1, "age(current_date, $1)"),
    ("timezone", 2, "to_local_time(($2) AT TIME ZONE $1)"),
    ("json_agg", 1, "json_list($1)"),
];

/// The functions that it then calls are added to `state`.
pub fn respell(node: &mut impl Node, state: &mut SessionState, holder: &SequenceHolder) -> Result<()> {
    let snapshot = holder.snapshot();
    let mut speller = Speller { objects: snapshot.catalog().objects(), state, uses_sequences: false };
    if let ControlFlow::Break(error) = walk_mut(node, &mut speller) {
        return Err(error);
    }
    if speller.uses_sequences {
        holder.functions().try_for_each(|function| state.register_udf(function).map(drop))?;
    }
    Ok(())
}

struct Speller<'a> {
    objects: &'a Objects,
    state: &'a SessionState,
    uses_sequences: bool,
}

type Flow = ControlFlow<DataFusionError>;

fn flow(result: Result<()>) -> Flow {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

impl VisitorMut for Speller<'_> {
    type Break = DataFusionError;

    fn pre_visit_statement(&mut self, statement: &mut Statement) -> Flow {
        let types: Vec<_> = match statement {
            Statement::CreateTable(table) => table.columns.iter_mut().map(|column| &mut column.data_type).collect(),
            Statement::Prepare { data_types, .. } => data_types.iter_mut().collect(),
            _ => Vec::new(),
        };
        for spelled in types {
            if let Some(own) = column_type(spelled, self.objects, None).ok().filter(|own| !own.is_serial) {
                *spelled = own.plain;
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> Flow {
        if let LimitClause::LimitOffset { limit: limit @ None, .. } = match &query.fetch {
            Some(fetch) if !fetch.with_ties && !fetch.percent => query
                .limit_clause
                .get_or_insert(LimitClause::LimitOffset { limit: None, offset: None, limit_by: Vec::new() }),
            _ => return ControlFlow::Continue(()),
        } {
            *limit = query
                .fetch
                .take()
                .map(|fetch| fetch.quantity.unwrap_or_else(|| Expr::value(Value::Number("1".into(), false))));
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> Flow {
        flow(self.respelled(expression).map(|other| other.into_iter().for_each(|other| *expression = other)))
    }
}

impl Speller<'_> {
    fn respelled(&mut self, expression: &mut Expr) -> Result<Option<Expr>> {
        Ok(match expression {
            Expr::Value(value) => match &mut value.value {
                Value::NationalStringLiteral(own) => Some(text(own)),
                _ => None,
            },
            Expr::TypedString(typed) => self.cast(&Expr::Value(typed.value.clone()), &mut typed.data_type)?,
            Expr::Cast { expr, data_type, kind, .. } if *kind != CastKind::TryCast => self.cast(expr, data_type)?,
            Expr::Interval(interval) if interval.leading_field.is_none() => {
                spell_out_clock(&mut interval.value);
                None
            }
            Expr::AnyOp { left, compare_op: BinaryOperator::Eq, right, .. } => in_list(left, right, false),
            Expr::AllOp { left, compare_op: BinaryOperator::NotEq, right } => in_list(left, right, true),
            Expr::Collate { expr, collation }
                if ["\"C\"", "\"POSIX\""].iter().any(|own| collation.to_string().ends_with(own)) =>
            {
                Some(Expr::clone(expr))
            }
            Expr::Substring { expr, substring_from: Some(pattern), substring_for: None, .. }
                if literal(pattern).is_some_and(|own| own.parse::<i64>().is_err()) =>
            {
                Some(fill("regexp_match($1, $2)[1]", &[Expr::clone(expr), Expr::clone(pattern)])?)
            }
            Expr::Function(function) => self.call(function)?,
            _ => None,
        })
    }

    fn cast(&self, value: &Expr, to: &mut DataType) -> Result<Option<Expr>> {
        // The session may know it.
        let Ok(own) = column_type(to, self.objects, None) else { return Ok(None) };
        if *to == DataType::Regclass {
            return Ok(Some(value.clone()));
        }
        *to = own.plain;
        let value_as_text = || fill("CAST($1 AS TEXT)", std::slice::from_ref(value));
        Ok(match (own.declared, &*to, literal(value)) {
            (Some(Declared::Varying(length)), ..) => Some(fill(&format!("left($1, {length})"), &[value_as_text()?])?),
            (Some(Declared::Padded(length)), ..) => {
                Some(fill(&format!("rtrim(left($1, {length}))"), &[value_as_text()?])?)
            }
            (None | Some(Declared::Zoned), DataType::Timestamp(None, zone), Some(own)) if is_far(own) => {
                let zone = if matches!(zone, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone) { "TZ" } else { "" };
                Some(fill(&format!("CAST($1 AS TIMESTAMP{zone}(6))"), std::slice::from_ref(value))?)
            }
            (None | Some(Declared::Zoned), DataType::Timestamp(..) | DataType::Date, Some("now")) => {
                Some(fill(&format!("CAST(now() AS {to})"), &[])?)
            }
            (Some(Declared::Zoned), ..) => None,
            (Some(declared), ..) => Some(fill("declared_as($1, $2)", &[value_as_text()?, text(&declared.text())])?),
            _ => None,
        })
    }

    fn call(&mut self, function: &mut Function) -> Result<Option<Expr>> {
        if let [schema, _] = &function.name.0[..]
            && ["pg_catalog", "public"].contains(&&*schema.to_string())
            && !self.is_known(&function.name.to_string())
        {
            function.name.0.remove(0);
        }
        let [ast::ObjectNamePart::Identifier(Ident { value: name, .. })] = &mut function.name.0[..] else {
            return Ok(None);
        };
        let mut own = name.to_lowercase();
        let arguments = match &mut function.args {
            FunctionArguments::List(list) => &mut list.args,
            _ => &mut Vec::new(),
        };
        let value = |argument: &FunctionArg| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Some(value.clone()),
            _ => None,
        };
        let unnamed = |value| FunctionArg::Unnamed(FunctionArgExpr::Expr(value));
        let pattern =
            |place: usize| arguments.get(place).and_then(value).and_then(|own| literal(&own).map(String::from));
        match &*own {
            "to_char" if pattern(1).is_some_and(|own| is_postgres_pattern(&own)) => *name = "to_text".into(),
            "to_date" | "to_timestamp" if arguments.len() == 2 => {
                if let Some(own) = pattern(1).filter(|own| is_postgres_pattern(own)) {
                    arguments[1] = unnamed(text(&crate::functions::chrono_pattern(&own)));
                }
            }
            "age" if arguments.len() == 1 => {}
            _ if self.is_known(&own) => return Ok(None),
            "nextval" | "setval" | "currval" | "lastval" | "pg_get_serial_sequence" => self.uses_sequences = true,
            "make_interval" => return make_interval(arguments).map(Some),
            "group_concat" if arguments.len() == 1 => arguments.push(unnamed(text(","))),
            "strftime" if arguments.len() == 2 => {
                if pattern(0).is_some_and(|own| own.contains('%')) {
                    arguments.swap(0, 1);
                }
                let Some(values) = arguments.iter().map(value).collect::<Option<Vec<_>>>() else { return Ok(None) };
                return fill("to_char(CAST($1 AS TIMESTAMP(6)), $2)", &with_now(values)?).map(Some);
            }
            _ => {}
        }
        if let Some((_, other)) = SYNONYMS.iter().find(|(known, _)| *known == own) {
            (*name, own) = (other.to_string(), other.to_string());
        }
        let shorthand = SHORTHANDS.iter().find(|(known, count, _)| *known == own && *count == arguments.len());
        let Some((_, _, template)) = shorthand else { return Ok(None) };
        let Some(mut values) = arguments.iter().map(value).collect::<Option<Vec<_>>>() else { return Ok(None) };
        if own.ends_with("_agg") {
            // Its ORDER BY, FILTER and OVER stay with the aggregate.
            let item = if own == "json_agg" {
                "json_item($1)"
            } else {
                "json_item(CAST($1 AS TEXT)) || ': ' || json_item($2)"
            };
            (*name, *arguments) = ("string_agg".into(), vec![unnamed(fill(item, &values)?), unnamed(text(", "))]);
            values = vec![Expr::Function(function.clone())];
        } else if function.over.is_some() || function.filter.is_some() {
            return Ok(None);
        }
        fill(template, &with_now(values)?).map(Some)
    }

    fn is_known(&self, name: &str) -> bool {
        self.state.scalar_functions().contains_key(name) || self.state.aggregate_functions().contains_key(name)
    }
}

/// `template` is fixed text, with `$1` and so on where the values go.
fn fill(template: &str, values: &[Expr]) -> Result<Expr> {
    let mut filled = parse_expression(template)?;
    change_expressions(&mut filled, |part| {
        if let Expr::Value(value) = part
            && let Value::Placeholder(name) = &value.value
            && let Some(value) = name[1..].parse().ok().and_then(|number: usize| values.get(number - 1))
        {
            *part = value.clone();
        }
    });
    Ok(filled)
}

fn make_interval(arguments: &[FunctionArg]) -> Result<Expr> {
    const UNITS: [(&str, &str); 7] = [
        ("years", "year"),
        ("months", "month"),
        ("weeks", "week"),
        ("days", "day"),
        ("hours", "hour"),
        ("mins", "minute"),
        ("secs", "second"),
    ];
    let named = |name: String| UNITS.iter().find(|own| own.0.eq_ignore_ascii_case(&name));
    arguments.iter().enumerate().try_fold(parse_expression("INTERVAL '0 days'")?, |sum, (place, argument)| {
        let part = match argument {
            FunctionArg::Unnamed(count) => UNITS.get(place).zip(Some(count)),
            FunctionArg::Named { name, arg, .. } => named(name.to_string()).zip(Some(arg)),
            FunctionArg::ExprNamed { name, arg, .. } => named(name.to_string()).zip(Some(arg)),
        };
        match part {
            Some(((_, unit), FunctionArgExpr::Expr(count))) => {
                fill(&format!("($1 + INTERVAL '1 {unit}' * ($2))"), &[sum, count.clone()])
            }
            _ => plan_err!("make_interval takes years, months, weeks, days, hours, mins and secs, and not {argument}"),
        }
    })
}

/// SQLite's `'now'`.
fn with_now(values: Vec<Expr>) -> Result<Vec<Expr>> {
    values
        .into_iter()
        .map(|value| if literal(&value) == Some("now") { parse_expression("now()") } else { Ok(value) })
        .collect()
}

fn text(value: &str) -> Expr {
    Expr::value(Value::SingleQuotedString(value.into()))
}

fn literal(expression: &Expr) -> Option<&str> {
    match expression {
        Expr::Value(ast::ValueWithSpan { value: Value::SingleQuotedString(own), .. }) => Some(own),
        Expr::Nested(inner) | Expr::Cast { expr: inner, data_type: DataType::Text, .. } => literal(inner),
        _ => None,
    }
}

/// Arrow does not read `01:30:00` as an interval.
fn spell_out_clock(value: &mut Expr) {
    if let Some(own) = literal(value).filter(|own| own.contains(':')).and_then(parse_interval) {
        *value = text(&format!("{} months {} days {} nanoseconds", own.months, own.days, own.nanoseconds));
    }
}

/// As `pg_dump` writes `IN`.
fn in_list(tested: &Expr, array: &Expr, negated: bool) -> Option<Expr> {
    match array {
        Expr::Nested(inner) => in_list(tested, inner, negated),
        Expr::Cast { expr, data_type, .. } if data_type.to_string() == "TEXT[]" => in_list(tested, expr, negated),
        Expr::Array(array) if !array.elem.is_empty() => {
            Some(Expr::InList { expr: Box::new(tested.clone()), list: array.elem.clone(), negated })
        }
        _ => None,
    }
}
