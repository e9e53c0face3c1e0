//! Every VALUES list in the query of an INSERT or CREATE TABLE takes on the types of the table's columns,
//! however deep it is (no upstream report). Such a query is planned apart from its statement.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::catalog::view::ViewTable;
use datafusion::catalog::{TableFunctionImpl, TableProvider};
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{Query, SetExpr, Statement, Visitor};

use super::building::{plan_query, template};
use crate::walks::Node;

const SOURCE: &str = "__source";

pub(super) async fn plan_source_apart(state: &mut SessionState, statement: &mut Statement) -> Result<()> {
    let source = match statement {
        Statement::Insert(insert) => &mut insert.source,
        Statement::CreateTable(table) if !table.columns.is_empty() => &mut table.query,
        _ => return Ok(()),
    };
    let has_nested_values =
        |query: &mut Box<Query>| !matches!(*query.body, SetExpr::Values(_)) && query.show(&mut FindValues).is_break();
    if let Some(query) = source.take_if(has_nested_values) {
        let plan = plan_query(state, query).await?;
        state.register_udtf(SOURCE, Arc::new(Planned(plan)));
        *source = Some(template(&format!("SELECT * FROM {SOURCE}()"))?);
    }
    Ok(())
}

struct FindValues;

impl Visitor for FindValues {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        if has_values(&query.body) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

fn has_values(body: &SetExpr) -> bool {
    match body {
        SetExpr::SetOperation { left, right, .. } => has_values(right) || has_values(left),
        other => matches!(other, SetExpr::Values(_)),
    }
}

#[derive(Debug)]
struct Planned(LogicalPlan);

impl TableFunctionImpl for Planned {
    fn call(&self, _: &[Expr]) -> Result<Arc<dyn TableProvider>> {
        Ok(Arc::new(ViewTable::new(self.0.clone(), None)))
    }
}
