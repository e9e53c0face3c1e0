//! Mends for what the SQL planner misreads. No plan shows these faults, so the statement is mended first.

mod building;
mod calls;
mod clauses;
mod frames;
mod from_scope;
mod nested_values;
mod operands;
mod select_list;
mod using;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::sql::parser::{CopyToSource, CopyToStatement, Statement};
use datafusion::sql::sqlparser::ast;

use crate::analysis::with_final_types;
use crate::walks::Node;

/// Plans a statement. The functions that the mends call are added to `state`.
pub async fn plan_statement(state: &mut SessionState, mut statement: Statement) -> Result<LogicalPlan> {
    let mut view_text = None;
    let has_default_frame = match innermost(&mut statement) {
        Statement::Statement(inner) => {
            view_text = matches!(**inner, ast::Statement::CreateView(_)).then(|| inner.to_string());
            mend(state, &mut **inner).await?.has_default_frame
        }
        Statement::CopyTo(CopyToStatement { source: CopyToSource::Query(query), .. }) => {
            mend(state, &mut **query).await?.has_default_frame
        }
        _ => false,
    };
    let needs_frames = has_default_frame
        && plan_with_spans(state, innermost(&mut statement).clone()).await.map_or(true, frames::may_leave_out_peers);
    match innermost(&mut statement) {
        Statement::Statement(inner) => {
            if needs_frames {
                frames::spell_out_frames(&mut **inner);
            }
            nested_values::plan_source_apart(state, inner).await?;
        }
        Statement::CopyTo(CopyToStatement { source: CopyToSource::Query(query), .. }) if needs_frames => {
            frames::spell_out_frames(&mut **query);
        }
        _ => {}
    }
    let mut plan = plan_with_spans(state, statement).await?;
    if let (LogicalPlan::Ddl(DdlStatement::CreateView(view)), Some(text)) = (&mut plan, view_text) {
        view.definition = Some(text);
    }
    Ok(plan)
}

/// A session that also runs plans from elsewhere does not collect them.
async fn plan_with_spans(state: &mut SessionState, statement: Statement) -> Result<LogicalPlan> {
    if state.config_options().sql_parser.collect_spans {
        return state.statement_to_plan(statement).await;
    }
    state.config_mut().options_mut().sql_parser.collect_spans = true;
    let plan = state.statement_to_plan(statement).await;
    state.config_mut().options_mut().sql_parser.collect_spans = false;
    plan
}

/// Gives the query of a statement the column types that it will have when it runs.
pub fn with_final_columns(options: &ConfigOptions, mut plan: LogicalPlan) -> LogicalPlan {
    let typed = |query: &LogicalPlan| with_final_types(query, options);
    match &mut plan {
        LogicalPlan::Ddl(DdlStatement::CreateView(view)) => view.input = Arc::new(typed(&view.input)),
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) => table.input = Arc::new(typed(&table.input)),
        LogicalPlan::Ddl(_) | LogicalPlan::Dml(_) | LogicalPlan::Statement(_) | LogicalPlan::Copy(_) => {}
        LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) | LogicalPlan::DescribeTable(_) => {}
        query => return typed(query),
    }
    plan
}

fn innermost(statement: &mut Statement) -> &mut Statement {
    match statement {
        Statement::Explain(explain) => innermost(&mut explain.statement),
        other => other,
    }
}

async fn mend(state: &mut SessionState, node: &mut impl Node) -> Result<clauses::Found> {
    let found = clauses::mend_clauses(state, node)?;
    calls::mend_calls(state, node, found.has_outer_join)?;
    if found.has_using {
        using::spell_out_using(state, node).await?;
    }
    Ok(found)
}
