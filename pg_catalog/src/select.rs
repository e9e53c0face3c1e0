//! A query above its FROM: groups, outputs, set operations, order and limit.

use std::collections::{HashMap, HashSet};

use sqlparser::ast::{
    AccessExpr, Distinct, Expr, Function, GroupByExpr, Ident, LimitClause, OrderByExpr, OrderByKind, Query, Select,
    SelectItem, SelectItemQualifiedWildcardKind, SetExpr, SetOperator, SetQuantifier, WindowType,
};

use crate::Value;
use crate::error::{Result, unsupported};
use crate::expression::{is_aggregate, plain_arguments};
use crate::functions::returns_set;
use crate::rows::{Name, Row, Rows, Run, Scope, place_in, renamed, sorted};
use crate::syntax::{Parts, last_part};

pub fn keys_of(values: &[Value]) -> Vec<Option<String>> {
    values.iter().map(Value::key).collect()
}

fn name_of(expression: &Expr) -> &str {
    match expression {
        Expr::Identifier(name) => &name.value,
        Expr::CompoundIdentifier(parts) => parts.last().map_or("", |name| &name.value),
        Expr::Function(call) => last_part(&call.name),
        Expr::Cast { expr, .. } | Expr::Nested(expr) => name_of(expr),
        Expr::CompoundFieldAccess { root, access_chain } => {
            let field = access_chain
                .iter()
                .rev()
                .find_map(|own| if let AccessExpr::Dot(name) = own { Some(name) } else { None });
            name_of(field.unwrap_or(root))
        }
        Expr::Case { .. } => "case",
        _ => "?column?",
    }
}

fn outputs_of(select: &Select, names: &[Name]) -> Result<(Vec<String>, Vec<Expr>)> {
    let mut in_order: Vec<_> = names.iter().collect();
    in_order.sort_by_key(|own| own.origin);
    let column = |own: &&Name| {
        (own.column.clone(), Expr::CompoundIdentifier(vec![Ident::new(&own.table), Ident::new(&own.column)]))
    };
    let mut outputs = Vec::new();
    for item in &select.projection {
        match item {
            SelectItem::UnnamedExpr(own) => outputs.push((name_of(own).to_owned(), own.clone())),
            SelectItem::ExprWithAlias { expr, alias } => outputs.push((alias.value.clone(), expr.clone())),
            SelectItem::Wildcard(_) => outputs.extend(in_order.iter().map(column)),
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), _) => {
                outputs.extend(in_order.iter().filter(|own| own.table == last_part(table)).map(column))
            }
            other => return unsupported(other),
        }
    }
    Ok(outputs.into_iter().unzip())
}

/// The output that a number or a bare name in ORDER BY stands for.
fn output_at(expression: &Expr, outputs: &[Name]) -> Option<usize> {
    match expression {
        Expr::Identifier(name) => place_in(outputs, None, &name.value),
        Expr::Value(own) => {
            own.to_string().parse::<usize>().ok()?.checked_sub(1).filter(|place| *place < outputs.len())
        }
        _ => None,
    }
}

impl Run<'_> {
    pub fn query(&self, query: &Query, outer: Option<&Scope>) -> Result<Rows> {
        let named = query.with.as_ref().map_or(&[][..], |with| &with.cte_tables);
        for own in named {
            let rows = renamed(self.query(&own.query, outer)?, "", Some(&own.alias));
            self.tables.borrow_mut().push((own.alias.name.value.clone(), rows));
        }
        let order = match query.order_by.as_ref().map(|own| &own.kind) {
            Some(OrderByKind::Expressions(order)) => &order[..],
            _ => &[],
        };
        let mut rows = self.body(&query.body, order, outer)?;
        let count = self.tables.borrow().len() - named.len();
        self.tables.borrow_mut().truncate(count);
        if let Some(LimitClause::LimitOffset { limit, offset, .. }) = &query.limit_clause {
            let number = |own: Option<&Expr>| -> Result<Option<usize>> {
                let value = own.map(|own| self.value(own, &Scope::new(&[], &[], outer))).transpose()?;
                Ok(value.and_then(|own| own.int()?.try_into().ok()))
            };
            let (skipped, most) = (number(offset.as_ref().map(|own| &own.value))?, number(limit.as_ref())?);
            rows.rows =
                rows.rows.into_iter().skip(skipped.unwrap_or_default()).take(most.unwrap_or(usize::MAX)).collect();
        }
        Ok(rows)
    }

    fn body(&self, body: &SetExpr, order: &[OrderByExpr], outer: Option<&Scope>) -> Result<Rows> {
        let Rows { names, rows } = match body {
            SetExpr::Select(select) => return self.select(select, order, outer),
            SetExpr::Query(query) => self.query(query, outer)?,
            SetExpr::Values(values) => {
                let rows =
                    values.rows.iter().map(|row| self.values(row.iter(), &Scope::new(&[], &[], outer)).map(Row::from));
                let rows = rows.collect::<Result<Vec<_>>>()?;
                Rows::new((1..=rows.first().map_or(0, |row| row.len())).map(|place| format!("column{place}")), rows)
            }
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let (mut left, right) = (self.body(left, &[], outer)?, self.body(right, &[], outer)?.rows);
                let (others, mut seen) = (right.iter().map(|row| keys_of(row)).collect::<HashSet<_>>(), HashSet::new());
                match op {
                    SetOperator::Union => left.rows.extend(right),
                    _ if *set_quantifier == SetQuantifier::All => return unsupported(format!("{op} ALL")),
                    _ => left.rows.retain(|row| others.contains(&keys_of(row)) == (*op == SetOperator::Intersect)),
                }
                left.rows.retain(|row| *set_quantifier == SetQuantifier::All || seen.insert(keys_of(row)));
                left
            }
            other => return unsupported(other),
        };
        if rows.iter().any(|row| row.len() != names.len()) {
            return unsupported("rows of different lengths");
        }
        let keyed =
            |row: Row| Ok((self.sort_values(order, &names, &row, &Scope::new(&names, &row, outer))?, row.clone()));
        let rows = sorted(rows.into_iter().map(keyed).collect::<Result<_>>()?, order);
        Ok(Rows { names, rows })
    }

    fn sort_values(&self, order: &[OrderByExpr], outputs: &[Name], row: &[Value], scope: &Scope) -> Result<Vec<Value>> {
        let value = |own: &OrderByExpr| {
            output_at(&own.expr, outputs).map_or_else(|| self.value(&own.expr, scope), |place| Ok(row[place].clone()))
        };
        order.iter().map(value).collect()
    }

    fn select(&self, select: &Select, order: &[OrderByExpr], outer: Option<&Scope>) -> Result<Rows> {
        if let Some(Distinct::On(_)) = select.distinct {
            return unsupported("DISTINCT ON");
        }
        let input = self.selected(&select.from, select.selection.as_ref(), outer)?;
        let (columns, outputs) = outputs_of(select, &input.names)?;
        let (names, calls) = (Rows::new(columns, Vec::new()).names, Parts::of(&outputs).calls);
        let mut groups = self.groups(select, &input, (&names, &outputs), calls.iter().any(is_aggregate), outer)?;
        if let Some(having) = &select.having {
            let verdicts = groups
                .iter()
                .map(|group| self.value(having, &scope_of(&input.names, group, outer)))
                .collect::<Result<Vec<_>>>()?;
            groups = groups
                .iter()
                .zip(verdicts)
                .filter(|own| own.1.truth() == Some(true))
                .map(|own| own.0.clone())
                .collect();
        }
        let scopes: Vec<_> = groups.iter().map(|group| scope_of(&input.names, group, outer)).collect();
        let windows = calls.iter().filter(|call| call.over.is_some());
        let windows = windows.map(|call| Ok((call, self.row_numbers(call, &scopes)?))).collect::<Result<Vec<_>>>()?;
        let (mut rows, mut seen) = (Vec::new(), HashSet::new());
        for (place, scope) in scopes.iter().enumerate() {
            let mut sets = Vec::new();
            for call in calls.iter().filter(|call| returns_set(last_part(&call.name))) {
                let values = self.set(last_part(&call.name), &self.values(plain_arguments(call), scope)?);
                sets.push((call, values.transpose()?.unwrap_or_default()));
            }
            for item in 0..sets.iter().map(|own| own.1.len()).max().unwrap_or(1) {
                let computed = sets.iter().map(|(call, values)| (*call, values.get(item).cloned().unwrap_or_default()));
                let computed: Vec<_> =
                    computed.chain(windows.iter().map(|(call, own)| (*call, own[place].into()))).collect();
                let scope = Scope { computed: &computed, ..*scope };
                let row = Row::from(self.values(&outputs, &scope)?);
                if select.distinct != Some(Distinct::Distinct) || seen.insert(keys_of(&row)) {
                    rows.push((self.sort_values(order, &names, &row, &scope)?, row));
                }
                self.charge(1, rows.len())?;
            }
        }
        Ok(Rows { names, rows: sorted(rows, order) })
    }

    /// With no grouping, each row is one.
    fn groups(
        &self,
        select: &Select,
        input: &Rows,
        outputs: (&[Name], &[Expr]),
        aggregates: bool,
        outer: Option<&Scope>,
    ) -> Result<Vec<Vec<Row>>> {
        let keys = if let GroupByExpr::Expressions(keys, _) = &select.group_by { &keys[..] } else { &[] };
        if keys.is_empty() {
            return Ok(if aggregates {
                vec![input.rows.clone()]
            } else {
                input.rows.iter().map(|row| vec![row.clone()]).collect()
            });
        }
        let is_input =
            |own: &Expr| matches!(own, Expr::Identifier(name) if place_in(&input.names, None, &name.value).is_some());
        let keys: Vec<_> = keys
            .iter()
            .map(|own| output_at(own, outputs.0).filter(|_| !is_input(own)).map_or(own, |place| &outputs.1[place]))
            .collect();
        let (mut groups, mut places) = (Vec::<Vec<Row>>::new(), HashMap::new());
        for row in &input.rows {
            let key = keys_of(&self.values(keys.iter().copied(), &Scope::new(&input.names, row, outer))?);
            let place = *places.entry(key).or_insert(groups.len());
            groups.resize(groups.len().max(place + 1), Vec::new());
            groups[place].push(row.clone());
        }
        Ok(groups)
    }

    fn row_numbers(&self, call: &Function, scopes: &[Scope]) -> Result<Vec<i64>> {
        let (Some(WindowType::WindowSpec(window)), "row_number") = (&call.over, last_part(&call.name)) else {
            return unsupported(call);
        };
        let keyed = scopes
            .iter()
            .zip(0..)
            .map(|(scope, place)| Ok((self.values(window.order_by.iter().map(|own| &own.expr), scope)?, place)));
        let (mut numbers, mut counts) = (vec![0; scopes.len()], HashMap::new());
        for place in sorted::<usize>(keyed.collect::<Result<_>>()?, &window.order_by) {
            let count = counts.entry(keys_of(&self.values(&window.partition_by, &scopes[place])?)).or_insert(0);
            *count += 1;
            numbers[place] = *count;
        }
        Ok(numbers)
    }
}

fn scope_of<'a>(names: &'a [Name], group: &'a [Row], outer: Option<&'a Scope<'a>>) -> Scope<'a> {
    Scope { group, ..Scope::new(names, group.first().map_or(&[], |row| row), outer) }
}
