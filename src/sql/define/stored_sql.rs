//! Finds and changes names in the SQL that a database stores.

use std::collections::HashSet;
use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Ident, Query, TableFactor, VisitMut, VisitorMut, visit_expressions_mut};
use merged_index_dialect::{parse_expression, quoted};
use merged_index_operators::external;
use merged_index_storage::{ColumnId, Table};

/// `sql` with the name that `rename` gives each column.
pub(super) fn with_columns(sql: &str, mut rename: impl FnMut(String) -> String) -> Result<String> {
    let mut expression = parse_expression(sql)?;
    let ControlFlow::<Infallible>::Continue(()) = visit_expressions_mut(&mut expression, |part| {
        let name = match &*part {
            Expr::Identifier(name) => Some(name),
            Expr::CompoundIdentifier(parts) => parts.last(),
            _ => None,
        };
        if let Some(name) = name {
            let name = if name.quote_style.is_some() { name.value.clone() } else { name.value.to_ascii_lowercase() };
            // It is written as it stands.
            *part = Expr::Identifier(Ident::new(quoted(&rename(name))));
        }
        ControlFlow::Continue(())
    });
    Ok(expression.to_string())
}

/// The columns that `sql` names, each once.
pub(super) fn columns_in(sql: &str, table: &Table) -> Result<Vec<ColumnId>> {
    let mut names = Vec::new();
    with_columns(sql, |name| {
        names.extend((!names.contains(&name)).then(|| name.clone()));
        name
    })?;
    names.iter().map(|name| table.column(name).map_err(external)).collect()
}

/// Visits the items of each FROM, inner ones first. Returns the names that WITH gives.
pub fn visit_tables(
    node: &mut impl VisitMut,
    visit: impl FnMut(&mut TableFactor, &HashSet<String>),
) -> HashSet<String> {
    let mut tables = Tables { visit, own_names: HashSet::new() };
    let ControlFlow::Continue(()) = node.visit(&mut tables);
    tables.own_names
}

struct Tables<F> {
    visit: F,
    own_names: HashSet<String>,
}

impl<F: FnMut(&mut TableFactor, &HashSet<String>)> VisitorMut for Tables<F> {
    type Break = Infallible;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Infallible> {
        let named = query.with.iter().flat_map(|with| &with.cte_tables);
        self.own_names.extend(named.map(|own| own.alias.name.value.clone()));
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Infallible> {
        (self.visit)(factor, &self.own_names);
        ControlFlow::Continue(())
    }
}
