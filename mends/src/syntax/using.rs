//! The key of a USING or NATURAL join is always one table's column: NULL for the rows of the other alone,
//! and ambiguous in WHERE (apache/datafusion#22881). Such joins get an ON, and each use of a key its value.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, not_impl_err, plan_datafusion_err};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, Ident, JoinConstraint, Query, Select, SetExpr, SetQuantifier, TableAlias, TableFactor,
    TableWithJoins, Value, VisitorMut,
};

use super::building::{Flow, all_of, flow, name_of, plan_query, result};
use super::clauses::mend_clauses;
use super::from_scope::{JoinKind, Names, Role, Scope, parts_of};
use super::select_list::{KeyNames, Outputs, spell_out_list};
use crate::walks::{Node, walk_mut};

pub(super) async fn spell_out_using(state: &mut SessionState, node: &mut impl Node) -> Result<()> {
    let mut items = PlainItems(HashMap::new());
    let ControlFlow::Continue(()) = walk_mut(node, &mut items);
    let mut columns = HashMap::new();
    for (text, relation) in items.0 {
        if let Ok(plan) = plan_query(state, all_of(TableWithJoins { relation, joins: Vec::new() })?).await {
            columns.insert(text, plan.schema().fields().iter().map(|field| Some(field.name().clone())).collect());
        }
    }
    Speller { state, columns, ctes: Vec::new(), scopes: Vec::new(), aliases: 0 }.within(node, &HashMap::new())?;
    if mend_clauses(state, node)?.has_using {
        return not_impl_err!("a join outside a SELECT takes ON, not USING or NATURAL");
    }
    state.register_expr_planner(Arc::new(KeyNames))
}

/// The FROM items whose columns only the planner knows.
struct PlainItems(HashMap<String, TableFactor>);

impl VisitorMut for PlainItems {
    type Break = std::convert::Infallible;

    fn pre_visit_table_factor(&mut self, item: &mut TableFactor) -> ControlFlow<Self::Break> {
        if !matches!(item, TableFactor::Derived { .. } | TableFactor::NestedJoin { .. }) {
            self.0.insert(item.to_string(), item.clone());
        }
        ControlFlow::Continue(())
    }
}

struct Speller<'a> {
    state: &'a SessionState,
    columns: HashMap<String, Names>,
    ctes: Vec<(String, Names)>,
    /// The innermost last.
    scopes: Vec<Scope>,
    aliases: usize,
}

impl Speller<'_> {
    fn query(&mut self, query: &mut Query) -> Result<Names> {
        let (outer_ctes, is_recursive) = (self.ctes.len(), query.with.as_ref().is_some_and(|with| with.recursive));
        for cte in query.with.iter_mut().flat_map(|with| &mut with.cte_tables) {
            let name = name_of(self.state, &cte.alias.name);
            if let (true, SetExpr::SetOperation { left, .. }) = (is_recursive, &*cte.query.body) {
                let names = self.body(&mut left.clone())?;
                self.ctes.push((name.clone(), self.renamed(names, Some(&cte.alias))));
            }
            let names = self.query(&mut cte.query)?;
            self.ctes.push((name, self.renamed(names, Some(&cte.alias))));
        }
        let names = match &mut *query.body {
            SetExpr::Select(select) => self.select(select, &mut query.order_by)?,
            other => self.body(other)?,
        };
        self.ctes.truncate(outer_ctes);
        Ok(if query.pipe_operators.is_empty() { names } else { vec![None] })
    }

    fn body(&mut self, body: &mut SetExpr) -> Result<Names> {
        match body {
            SetExpr::Select(select) => self.select(select, &mut None::<Expr>),
            SetExpr::Query(query) => self.query(query),
            SetExpr::SetOperation { left, right, set_quantifier, .. } => {
                let (mut names, more) = (self.body(left)?, self.body(right)?);
                if matches!(
                    set_quantifier,
                    SetQuantifier::ByName | SetQuantifier::AllByName | SetQuantifier::DistinctByName
                ) {
                    names.extend(more.into_iter().filter(|name| !names.contains(name)).collect::<Vec<_>>());
                }
                Ok(names)
            }
            SetExpr::Values(values) => {
                self.within(values, &HashMap::new())?;
                Ok((1..=values.rows.first().map_or(0, |row| row.len()))
                    .map(|place| Some(format!("column{place}")))
                    .collect())
            }
            _ => Ok(vec![None]),
        }
    }

    fn select(&mut self, select: &mut Select, order: &mut impl Node) -> Result<Names> {
        let mut from = std::mem::take(&mut select.from);
        let needs_names = from.iter_mut().any(has_using);
        let mut scope = Scope::default();
        for item in &mut from {
            let more = self.joined(item, &scope, needs_names)?;
            scope.items.extend(more.items);
        }
        let Outputs { names, shadows } = spell_out_list(self.state, &mut select.projection, &scope)?;
        self.scopes.push(scope);
        let mut late = (select.having.take(), select.qualify.take());
        self.within(select, &HashMap::new())?;
        // Here the name of an output column comes before that of a key.
        self.within(&mut late.0, &shadows)?;
        self.within(&mut late.1, &shadows)?;
        self.within(order, &shadows)?;
        self.scopes.pop();
        (select.from, select.having, select.qualify) = (from, late.0, late.1);
        Ok(names)
    }

    /// `before` has the items that a lateral one can see.
    fn joined(&mut self, item: &mut TableWithJoins, before: &Scope, needs_names: bool) -> Result<Scope> {
        let mut left = self.item(&mut item.relation, before, needs_names)?;
        for join in &mut item.joins {
            let seen = Scope { items: [&before.items[..], &left.items].concat() };
            let mut right = self.item(&mut join.relation, &seen, needs_names)?;
            let (kind, constraint) = parts_of(join);
            if let Some(constraint) = constraint {
                self.constraint(constraint, kind, &mut left, &mut right)?;
            }
            match kind {
                JoinKind::OnlyLeft => {}
                JoinKind::OnlyRight => left = right,
                _ => left.items.extend(right.items),
            }
        }
        Ok(left)
    }

    fn constraint(
        &mut self,
        constraint: &mut JoinConstraint,
        kind: JoinKind,
        left: &mut Scope,
        right: &mut Scope,
    ) -> Result<()> {
        let names = match constraint {
            JoinConstraint::None => return Ok(()),
            JoinConstraint::On(condition) => {
                self.scopes.push(Scope { items: [&left.items[..], &right.items].concat() });
                return self.within(condition, &HashMap::new()).map(|()| drop(self.scopes.pop()));
            }
            JoinConstraint::Natural => left.common_names(right)?,
            JoinConstraint::Using(names) => {
                let name = |name: &datafusion::sql::sqlparser::ast::ObjectName| match &name.0[..] {
                    [only] => only.as_ident().map(|only| name_of(self.state, only)),
                    _ => None,
                };
                names
                    .iter()
                    .map(name)
                    .collect::<Option<_>>()
                    .ok_or_else(|| plan_datafusion_err!("USING takes bare column names"))?
            }
        };
        let both =
            |left, right| Expr::BinaryOp { left: Box::new(left), op: BinaryOperator::And, right: Box::new(right) };
        let conditions = names.iter().map(|name| left.merge(right, name, kind)).collect::<Result<Vec<_>>>()?;
        *constraint =
            JoinConstraint::On(conditions.into_iter().reduce(both).unwrap_or(Expr::value(Value::Boolean(true))));
        Ok(())
    }

    fn item(&mut self, item: &mut TableFactor, before: &Scope, needs_names: bool) -> Result<Scope> {
        if let TableFactor::NestedJoin { table_with_joins, alias } = item {
            if alias.is_none() {
                return self.joined(table_with_joins, before, needs_names);
            }
            let subquery = all_of(*table_with_joins.clone())?;
            *item = TableFactor::Derived { lateral: false, subquery, alias: alias.take(), sample: None };
        }
        let is_lateral = !matches!(item, TableFactor::Derived { lateral: false, .. });
        self.scopes.push(if is_lateral { before.clone() } else { Scope::default() });
        let names = match item {
            TableFactor::Derived { subquery, .. } => self.query(subquery)?,
            _ => {
                let names = self.cte(item).or_else(|| self.columns.get(&item.to_string())).cloned();
                self.within(item, &HashMap::new()).map(|()| names.unwrap_or(vec![None]))?
            }
        };
        self.scopes.pop();
        let alias = match item {
            TableFactor::Table { name, alias: None, args: None, .. } => {
                return Ok(Scope::of(name.0.iter().filter_map(|part| part.as_ident().cloned()).collect(), names));
            }
            TableFactor::Table { alias, .. }
            | TableFactor::Derived { alias, .. }
            | TableFactor::Function { alias, .. }
            | TableFactor::UNNEST { alias, .. } => alias,
            _ => return Ok(Scope::of(Vec::new(), names)),
        };
        if needs_names && alias.is_none() {
            self.aliases += 1;
            let name = Ident::new(format!("__item_{}", self.aliases));
            *alias = Some(TableAlias { explicit: true, name, columns: Vec::new(), at: None });
        }
        Ok(Scope::of(alias.iter().map(|alias| alias.name.clone()).collect(), self.renamed(names, alias.as_ref())))
    }

    fn cte(&self, item: &TableFactor) -> Option<&Names> {
        let TableFactor::Table { name, args: None, .. } = item else { return None };
        let [name] = &name.0[..] else { return None };
        let name = name_of(self.state, name.as_ident()?);
        self.ctes.iter().rfind(|(own, _)| *own == name).map(|(_, names)| names)
    }

    fn renamed(&self, names: Names, alias: Option<&TableAlias>) -> Names {
        let given = alias.map(|alias| &alias.columns).filter(|columns| !columns.is_empty());
        given.map_or(names, |columns| columns.iter().map(|column| Some(name_of(self.state, &column.name))).collect())
    }

    /// Mends the expressions and the queries in a node.
    fn within(&mut self, node: &mut impl Node, shadows: &HashMap<String, Expr>) -> Result<()> {
        result(walk_mut(node, &mut Uses { speller: self, shadows, depth: 0 }))
    }

    fn key(&self, name: &str) -> Option<&Expr> {
        let has_name = |column: &&(String, Role)| column.0 == name;
        let scope = self.scopes.iter().rfind(|scope| scope.visible().any(|column| has_name(&column)))?;
        match scope.visible().filter(has_name).collect::<Vec<_>>()[..] {
            [(_, Role::Key(value))] => Some(value),
            _ => None,
        }
    }
}

fn has_using(item: &mut TableWithJoins) -> bool {
    let nests = |item: &mut TableFactor| match item {
        TableFactor::NestedJoin { table_with_joins, .. } => has_using(table_with_joins),
        _ => false,
    };
    nests(&mut item.relation)
        || item.joins.iter_mut().any(|join| {
            nests(&mut join.relation)
                || matches!(parts_of(join).1, Some(JoinConstraint::Using(_) | JoinConstraint::Natural))
        })
}

struct Uses<'a, 'b> {
    speller: &'a mut Speller<'b>,
    shadows: &'a HashMap<String, Expr>,
    /// Of the queries being passed, which are mended already.
    depth: usize,
}

impl VisitorMut for Uses<'_, '_> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, query: &mut Query) -> Flow {
        self.depth += 1;
        flow(if self.depth == 1 { self.speller.query(query).map(drop) } else { Ok(()) })
    }

    fn post_visit_query(&mut self, _: &mut Query) -> Flow {
        self.depth -= 1;
        Flow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> Flow {
        if let (0, Expr::Identifier(name)) = (self.depth, &*expression) {
            let name = name_of(self.speller.state, name);
            if let Some(key) = self.speller.key(&name) {
                *expression = self.shadows.get(&name).unwrap_or(key).clone();
            }
        }
        Flow::Continue(())
    }
}
