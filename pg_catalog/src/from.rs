//! FROM and WHERE: tables, functions and their joins.

use std::collections::HashMap;

use sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, Ident, JoinConstraint, JoinOperator, TableFactor, TableWithJoins,
};

use crate::error::{Result, unsupported};
use crate::expression::argument;
use crate::rows::{Name, Row, Rows, Run, Scope, place_in, renamed};
use crate::syntax::{Parts, last_part};
use crate::{Value, tables};

type Outer<'a> = Option<&'a Scope<'a>>;

fn conjuncts(condition: &Expr) -> Vec<&Expr> {
    match condition {
        Expr::BinaryOp { left, op: BinaryOperator::And, right } => [conjuncts(left), conjuncts(right)].concat(),
        Expr::Nested(inner) => conjuncts(inner),
        other => vec![other],
    }
}

/// Whether it needs some of these columns, and nothing else.
fn is_of(expression: &Expr, names: &[Name]) -> bool {
    let Parts { columns, is_opaque, .. } = Parts::of(expression);
    !is_opaque
        && !columns.is_empty()
        && columns.iter().all(|(table, own)| place_in(names, table.as_deref(), own).is_some())
}

/// Its two sides, if it says that a value of `left` equals one of `right`.
fn equality<'a>(condition: &'a Expr, left: &[Name], right: &[Name]) -> Option<[&'a Expr; 2]> {
    let Expr::BinaryOp { left: a, op: BinaryOperator::Eq, right: b } = condition else { return None };
    [[&**a, &**b], [&**b, &**a]].into_iter().find(|[a, b]| is_of(a, left) && is_of(b, right))
}

/// Whether it may use the columns of the tables before it.
fn is_lateral(factor: &TableFactor) -> bool {
    match factor {
        TableFactor::Derived { lateral, .. } => *lateral,
        TableFactor::NestedJoin { .. } => false,
        other => !Parts::of(other).columns.is_empty(),
    }
}

impl Run<'_> {
    /// Each condition is tested as soon as its columns are there, and tables that one links are joined first.
    pub fn selected(&self, from: &[TableWithJoins], condition: Option<&Expr>, outer: Outer) -> Result<Rows> {
        let mut conditions = condition.map(conjuncts).unwrap_or_default();
        let (mut waiting, mut laterals) = (Vec::new(), Vec::new());
        for (origin, item) in from.iter().enumerate() {
            if origin > 0 && item.joins.is_empty() && is_lateral(&item.relation) {
                laterals.push(&item.relation);
                continue;
            }
            let mut rows = self.joined(item, outer)?;
            rows.names.iter_mut().for_each(|name| name.origin = origin);
            let own: Vec<_> = conditions.extract_if(.., |own| from.len() > 1 && is_of(own, &rows.names)).collect();
            waiting.push(self.filtered(rows, &own, outer)?);
        }
        let mut all =
            if waiting.is_empty() { Rows { names: Vec::new(), rows: vec![Row::default()] } } else { waiting.remove(0) };
        while !waiting.is_empty() {
            let is_linked = |next: &Rows| conditions.iter().any(|own| equality(own, &all.names, &next.names).is_some());
            let next = waiting.remove(waiting.iter().position(is_linked).unwrap_or_default());
            let names = [&all.names[..], &next.names].concat();
            let ready: Vec<_> = conditions.extract_if(.., |own| is_of(own, &names)).collect();
            all = self.join(all, next, &ready, false, outer)?;
        }
        for factor in laterals {
            all = self.join_each(all, factor, &[], false, outer)?;
        }
        self.filtered(all, &conditions, outer)
    }

    fn holds(&self, conditions: &[&Expr], scope: &Scope) -> Result<bool> {
        for condition in conditions {
            if self.value(condition, scope)?.truth() != Some(true) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn filtered(&self, Rows { names, rows }: Rows, conditions: &[&Expr], outer: Outer) -> Result<Rows> {
        self.charge(rows.len(), rows.len())?;
        let mut kept = Vec::new();
        for row in rows {
            if self.holds(conditions, &Scope::new(&names, &row, outer))? {
                kept.push(row);
            }
        }
        Ok(Rows { names, rows: kept })
    }

    fn joined(&self, item: &TableWithJoins, outer: Outer) -> Result<Rows> {
        let mut left = self.factor(&item.relation, outer)?;
        for join in &item.joins {
            let (constraint, keeps_left) = match &join.join_operator {
                JoinOperator::Join(own) | JoinOperator::Inner(own) | JoinOperator::CrossJoin(own) => (own, false),
                JoinOperator::Left(own) | JoinOperator::LeftOuter(own) => (own, true),
                _ => return unsupported("a join other than an inner or a left one"),
            };
            let on = if let JoinConstraint::On(condition) = constraint { conjuncts(condition) } else { Vec::new() };
            left = match constraint {
                JoinConstraint::Natural => return unsupported("NATURAL JOIN"),
                JoinConstraint::Using(columns) => {
                    let right = self.factor(&join.relation, outer)?;
                    let side = |rows: &Rows, column: &str| {
                        let table = place_in(&rows.names, None, column).map_or("", |place| &rows.names[place].table);
                        Box::new(Expr::CompoundIdentifier(vec![Ident::new(table), Ident::new(column)]))
                    };
                    let equal = |own| Expr::BinaryOp {
                        left: side(&left, own),
                        op: BinaryOperator::Eq,
                        right: side(&right, own),
                    };
                    let on: Vec<_> = columns.iter().map(last_part).map(equal).collect();
                    self.join(left, right, &Vec::from_iter(&on), keeps_left, outer)?
                }
                _ if is_lateral(&join.relation) => self.join_each(left, &join.relation, &on, keeps_left, outer)?,
                _ => self.join(left, self.factor(&join.relation, outer)?, &on, keeps_left, outer)?,
            };
        }
        Ok(left)
    }

    fn join(&self, left: Rows, right: Rows, on: &[&Expr], keeps_left: bool, outer: Outer) -> Result<Rows> {
        let sides: Vec<_> = on.iter().filter_map(|own| equality(own, &left.names, &right.names)).collect();
        let key = |side: usize, names: &[Name], row: &Row| -> Result<Vec<Option<String>>> {
            sides.iter().map(|own| Ok(self.value(own[side], &Scope::new(names, row, outer))?.key())).collect()
        };
        let mut partners: HashMap<_, Vec<Row>> = HashMap::new();
        for row in right.rows {
            partners.entry(key(1, &right.names, &row)?).or_default().push(row);
        }
        let mut joined = Rows { names: [&left.names[..], &right.names].concat(), rows: Vec::new() };
        for row in &left.rows {
            let partners = partners.get(&key(0, &left.names, row)?).map_or(&[][..], Vec::as_slice);
            self.add_pairs(&mut joined, row, partners, on, keeps_left, outer)?;
        }
        Ok(joined)
    }

    fn join_each(
        &self,
        left: Rows,
        factor: &TableFactor,
        on: &[&Expr],
        keeps_left: bool,
        outer: Outer,
    ) -> Result<Rows> {
        let right_of = |row: &[Value]| self.factor(factor, Some(&Scope::new(&left.names, row, outer)));
        let last = right_of(&[])?.names.into_iter().map(|own| Name { origin: usize::MAX, ..own });
        let mut joined = Rows { names: left.names.iter().cloned().chain(last).collect(), rows: Vec::new() };
        for row in &left.rows {
            self.add_pairs(&mut joined, row, &right_of(row)?.rows, on, keeps_left, outer)?;
        }
        Ok(joined)
    }

    fn add_pairs(
        &self,
        joined: &mut Rows,
        row: &Row,
        partners: &[Row],
        on: &[&Expr],
        keeps_left: bool,
        outer: Outer,
    ) -> Result<()> {
        let before = joined.rows.len();
        for partner in partners {
            let pair: Row = row.iter().chain(partner.iter()).cloned().collect();
            if self.holds(on, &Scope::new(&joined.names, &pair, outer))? {
                joined.rows.push(pair);
            }
        }
        if keeps_left && joined.rows.len() == before {
            joined
                .rows
                .push(row.iter().cloned().chain(std::iter::repeat(Value::Null)).take(joined.names.len()).collect());
        }
        self.charge(partners.len(), joined.rows.len())
    }

    fn factor(&self, factor: &TableFactor, outer: Outer) -> Result<Rows> {
        fn expressions(arguments: &[FunctionArg]) -> Vec<&Expr> {
            arguments.iter().filter_map(argument).collect()
        }
        let (name, arguments, is_numbered, alias) = match factor {
            TableFactor::Table { name, alias, args: None, .. } => {
                return Ok(renamed(self.table(last_part(name)), last_part(name), alias.as_ref()));
            }
            TableFactor::Derived { subquery, alias, .. } => {
                return Ok(renamed(self.query(subquery, outer)?, "", alias.as_ref()));
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => return self.joined(table_with_joins, outer),
            TableFactor::Table { name, alias, args: Some(own), with_ordinality, .. } => {
                (last_part(name), expressions(&own.args), *with_ordinality, alias)
            }
            TableFactor::Function { name, args, alias, .. } => (last_part(name), expressions(args), false, alias),
            TableFactor::UNNEST { array_exprs, with_ordinality, alias, .. } => {
                ("unnest", array_exprs.iter().collect(), *with_ordinality, alias)
            }
            other => return unsupported(other),
        };
        let arguments = self.values(arguments, &Scope::new(&[], &[], outer))?;
        let values = self.set(name, &arguments).unwrap_or_else(|| self.call(name, &arguments).map(|own| vec![own]))?;
        let column =
            if name == "pg_get_keywords" { "word" } else { alias.as_ref().map_or(name, |own| &own.name.value) };
        let width = 1 + usize::from(is_numbered);
        let rows =
            values.into_iter().zip(1..).map(|(own, place)| [own, Value::Int(place)].into_iter().take(width).collect());
        Ok(renamed(Rows::new([column, "ordinality"].into_iter().take(width), rows.collect()), name, alias.as_ref()))
    }

    fn table(&self, name: &str) -> Rows {
        let mut known = self.tables.borrow_mut();
        if known.iter().all(|own| own.0 != name) {
            known.insert(0, (name.into(), tables::rows_of(name, self.description)));
        }
        known.iter().rfind(|own| own.0 == name).map(|own| own.1.clone()).unwrap_or_default()
    }
}
