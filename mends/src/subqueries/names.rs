//! Names for the columns and relations that unnesting makes, which no others have.

use std::cell::Cell;

use datafusion::common::{Column, TableReference};
use datafusion::logical_expr::LogicalPlan;

use crate::plans::any_node;

const ALIAS: &str = "__subquery_";
const SECOND_NAME: &str = "__copy_";

/// A view has been through here before, and its names must not be used again.
pub(super) fn first_free_number(plan: &LogicalPlan) -> usize {
    let mut highest = 0;
    any_node(plan, |node| {
        if let LogicalPlan::SubqueryAlias(alias) = node {
            highest = highest.max(alias.alias.table().strip_prefix(ALIAS).and_then(|n| n.parse().ok()).unwrap_or(0));
        }
        false
    });
    highest + 1
}

pub(super) struct Unnester {
    pub next: Cell<usize>,
    /// Whether the host can run an uncorrelated scalar subquery by itself. Ballista cannot.
    pub runs_scalars: bool,
}

pub(super) fn first_name(column: &Column) -> &str {
    column.name.split(SECOND_NAME).next().unwrap_or_default()
}

impl Unnester {
    fn number(&self) -> usize {
        self.next.replace(self.next.get() + 1)
    }

    pub(super) fn fresh_column(&self) -> Column {
        Column::new_unqualified(format!("__column_{}", self.number()))
    }

    /// A name that still says, in a plan, which column it stands for.
    pub(super) fn second_name(&self, column: &Column) -> Column {
        Column::new_unqualified(format!("{}{SECOND_NAME}{}", first_name(column), self.number()))
    }

    pub(super) fn fresh_alias(&self) -> TableReference {
        TableReference::bare(format!("{ALIAS}{}", self.number()))
    }
}
