//! Clauses that the SQL planner parses and then ignores. Each is spelled out or refused. No upstream report.

use std::collections::HashSet;

use datafusion::common::{DataFusionError, Result, not_impl_err, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Assignment, AssignmentTarget, Expr, GroupByExpr, GroupByWithModifier, Ident, Join, JoinConstraint, MergeAction,
    NamedWindowDefinition, NamedWindowExpr, PipeOperator, Query, Select, SetExpr, Statement, TableFactor, VisitorMut,
    WindowSpec, WindowType,
};

use super::building::{Flow, flow, name_of, result};
use super::frames::with_default_frame;
use super::from_scope::{JoinKind, parts_of};
use crate::walks::{Node, walk_mut};

/// What the later mends need to know of the statement.
#[derive(Default)]
pub(super) struct Found {
    pub has_outer_join: bool,
    pub has_using: bool,
    pub has_default_frame: bool,
}

pub(super) fn mend_clauses(state: &SessionState, node: &mut impl Node) -> Result<Found> {
    let mut clauses = Clauses { state, found: Found::default(), windows: Vec::new() };
    result(walk_mut(node, &mut clauses)).map(|()| clauses.found)
}

struct Clauses<'a> {
    state: &'a SessionState,
    found: Found,
    /// The WINDOW clauses of the enclosing queries and selects.
    windows: Vec<Vec<NamedWindowDefinition>>,
}

impl VisitorMut for Clauses<'_> {
    type Break = DataFusionError;

    fn pre_visit_statement(&mut self, statement: &mut Statement) -> Flow {
        flow(match statement {
            Statement::Update(update) => self.check_assignments(&update.table.relation, &update.assignments),
            Statement::Merge(merge) => merge.clauses.iter().try_for_each(|clause| match &clause.action {
                MergeAction::Update(update) => self.check_assignments(&merge.table, &update.assignments),
                _ => Ok(()),
            }),
            _ => Ok(()),
        })
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> Flow {
        for operator in &mut query.pipe_operators {
            if let PipeOperator::Join(join) = operator
                && let (JoinKind::Right | JoinKind::Full, Some(JoinConstraint::Using(_) | JoinConstraint::Natural)) =
                    parts_of(join)
            {
                return flow(not_impl_err!("a RIGHT or FULL join after |> takes ON, not USING"));
            }
        }
        // ORDER BY is outside its select, and sees its windows.
        let windows = if let SetExpr::Select(select) = &*query.body { select.named_window.clone() } else { Vec::new() };
        self.windows.push(windows);
        Flow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> Flow {
        self.windows.pop();
        Flow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> Flow {
        self.windows.push(select.named_window.clone());
        select.from.iter_mut().for_each(|item| self.note(&mut item.joins));
        flow(spell_out_modifiers(&mut select.group_by))
    }

    fn post_visit_select(&mut self, _: &mut Select) -> Flow {
        self.windows.pop();
        Flow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, item: &mut TableFactor) -> Flow {
        use TableFactor::*;
        let clause = match item {
            Table { sample: Some(_), .. } | Derived { sample: Some(_), .. } => "TABLESAMPLE",
            Table { with_ordinality: true, .. } | Function { with_ordinality: true, .. } => "WITH ORDINALITY",
            Table { version: Some(_), .. } => "a version of a table",
            Table { partitions, .. } if !partitions.is_empty() => "PARTITION after a table",
            NestedJoin { table_with_joins, .. } => {
                self.note(&mut table_with_joins.joins);
                return Flow::Continue(());
            }
            _ => return Flow::Continue(()),
        };
        flow(not_impl_err!("{clause} is not supported"))
    }

    fn pre_visit_expr(&mut self, expression: &mut Expr) -> Flow {
        let Expr::Function(function) = expression else { return Flow::Continue(()) };
        let whole = match &function.over {
            Some(WindowType::NamedWindow(name)) => self.named_window(name, 0),
            Some(WindowType::WindowSpec(own)) if own.window_name.is_some() => self.whole_window(own, 0),
            _ => return Flow::Continue(()),
        };
        flow(whole.map(|whole| function.over = Some(WindowType::WindowSpec(whole))))
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> Flow {
        self.found.has_default_frame |= with_default_frame(expression).is_some();
        Flow::Continue(())
    }
}

impl Clauses<'_> {
    fn note(&mut self, joins: &mut [Join]) {
        for (kind, constraint) in joins.iter_mut().map(parts_of) {
            self.found.has_outer_join |= matches!(kind, JoinKind::Left | JoinKind::Right | JoinKind::Full);
            self.found.has_using |= matches!(constraint, Some(JoinConstraint::Using(_) | JoinConstraint::Natural));
        }
    }

    fn check_assignments(&self, table: &TableFactor, assignments: &[Assignment]) -> Result<()> {
        let TableFactor::Table { name, alias, .. } = table else { return Ok(()) };
        let own =
            name.0.last().and_then(|part| part.as_ident()).into_iter().chain(alias.iter().map(|alias| &alias.name));
        let own: Vec<_> = own.map(|name| name_of(self.state, name)).collect();
        let mut assigned = HashSet::new();
        for assignment in assignments {
            let AssignmentTarget::ColumnName(target) = &assignment.target else { continue };
            let mut parts =
                target.0.iter().rev().filter_map(|part| part.as_ident()).map(|part| name_of(self.state, part));
            if !assigned.insert(parts.next()) {
                return plan_err!("column {target} is assigned twice");
            }
            if parts.next().is_some_and(|table| !own.contains(&table)) {
                return plan_err!("{target} is not a column of {name}");
            }
        }
        Ok(())
    }

    fn named_window(&self, name: &Ident, depth: usize) -> Result<WindowSpec> {
        let windows = self.windows.last().map_or(&[][..], Vec::as_slice);
        let window = windows.iter().find(|window| name_of(self.state, &window.0) == name_of(self.state, name));
        match &window.ok_or_else(|| plan_datafusion_err!("The window {name} is not defined"))?.1 {
            _ if depth > windows.len() => plan_err!("the window {name} is defined by itself"),
            NamedWindowExpr::NamedWindow(other) => self.named_window(other, depth + 1),
            NamedWindowExpr::WindowSpec(own) => self.whole_window(own, depth + 1),
        }
    }

    fn whole_window(&self, own: &WindowSpec, depth: usize) -> Result<WindowSpec> {
        let Some(name) = &own.window_name else { return Ok(own.clone()) };
        let base = self.named_window(name, depth)?;
        if !own.partition_by.is_empty()
            || !own.order_by.is_empty() && !base.order_by.is_empty()
            || own.window_frame.is_some() && base.window_frame.is_some()
        {
            return plan_err!("a window that builds on {name} can only add an ORDER BY or a frame that it lacks");
        }
        Ok(WindowSpec {
            order_by: [base.order_by, own.order_by.clone()].concat(),
            window_frame: base.window_frame.or(own.window_frame.clone()),
            ..base
        })
    }
}

fn spell_out_modifiers(grouping: &mut GroupByExpr) -> Result<()> {
    let (keys, modifiers) = match grouping {
        GroupByExpr::Expressions(keys, modifiers) => (Some(keys), modifiers),
        GroupByExpr::All(modifiers) => (None, modifiers),
    };
    let lists = |keys: &[Expr]| keys.iter().map(|key| vec![key.clone()]).collect();
    match (keys, &std::mem::take(modifiers)[..]) {
        (_, []) => {}
        (Some(keys), [GroupByWithModifier::Rollup]) => *keys = vec![Expr::Rollup(lists(keys))],
        (Some(keys), [GroupByWithModifier::Cube]) => *keys = vec![Expr::Cube(lists(keys))],
        (_, [.., last]) => return not_impl_err!("{last} is not supported after this GROUP BY"),
    }
    Ok(())
}
