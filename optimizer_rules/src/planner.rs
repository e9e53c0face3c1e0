//! Runs our passes between logical optimization and physical planning.
//!
//! They cannot be optimizer rules. `PREPARE` stores an optimized plan, which must hold neither a
//! snapshot nor an index that may be dropped.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use merged_index_provider::{JoinProvider, MergedIndexTableProvider, provider_of};

use crate::joins::{merge_joins, remove_proven_joins};
use crate::pin_snapshot::pin_snapshot;
use crate::unused_columns::drop_unused_columns;

/// Wraps the planner that the session had.
#[derive(Debug)]
pub struct MergedIndexPlanner(pub Arc<dyn QueryPlanner + Send + Sync>);

#[async_trait]
impl QueryPlanner for MergedIndexPlanner {
    async fn create_physical_plan(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let pinned = pin_snapshot(plan.clone(), session)?;
        if !pinned.transformed {
            return self.0.create_physical_plan(plan, session).await;
        }
        let is_write = crate::writes::narrows_input(&pinned.data)?;
        let merged = remove_proven_joins(pinned.data)?.transform_data(|plan| merge_joins(plan, session))?;
        let plan =
            if merged.transformed || is_write { drop_unused_columns(merged.data, session)? } else { merged.data };
        self.0.create_physical_plan(&mark_joined(plan)?, session).await
    }
}

/// If a join is left, has the reads take samples, by which it is placed.
fn mark_joined(plan: LogicalPlan) -> Result<LogicalPlan> {
    let find = |node: &LogicalPlan| {
        Ok(if matches!(node, LogicalPlan::Join(_)) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    if plan.apply_with_subqueries(find)? != TreeNodeRecursion::Stop {
        return Ok(plan);
    }
    let mark = |node: LogicalPlan| {
        let LogicalPlan::TableScan(mut scan) = node else { return Ok(Transformed::no(node)) };
        if let Some(join) = provider_of::<JoinProvider>(&*scan.source) {
            scan.source = provider_as_source(Arc::new(JoinProvider { is_joined: true, ..join.clone() }));
        } else if let Some(table) = provider_of::<MergedIndexTableProvider>(&*scan.source) {
            scan.source = provider_as_source(Arc::new(table.joined()));
        }
        Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
    };
    Ok(plan.transform_down_with_subqueries(mark)?.data)
}
