//! DataFusion refuses a SELECT list in which two items get one name, as `count(*), (SELECT count(*) …)` and `x, x::text` do.

use std::collections::HashSet;
use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Expr, Ident, Query, SelectItem, SetExpr, Statement, VisitorMut};
use merged_index_mends::walk_mut;

/// Names each item that may have the name of an earlier one. Returns whether there was any.
pub fn name_items_apart(statement: &mut Statement) -> bool {
    let mut namer = Namer { has_named: false };
    let ControlFlow::Continue(()) = walk_mut(statement, &mut namer);
    namer.has_named
}

struct Namer {
    has_named: bool,
}

impl VisitorMut for Namer {
    type Break = Infallible;

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Infallible> {
        let mut bodies = vec![&mut *query.body];
        while let Some(body) = bodies.pop() {
            match body {
                SetExpr::SetOperation { left, right, .. } => bodies.extend([&mut **left, &mut **right]),
                SetExpr::Select(select) => self.name(&mut select.projection),
                _ => {}
            }
        }
        ControlFlow::Continue(())
    }
}

impl Namer {
    fn name(&mut self, items: &mut [SelectItem]) {
        let (mut seen, has_star) = (HashSet::new(), items.iter().any(|own| value_of(own).is_none()));
        for (place, item) in items.iter_mut().enumerate() {
            let Some((name, value)) = name_of(item).zip(value_of(item).cloned()) else { continue };
            let is_in_star = has_star && matches!(item, SelectItem::UnnamedExpr(own) if is_column(bare(own)));
            if !seen.insert(name.clone()) || is_in_star {
                *item = SelectItem::ExprWithAlias {
                    expr: value,
                    alias: Ident::with_quote('"', format!("{name}:{}", place + 1)),
                };
                self.has_named = true;
            }
        }
    }
}

fn value_of(item: &SelectItem) -> Option<&Expr> {
    if let SelectItem::UnnamedExpr(value) | SelectItem::ExprWithAlias { expr: value, .. } = item {
        Some(value)
    } else {
        None
    }
}

fn is_column(value: &Expr) -> bool {
    matches!(value, Expr::Identifier(_) | Expr::CompoundIdentifier(_))
}

fn bare(value: &Expr) -> &Expr {
    if let Expr::Nested(inner) | Expr::Cast { expr: inner, .. } = value { bare(inner) } else { value }
}

fn name_of(item: &SelectItem) -> Option<String> {
    match (item, bare(value_of(item)?)) {
        (SelectItem::ExprWithAlias { alias: name, .. }, _) | (_, Expr::Identifier(name)) => {
            Some(name.value.to_lowercase())
        }
        (_, Expr::CompoundIdentifier(parts)) => Some(parts.last()?.value.to_lowercase()),
        (_, Expr::Subquery(query)) => name_of(query.body.as_select()?.projection.first()?),
        (_, Expr::Exists { .. }) => Some("exists".into()),
        (_, other) => Some(other.to_string().to_lowercase()),
    }
}
