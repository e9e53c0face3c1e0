//! Fits an intercepted write to the indexes that its table has now.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, Projection};
use merged_index_operators::{Replan, Write, WriteKind};
use merged_index_provider::{WriteTarget, provider_of};
use merged_index_storage::{ROW_ID, Snapshot};

use super::queries::columns_of;
use super::write_plan;
use crate::unused_columns::drop_unused_columns;

pub(crate) fn bind_write(
    statement: &DmlStatement,
    write: &Write,
    snapshot: Snapshot,
    session: &dyn Session,
) -> Result<LogicalPlan> {
    let state = session
        .as_any()
        .downcast_ref::<SessionState>()
        .ok_or_else(|| internal_datafusion_err!("a write needs a SessionState"))?;
    let parts = Arc::new((state.clone(), statement.input.clone(), write.clone()));
    let replan: Replan = Arc::new(move |snapshot| {
        let parts = parts.clone();
        Box::pin(async move {
            let (state, input, write) = &*parts;
            let rows = drop_unused_columns(narrowed(input, write, &snapshot)?, state)?;
            state.query_planner().create_physical_plan(&rows, state).await
        })
    });
    let rows = narrowed(&statement.input, write, &snapshot)?;
    Ok(write_plan(Write { planned_on: Some((snapshot, replan)), ..write.clone() }, rows))
}

/// Whether the plan has a write that needs only some columns of the old rows.
pub(crate) fn narrows_input(plan: &LogicalPlan) -> Result<bool> {
    plan.exists(|node| {
        let LogicalPlan::Dml(statement) = node else { return Ok(false) };
        Ok(provider_of::<WriteTarget>(&*statement.target).is_some_and(|target| has_old_rows(&target.0)))
    })
}

fn has_old_rows(write: &Write) -> bool {
    matches!(write.kind, WriteKind::Delete | WriteKind::Update(_) | WriteKind::Merge(_))
}

/// Keeps, of each old row, only the columns that find its entries.
fn narrowed(rows: &Arc<LogicalPlan>, write: &Write, snapshot: &Snapshot) -> Result<LogicalPlan> {
    if !has_old_rows(write) {
        return Ok(LogicalPlan::clone(rows));
    }
    let (table, columns) = (&write.table, columns_of(rows));
    let (old, rest) = columns.split_at(table.all_columns().len());
    let entry_columns = if snapshot.catalog().tables().iter().any(|stored| stored.id == table.id) {
        snapshot.catalog().entry_columns(table)
    } else {
        Vec::new()
    };
    let needed =
        entry_columns.into_iter().filter_map(|column| if column == ROW_ID { old.last() } else { old.get(column) });
    Ok(LogicalPlan::Projection(Projection::try_new(needed.chain(rest).cloned().collect(), rows.clone())?))
}
