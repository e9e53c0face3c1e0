//! Finds the tables that a parsed statement names.

use std::collections::HashSet;
use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Query, TableFactor, VisitorMut};
use merged_index_mends::{Node, walk_mut};

/// Visits the items of each FROM, inner ones first. Returns the names that WITH gives.
pub fn visit_tables(node: &mut impl Node, visit: impl FnMut(&mut TableFactor, &HashSet<String>)) -> HashSet<String> {
    let mut tables = Tables { visit, own_names: HashSet::new() };
    let ControlFlow::Continue(()) = walk_mut(node, &mut tables);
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
